import { DEFAULT_QUEUE } from '../run/execution/broker.js';
import type { OpenCount } from '../store/queries.js';
import type { StatusQuery } from './status-query.js';

const MOST_NAMED = 5;

/** The runs that are waiting for a worker, and that no living worker could take. Nothing, if there are none. */
export async function unservedRuns(query: StatusQuery, open: OpenCount[]) {
  const { store } = query;
  const offered = open.filter(({ state }) => state === 'offered');
  if (offered.length === 0) return undefined;
  const workers: { queue: string | undefined; jobs: Set<string>; handler: boolean }[] = [];
  for (const { id, role, stopping, queue } of await store.register.living()) {
    if (role !== 'worker' || stopping) continue;
    const abilities = await store.register.abilities(id);
    workers.push({ queue, jobs: new Set(abilities?.jobs), handler: abilities?.handler ?? false });
  }
  const { outline } = await query.file();
  const unserved: { job: string; queue: string; runs: number }[] = [];
  for (const { event: id, job, stored, runs } of offered) {
    // One stored schedule stands for the others of its job.
    const [schedule] = stored === undefined ? [] : await store.schedules({ id: stored });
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
