import { setTimeout as sleep } from 'node:timers/promises';
import type { Declarations } from '../../define/declarations.js';
import { movedTo } from '../../define/moved-schedule.js';
import { recordOf, scheduleOf } from '../../define/stored-schedule.js';
import { nameInStore } from '../../status/former-names.js';
import { entryOf } from '../../status/status.js';
import type { Store } from '../../store/store.js';
import { DAY, SECOND } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Controls } from '../../web/control.js';
import { failuresRequest, recordOfRetry, requestBackfill, retryRequest } from './backfills.js';
import { cancel } from './cancel.js';
import { requestRun } from './requests.js';
import { checkTarget } from './targets.js';

/** How long a request waits for its run to end. A run that takes longer goes on without it. */
const PATIENCE = 5 * SECOND;
const POLL = 200;

/** What the page may do. It is what the commands do, through the store, so it works from any process. */
export function controlsOf({ store, declarations }: { store: Store; declarations?: Declarations }): Controls {
  return {
    async trigger(job, args) {
      const run = await requestRun(store, job, { args, declarations, patience: PATIENCE });
      return run && { run: entryOf(run), isOver: !run.open };
    },
    async retry(id) {
      const request = await retryRequest(store, id, {});
      // It is left to go on after the reply, since it is what asks again if another clock takes over.
      const ending = requestBackfill(store, request);
      for (let wait = PATIENCE; ; wait = POLL) {
        const news = await Promise.race([ending, sleep(wait, 'going' as const, { ref: false })]);
        if (!news) return undefined;
        const run = await recordOfRetry(store, request, news === 'going' ? undefined : news);
        // Until the leader has taken it up, the record is still the old outcome.
        if (news !== 'going' || run.open) return { run: entryOf(run), isOver: !run.open };
      }
    },
    async cancel(id) {
      const refuse = () => Promise.reject(new UsageError(`${quote(id)} is not the id of a run.`));
      return cancel(store, id, refuse, Date.now());
    },
    async setPaused(job, paused) {
      const target = await nameInStore(store, job, declarations);
      await checkTarget(store, target, declarations?.jobNames ?? []);
      await store.putPause({ target, resumed: paused ? undefined : Date.now() });
      return target;
    },
    async retryFailures(filter, asked, onProgress) {
      return (await requestBackfill(store, failuresRequest(filter, asked), { onProgress }))?.result;
    },
    async move(id, text) {
      const [was] = await store.schedules({ id });
      if (!was) throw noSchedule(id);
      const changed = Date.now();
      const moved = { ...recordOf(movedTo(scheduleOf(was), text), undefined, changed), changed };
      // The clock file may give it another zone, which moves a time by less than this.
      if (
        moved.definition !== was.definition &&
        (moved.guess ?? changed) > 0 &&
        (moved.guess ?? changed) < changed - DAY
      )
        throw new UsageError(`${quote(text)} has passed, so it would run at once. For that, use "Run now".`);
      if (moved.definition !== was.definition && !(await store.replaceSchedule(was, moved)))
        throw new UsageError(
          `The schedule ${quote(id)} has just been changed, so it was not moved. Try again.`,
        );
    },
    async remove(id) {
      if ((await store.removeSchedules({ id }, Date.now(), { jobs: declarations?.jobNames })) === 0)
        throw noSchedule(id);
    },
  };
}

function noSchedule(id: string): UsageError {
  return new UsageError(`There is no schedule ${quote(id)}.`, { code: 'NOT_FOUND' });
}
