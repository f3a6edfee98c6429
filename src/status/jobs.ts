// A clock's jobs, each with all its events, schedules and runs taken together.

import type { EventRecord, Rename } from '../store/records.js';
import type { OpenCount } from '../store/runs/runs.js';
import type { Store } from '../store/store.js';
import { followedIn } from '../time/after.js';
import type { Gradual } from './bounds.js';
import { countFailures, countSchedules, findFailing } from './counts.js';
import type { StatusQuery } from './status-query.js';

/** The most jobs to list, among those that only stored schedules or failures name. */
export const MOST_JOBS = 1000;

export interface Job {
  name: string;
  /** The job's present and former names. */
  names: string[];
  /** The job's events in the clock file. */
  events: EventRecord[];
  hasSchedules: boolean;
  /** The job has stored schedules, or follows a job that does, so a success settles no other failure. */
  isPerCustomer?: boolean;
  hasFailures: boolean;
}

/** The file's jobs in order, then others by name. A job with nothing due, going or failed is left out. */
export async function jobsOf(query: StatusQuery, open: OpenCount[]): Promise<Job[]> {
  const { store, throttle } = query;
  const { events, outline } = await query.file();
  const jobs = new Map<string, Job>();
  const add = (name: string): Job => {
    const job = jobs.get(name) ?? {
      name,
      names: [name],
      events: [],
      hasSchedules: false,
      hasFailures: false,
    };
    jobs.set(name, job);
    return job;
  };
  for await (const lot of throttle.lots(events, 2000))
    for (const event of lot) add(event.job).events.push(event);
  const renames = (await store.events.renames()).filter(
    ({ former }) => !jobs.has(former) && !outline.jobs.has(former),
  );
  for (const name of (await store.schedules.jobs(MOST_JOBS)).sort())
    add(presentName(name, renames)).hasSchedules = true;
  for (const former of (await store.runs.failingJobs(events.length + MOST_JOBS)).sort()) {
    const name = presentName(former, renames);
    // The failures of a job that is no longer in the file are shown only in the history.
    if (jobs.has(name) || outline.jobs.has(name) || (await isOfSchedules(store, former)))
      add(name).hasFailures = true;
  }
  const isPerCustomer = (job: Job | undefined): boolean =>
    job !== undefined &&
    (job.hasSchedules ||
      job.events.some(
        ({ kind, text }) => kind === 'after' && isPerCustomer(jobs.get(followedIn(text) ?? '')),
      ));
  for (const job of jobs.values()) job.isPerCustomer = isPerCustomer(job);
  for (const { job } of open) if (outline.jobs.has(job)) add(job);
  for (const { former } of renames) {
    const names = jobs.get(presentName(former, renames))?.names;
    if (names && !names.includes(former)) names.push(former);
  }
  return [...jobs.values()];
}

/** Whether failures need a retry or a dismissal. For a file's event, its next success settles them. */
export function hasFailuresToSettle({ events, isPerCustomer, hasFailures }: Job): boolean {
  return hasFailures && (isPerCustomer || events.length === 0);
}

/** Finds a job by its present name or a former name. */
export function jobNamed(jobs: Job[], name: string): Job {
  return (
    jobs.find((job) => job.name === name) ??
    jobs.find((job) => job.names.includes(name)) ?? {
      name,
      names: [name],
      events: [],
      hasSchedules: false,
      hasFailures: false,
    }
  );
}

/** The ids of the file's events whose last finished run has failed. */
export function failingEvents(query: StatusQuery): Promise<Gradual<Set<string>>> {
  return query.gradually('failed events', async function* () {
    return yield* findFailing(
      query.store,
      (await jobsOf(query, [])).flatMap((job) =>
        job.hasFailures ? job.events.filter(({ kind }) => kind !== 'after' || !job.isPerCustomer) : [],
      ),
    );
  });
}

export function failureCountOf(query: StatusQuery, { name }: Job): Promise<Gradual<number>> {
  return query.gradually(`failed runs ${name}`, () => countFailures(query.store, { job: name }));
}

export function scheduleCountOf(query: StatusQuery, { names }: Job): Promise<Gradual<number>> {
  return query.gradually(`schedules ${names.join('\n')}`, () => countSchedules(query.store, names));
}

/** How many of a job's runs are going, and how many are due and waiting. */
export function openRunsOf({ names }: Job, open: OpenCount[]) {
  const counts = { running: 0, waiting: 0 };
  for (const { job, state, runs } of open)
    if (names.includes(job)) counts[state === 'running' ? state : 'waiting'] += runs;
  return counts;
}

function presentName(name: string, renames: Rename[]): string {
  const [rename] = renames.filter(({ former }) => former === name).sort((a, b) => b.time - a.time);
  return rename
    ? presentName(
        rename.job,
        renames.filter(({ former }) => former !== name),
      )
    : name;
}

async function isOfSchedules(store: Store, job: string): Promise<boolean> {
  const before = { due: Number.MAX_SAFE_INTEGER, event: '' };
  const [newest] = await store.history.marks({ job, state: 'failed', since: 0, before, limit: 1 });
  return newest?.stored !== undefined;
}
