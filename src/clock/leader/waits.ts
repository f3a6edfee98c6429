// Tells the store, and so `status` and the page, what the leader's runs are waiting for.

import type { Admission } from '../../run/admission.js';
import type { Wait } from '../../store/register.js';
import { MINUTE, SECOND } from '../../time/units.js';
import type { Context } from '../context.js';
import * as say from '../wording.js';
import { queueOf } from './dispatcher.js';
import { TIMER_SLACK } from './ticker.js';

const MOST_LISTED = 200;

export function waitsIn(admission: Admission): Wait[] {
  const waits = new Map<string, Wait>();
  for (const run of admission.runs()) {
    const reason = run.phase === 'running' ? undefined : admission.waitOf(run);
    if (!reason) continue;
    const key = `${run.job}\n${reason.for}\n${reason.group}`;
    const wait = waits.get(key) ?? { job: run.job, ...reason, runs: 0 };
    waits.set(key, wait);
    wait.runs++;
  }
  return [...waits.values()].sort((a, b) => b.runs - a.runs);
}

/** Gives the function to call at each turn. It looks once a second, and tells whether there is a change to write. */
export function waitsReport({
  admission,
  heartbeat,
  time,
  log,
}: Context & { admission: Admission }): () => boolean {
  let [said, nextLook, nextWarning] = ['[]', Number.NEGATIVE_INFINITY, time.elapsed() + 3 * SECOND];
  return () => {
    if (time.elapsed() < nextLook) return false;
    nextLook = time.elapsed() + SECOND - TIMER_SLACK;
    const waits = waitsIn(admission).slice(0, MOST_LISTED);
    if (JSON.stringify(waits) !== said) heartbeat.note({ waits });
    said = JSON.stringify(waits);
    if (time.elapsed() < nextWarning || !waits.some((wait) => wait.for === 'worker'))
      return heartbeat.hasNews;
    // The dispatcher tells of those that have been offered.
    const unserved = [...admission.runs()].filter(
      (run) => run.isWaiting && admission.waitOf(run)?.for === 'worker',
    );
    for (const queue of new Set(unserved.map(queueOf)))
      say.noWorker(
        log,
        queue,
        unserved.filter((run) => queueOf(run) === queue),
      );
    if (unserved.length > 0) nextWarning = time.elapsed() + MINUTE;
    return heartbeat.hasNews;
  };
}
