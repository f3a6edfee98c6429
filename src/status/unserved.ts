import { DEFAULT_QUEUE } from '../run/execution/broker.js';
import type { OpenCount } from '../store/runs/runs.js';
import { placeBefore } from '../store/runs/waiting.js';
import type { Store } from '../store/store.js';
import { forWorkers, linesOf } from './processes.js';
import type { StatusQuery } from './status-query.js';

const MOST_NAMED = 5;

/** The waiting runs that no living worker can take, or undefined if there are none. */
export async function unservedRuns(query: StatusQuery, open: OpenCount[]) {
  const { store } = query;
  if (open.every(({ state }) => state === 'running')) return undefined;
  const living = await store.register.living();
  const waiting = forWorkers(open, linesOf(await store.holder(), living));
  if (waiting.length === 0) return undefined;
  const workers: { queue: string | undefined; jobs: Set<string>; handler: boolean }[] = [];
  for (const { id, role, stopping, queue } of living) {
    if (role !== 'worker' || stopping) continue;
    const abilities = await store.register.abilities(id);
    workers.push({ queue, jobs: new Set(abilities?.jobs), handler: abilities?.handler ?? false });
  }
  const { outline } = await query.file();
  const unserved: { job: string; queue: string; runs: number }[] = [];
  for (const count of waiting) {
    const { job, runs } = count;
    const first = count.state === 'offered' ? count : await firstInLine(store, count);
    if (!first) continue;
    const { event: id, stored } = first;
    // One stored schedule is taken as typical of all its job's schedules.
    const [schedule] = stored === undefined ? [] : await store.schedules.list({ id: stored });
    const { queue = DEFAULT_QUEUE } = outline.traitsOf({ id, job, stored }, schedule);
    const canTake = (worker: (typeof workers)[number]) =>
      worker.queue === queue && (worker.jobs.has(job) || (worker.handler && stored !== undefined));
    if (!workers.some(canTake)) unserved.push({ job, queue, runs });
  }
  const [first] = unserved;
  if (!first) return undefined;
  const jobs = [...new Set(unserved.map(({ job }) => job))];
  return {
    runs: unserved.reduce((sum, { runs }) => sum + runs, 0),
    jobs: jobs.slice(0, MOST_NAMED),
    otherJobs: Math.max(0, jobs.length - MOST_NAMED),
    command: first.queue === DEFAULT_QUEUE ? 'clockwork work' : `clockwork work --queue ${first.queue}`,
  };
}

/** The first run of a line. All runs of a line go to the same queue, so one run is enough to check. */
async function firstInLine({ waiting }: Store, { job, where = '' }: OpenCount) {
  const [lane] = await waiting.lanes(job, where, `${where}~`, 1);
  const [runs] = lane ? await waiting.read([{ job, lane, from: placeBefore(0), limit: 1 }]) : [];
  return runs?.[0];
}
