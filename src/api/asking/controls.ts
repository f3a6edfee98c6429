import type { Declarations } from '../../define/declarations.js';
import { movedTo } from '../../define/moved-schedule.js';
import { recordOf, scheduleOf } from '../../define/stored-schedule.js';
import { nameInStore } from '../../status/former-names.js';
import { entryOf } from '../../status/status.js';
import { isOpen } from '../../store/runs/run.js';
import type { Store } from '../../store/store.js';
import { DAY, SECOND } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { systemTime, within } from '../../util/time-source.js';
import type { Controls } from '../../web/control.js';
import { askedAt, hasClock, runToRetry, watchAsked, watchRun } from './backfills.js';
import { cancel } from './cancel.js';
import { planRetries, retryMany, retryOne } from './retries.js';
import { checkTarget, pauseTargetOf } from './targets.js';
import { requestRun } from './triggers.js';

/** How long a request waits for its run to end. A run that takes longer goes on without it. */
const PATIENCE = 5 * SECOND;

/** What the page may do. It is what the commands do, through the store, so it works from any process. */
export function controlsOf({ store, declarations }: { store: Store; declarations?: Declarations }): Controls {
  return {
    async trigger(job, args) {
      const run = await requestRun(store, job, { args, declarations, patience: PATIENCE });
      return run && { run: entryOf(run), isOver: !isOpen(run) };
    },
    async retry(id) {
      const failed = await runToRetry(store, id);
      if (!(await hasClock(store))) return undefined;
      const { run: asked } = await retryOne(store, failed, false, askedAt(Date.now()));
      const patience = new AbortController();
      await within(
        systemTime,
        PATIENCE,
        watchRun(store, { ...asked, replaces: undefined }, { signal: patience.signal }),
      );
      patience.abort();
      const [run = asked] = await store.runs.find([asked]);
      return { run: entryOf(run), isOver: !isOpen(run) };
    },
    async cancel(id) {
      const refuse = () => Promise.reject(new UsageError(`${quote(id)} is not the id of a run.`));
      return cancel(store, id, refuse, Date.now());
    },
    async setPaused(job, paused) {
      const target = await nameInStore(store, job, declarations);
      await checkTarget(store, target, declarations?.jobNames ?? []);
      await store.pauses.put({
        target: await pauseTargetOf(store, target, declarations?.jobNames),
        resumed: paused ? undefined : Date.now(),
      });
      return target;
    },
    async retryFailures(filter, asked, onProgress) {
      if (!(await hasClock(store))) return undefined;
      const total = await retryMany(store, await planRetries(store, filter, asked), asked);
      return watchAsked(store, asked, total, { onProgress });
    },
    async move(id, text) {
      const [was] = await store.schedules.list({ id });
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
      if (moved.definition !== was.definition && !(await store.schedules.replace(was, moved)))
        throw new UsageError(
          `The schedule ${quote(id)} has just been changed, so it was not moved. Try again.`,
        );
    },
    async remove(id) {
      if ((await store.schedules.remove({ id }, Date.now())) === 0) throw noSchedule(id);
    },
  };
}

function noSchedule(id: string): UsageError {
  return new UsageError(`There is no schedule ${quote(id)}.`, { code: 'NOT_FOUND' });
}
