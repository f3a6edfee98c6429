// Counts that grow with the store. Each is made in steps, of which none takes more than a few ms.

import type { EventRecord } from '../store/records.js';
import { type RunKey, type RunRecord, stateOf } from '../store/runs/run.js';
import type { Store } from '../store/store.js';
import { DAY, floorTo, HOUR } from '../time/units.js';
import type { Steps } from './bounds.js';
import { type Named, runsOfEvent } from './event-runs.js';
import type { FailureFilter } from './failures.js';
import { failures } from './failures.js';

const SCHEDULES_AT_ONCE = 1000;
const RUNS_AT_ONCE = 500;
const EVENTS_AT_ONCE = 50;
/** How many runs back to look for an event's last outcome. Most are found by the first look. */
const LOOKS = [4, 100];

/** For each hour of the last day, oldest first: how many runs were due, failed and succeeded. */
export type Hours = [runs: number, failed: number, succeeded: number][];

/** Counts a job's stored schedules. `names` are the job's present and former names. */
export async function* countSchedules(store: Store, names: string[]): Steps<number> {
  let total = 0;
  for (const name of names) {
    for (let after: string | undefined = ''; after !== undefined; ) {
      const { count, last }: { count: number; last?: string } = await store.schedules.count(
        name,
        after,
        SCHEDULES_AT_ONCE,
      );
      total += count;
      after = last;
      if (last !== undefined) yield total;
    }
  }
  return total;
}

/** Counts the matching runs that had failed by `time`. */
export async function* countFailures(
  store: Store,
  filter: FailureFilter,
  time = Number.POSITIVE_INFINITY,
): Steps<number> {
  let total = 0;
  for await (const { marks, isCut } of failures(store, filter)) {
    total += marks.filter(({ ended }) => ended <= time).length;
    if (isCut) yield total;
  }
  return total;
}

/** Counts the last day's runs by job and hour. `from` is the start of the first hour. */
export async function* countLastDay(
  store: Store,
  now: number,
): Steps<{ from: number; jobs: Map<string, Hours> }> {
  const day = { from: floorTo(now, HOUR) + HOUR - DAY, jobs: new Map<string, Hours>() };
  for (let before: RunKey = { due: day.from + DAY, event: '' }; ; ) {
    const marks = await store.history.marks({ since: day.from, before, limit: RUNS_AT_ONCE });
    for (const { job, due, state } of marks) {
      // A retried run is counted by its retry instead.
      if (state === 'retried') continue;
      if (!day.jobs.has(job))
        day.jobs.set(
          job,
          Array.from({ length: DAY / HOUR }, () => [0, 0, 0]),
        );
      const hour = day.jobs.get(job)?.[Math.floor((due - day.from) / HOUR)] as Hours[number];
      hour[0]++;
      if (state === 'failed' || state === 'dismissed') hour[1]++;
      if (stateOf({ state }) === 'succeeded') hour[2]++;
    }
    const last = marks[RUNS_AT_ONCE - 1];
    if (!last) return day;
    before = last;
    yield day;
  }
}

/** The ids of the events that are failing. */
export async function* findFailing(store: Store, events: EventRecord[]): Steps<Set<string>> {
  const failing = new Set<string>();
  for (const [index, event] of events.entries()) {
    if (index > 0 && index % EVENTS_AT_ONCE === 0) yield failing;
    if (await failureOf(store, event)) failing.add(event.id);
  }
  return failing;
}

/** The event's last finished run, if it failed and is not dismissed. `known` holds its latest runs. */
export async function failureOf(
  store: Store,
  event: Named,
  known?: RunRecord[],
): Promise<RunRecord | undefined> {
  const isTelling = (run: RunRecord) => ['succeeded', 'failed', 'dismissed'].includes(stateOf(run));
  let last = known?.find(isTelling);
  for (const limit of LOOKS) {
    if (last || (known && known.length < (LOOKS[0] as number))) break;
    known = await runsOfEvent(store, event, { limit });
    last = known.find(isTelling);
  }
  return last && stateOf(last) === 'failed' ? last : undefined;
}
