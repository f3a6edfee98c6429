import type { Declarations } from '../../define/declarations.js';
import { nameInStore } from '../../status/former-names.js';
import { entryOf } from '../../status/status.js';
import { EVERY_JOB, scheduleTarget } from '../../store/records.js';
import { isOpen } from '../../store/runs/run.js';
import type { Store } from '../../store/store.js';
import { SECOND } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { systemTime, within } from '../../util/time-source.js';
import type { Controls } from '../../web/control.js';
import { askedAt, hasClock, runToRetry, watchAsked, watchRun } from './backfills.js';
import { cancel } from './cancel.js';
import { eraseSchedules } from './erase.js';
import { move, noSchedule, planMove } from './moves.js';
import { leftInWords, MOST_RETRIED, planRetries, refusalOf, retryMany, retryOne } from './retries.js';
import { checkTarget, pauseTargetOf } from './targets.js';
import { requestRun } from './triggers.js';

/** How long a request waits for its run to end. A longer run goes on after the request is answered. */
const PATIENCE = 5 * SECOND;

/** The page's controls. Like the commands, they act through the store, so they work from any process. */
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
    async setPausedAlone(id, paused) {
      if (paused && (await store.schedules.list({ id })).length === 0) throw noSchedule(id);
      await store.pauses.put({ target: scheduleTarget(id), resumed: paused ? undefined : Date.now() });
    },
    resumeAll: () => store.pauses.put({ target: EVERY_JOB, resumed: Date.now() }),
    refusalOf: (run) => refusalOf(store, run, 'this run', Date.now()),
    async planRetries(filter, asked, rest) {
      await store.pauses.refuseIfHeld();
      const plan = await planRetries(store, filter, asked, rest);
      return { count: plan.runs.length, hasMore: plan.runs.length === MOST_RETRIED, left: leftInWords(plan) };
    },
    async retryFailures(filter, asked, onProgress) {
      if (!(await hasClock(store))) return undefined;
      const total = await retryMany(store, await planRetries(store, filter, asked), asked);
      return watchAsked(store, asked, total, { onProgress });
    },
    planMove: (id, text) => planMove(store, id, text, Date.now()),
    move: (id, text) => move(store, id, text, Date.now()),
    erase: ({ stored: id, prefix }) =>
      eraseSchedules(store, id === undefined ? { prefix } : { id }, undefined),
    async remove(id) {
      if ((await store.schedules.remove({ id }, Date.now())) === 0) throw noSchedule(id);
    },
  };
}
