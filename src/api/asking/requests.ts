import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { requestText } from '../../store/ids.js';
import type { RunRecord } from '../../store/records.js';
import { isStayingClock, processOf } from '../../store/register.js';
import type { Store } from '../../store/store.js';
import { shownName } from '../../util/command-secrets.js';
import { UsageError } from '../../util/errors.js';
import { quote, suggest } from '../../util/text.js';

const POLL = 50;

/**
 * Asks whoever holds the clock to run `target` now, and waits for the run to end. After `patience` ms it gives
 * the run as it stands. Nothing, if nobody holds the clock.
 */
export async function requestRun(
  store: Store,
  target: string,
  args?: string,
  patience = Number.POSITIVE_INFINITY,
): Promise<RunRecord | undefined> {
  const id = randomUUID();
  const deadline = performance.now() + patience;
  await store.putRequest(id, requestText(target, args));
  try {
    for (; ; await sleep(POLL)) {
      // Asked first, so that a clock that stops just after finishing the run is not taken for one that died.
      const held = await store.holder();
      const living = held ? [] : await store.register.living();
      const answer = await store.answer(id);
      if (answer?.error) throw new UsageError(answer.error);
      const [run] = answer ? await store.history({ event: answer.event, due: answer.due, limit: 1 }) : [];
      if (run && (!run.open || performance.now() > deadline)) return run;
      // A clock that is stopping finishes its own runs, and a standby is about to take over the rest.
      if (
        run &&
        living.some(
          (peer) => isStayingClock(peer) || (run.outcome === 'running' && peer.id === processOf(run)),
        )
      )
        continue;
      if (answer && (!held || !run))
        throw new Error(`The clock stopped before ${quote(shownName(target))} had ended. See its history.`);
      if (!held) return undefined;
    }
  } finally {
    await store.dropRequest(id);
  }
}

/** Refuses a name that is neither one of `jobs` nor known to the store, and suggests the nearest. */
export async function checkTarget(store: Store, target: string, jobs: string[]): Promise<void> {
  if (jobs.includes(target) || (await store.schedules({ id: target })).length > 0) return;
  const names = new Set([...jobs, ...(await store.paused())]);
  for (const { job } of await store.events()) names.add(job);
  for (const { id, job } of await store.schedules({})) names.add(job).add(id);
  if (names.has(target)) return;
  const [given = '', ...shown] = [target, ...names].map(shownName);
  const some = shown.slice(0, 10).map(quote).join(', ');
  throw new UsageError(
    `There is no job ${quote(given)}.${suggest(given, shown) || (some && ` There are ${some}.`)}`,
  );
}
