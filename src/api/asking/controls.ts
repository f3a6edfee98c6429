import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../../clock/context.js';
import { nameInStore } from '../../report/former-names.js';
import { entryOf } from '../../report/status.js';
import { SECOND } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Controls } from '../../web/control.js';
import { recordOfRetry, requestBackfill, retryRequest } from './backfills.js';
import { cancel } from './cancel.js';
import { requestRun } from './requests.js';
import { checkTarget } from './targets.js';

/** How long a request waits for its run to end. A run that takes longer goes on without it. */
const PATIENCE = 5 * SECOND;
const POLL = 200;

/** What `--http-control` may do. It is what the commands do, so it works from a standby or a worker too. */
export function controlsOf({ store, declarations }: Context): Controls {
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
      await checkTarget(store, target, declarations.jobNames);
      await store.putPause({ target, resumed: paused ? undefined : Date.now() });
      return target;
    },
  };
}
