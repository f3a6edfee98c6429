// The overall state of the clock, for the page's headline and for `clockwork status`.
import { EVERY_JOB } from '../store/records.js';
import type { OpenCount } from '../store/runs/runs.js';
import { waitInWords } from './control-words.js';
import { failingEvents, failureCountOf, hasFailuresToSettle, type Job } from './jobs.js';
import { processesOf } from './processes.js';
import { stuckAmong } from './status.js';
import type { StatusQuery } from './status-query.js';
import { unservedRuns } from './unserved.js';

/** The most jobs whose failures are counted, and the most that are checked for a stuck run. */
const MOST_JOBS = 50;
const LATEST_FAILURES = 20;

export async function verdictOf(query: StatusQuery, jobs: Job[], open: OpenCount[]) {
  const { store, time } = query;
  const failing = jobs.some((job) => job.hasFailures && job.events.length > 0)
    ? (await failingEvents(query)).value
    : new Set<string>();
  const troubled = jobs.filter(hasFailuresToSettle);
  const failed = { value: 0, isPartial: troubled.length > MOST_JOBS };
  for (const job of troubled.slice(0, MOST_JOBS)) {
    const { value, isPartial } = await failureCountOf(query, job);
    failed.value += value;
    failed.isPartial ||= isPartial;
  }
  const cluster = await processesOf(store, open);
  const unserved = await unservedRuns(query, open);
  const stuck = await stuckJobs(query, open);
  const [pause] = await store.pauses.current([EVERY_JOB], time.now());
  const some = (count: number, one: string, many: string, more = '') =>
    count > 0 && `${count.toLocaleString('en')}${more} ${count === 1 ? one : many}`;
  const jobless = cluster.waits?.find((wait) => wait.for === 'job');
  const troubles = [
    (pause || (await isEachPaused(query, jobs))) && 'every job is paused',
    unserved && `${some(unserved.runs, 'run is', 'runs are')} waiting with no worker`,
    jobless && waitInWords(jobless),
    some(failing.size, 'event is failing', 'events are failing'),
    some(failed.value, 'run has failed', 'runs have failed', failed.isPartial ? '+' : ''),
    stuck.length === 1 ? `${stuck[0]} is stuck` : some(stuck.length, '', 'jobs are stuck'),
  ];
  /** Empty if all is well. */
  const headline = troubles
    .filter(Boolean)
    .join(', and ')
    .replace(/^e(?=very job is paused)/, 'E');
  return { headline, failing, failed, pause, unserved, cluster };
}

async function isEachPaused(query: StatusQuery, jobs: Job[]): Promise<boolean> {
  for await (const lot of query.throttle.lots(jobs, 200)) {
    const names = lot.map(({ name }) => name);
    if ((await query.store.pauses.paused(names, query.time.now())).length < lot.length) return false;
  }
  return jobs.length > 0;
}

async function stuckJobs({ store, throttle }: StatusQuery, open: OpenCount[]): Promise<string[]> {
  const oldest = new Map<string, number>();
  for (const count of open.toSorted((a, b) => a.oldest - b.oldest))
    if (oldest.size < MOST_JOBS && !oldest.has(count.job)) oldest.set(count.job, count.oldest);
  // An action that ignores its timeout holds up its event, although its run is over.
  const failures = await store.history.list({ failed: true, limit: LATEST_FAILURES });
  const timedOut = failures.flatMap(({ outcome, event }) => (outcome === 'timed-out' ? event : []));
  const skipped = timedOut.length > 0 ? (await store.history.recent(timedOut, 1)).flat() : [];
  for (const [job, since] of oldest) {
    await throttle.turn();
    skipped.push(...(await store.history.list({ job, state: 'skipped', since, limit: 1 })));
  }
  const stuck = await stuckAmong(skipped, store);
  return [...new Set(skipped.flatMap(({ event, job }) => (stuck.has(event) ? job : [])))];
}
