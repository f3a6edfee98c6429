// Tells the store, and so `status` and the page, what the leader's lines are waiting for. The store has their counts.

import type { Admission } from '../../run/admission.js';
import type { ProcessRecord } from '../../store/register.js';
import { MINUTE, SECOND } from '../../time/units.js';
import type { Context } from '../context.js';
import { queueOf } from '../remote/dispatcher.js';
import * as say from '../wording.js';
import { TIMER_SLACK } from './ticker.js';

const MOST_LISTED = 200;

export function waitsIn({ limiter }: Admission): NonNullable<ProcessRecord['waits']> {
  return [...limiter.lines()].flatMap(({ job, key: line, waitsFor, narrow, blocked, wide }) => {
    const limit = waitsFor ?? (blocked > 0 ? narrow : wide?.find(({ kind }) => kind !== 'pause'));
    return limit ? { job, line, for: limit.kind, group: limit.group } : [];
  });
}

/** Gives the function to call at each turn. It looks once a second, and tells whether there is a change to write. */
export function waitsReport({
  admission,
  heartbeat,
  time,
  log,
  declarations,
}: Context & { admission: Admission }): () => boolean {
  let [said, nextLook, nextWarning] = ['[]', Number.NEGATIVE_INFINITY, time.elapsed() + 3 * SECOND];
  const lacking = new Set<string>();
  return () => {
    if (time.elapsed() < nextLook) return false;
    nextLook = time.elapsed() + SECOND - TIMER_SLACK;
    const waits = waitsIn(admission).slice(0, MOST_LISTED);
    if (JSON.stringify(waits) !== said) heartbeat.note({ waits });
    said = JSON.stringify(waits);
    for (const { job } of waits.filter((wait) => wait.for === 'job'))
      if (lacking.size < lacking.add(job).size) say.jobAbsent(log, job, declarations.jobNames);
    // The dispatcher warns of the runs that have already been offered.
    const unserved = time.elapsed() < nextWarning ? [] : admission.limiter.firstsBehind('worker');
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
