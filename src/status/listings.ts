// Pages of a job's runs, schedules and events. A page that scans too many rows ends early, with a cursor.

import { standingOf } from '../schedule/next-due.js';
import type { DueEvent, DueMark } from '../store/events.js';
import { type EventRecord, type ScheduleRecord, scheduleIn, scheduleTarget } from '../store/records.js';
import { type RunKey, type RunRecord, type RunState, stateOf } from '../store/runs/run.js';
import { END_OF_TIME } from '../time/units.js';
import { type FailureFilter, hasId, type IdFilter } from './failures.js';
import type { StatusQuery } from './status-query.js';

/** Up to this many schedules, runs are looked up by schedule. Beyond that, the job's runs are filtered. */
const MOST_LOOKED_UP = 20;
const SIFTED_AT_ONCE = 200;
const DUE_SIFTED_AT_ONCE = 500;
const MOST_SIFTS = 10;

export interface RunFilter extends FailureFilter {
  state?: RunState;
  before?: RunKey;
  /** Selects the parts of this run. */
  parent?: RunKey;
}

interface DueFilter extends Omit<FailureFilter, 'job'> {
  names: string[];
  after?: string;
  paused: boolean;
}

/** A page of the runs that match `filter`, newest first. */
export async function runsOf(
  { store, throttle }: StatusQuery,
  filter: RunFilter,
  size: number,
): Promise<{ runs: RunRecord[]; next?: RunKey }> {
  const { job, stored, prefix, parent, state, since, until } = filter;
  // A schedule that was removed long ago may still have runs.
  const ids =
    prefix === undefined
      ? undefined
      : [prefix, ...(await store.history.schedulesWithRuns(prefix, MOST_LOOKED_UP + 1))];
  const among = ids && ids.length <= MOST_LOOKED_UP + 1 ? ids : undefined;
  const runs: RunRecord[] = [];
  let before = filter.before ?? (until === undefined ? undefined : { due: until + 1, event: '' });
  for (let sifts = 0; sifts < MOST_SIFTS; sifts++) {
    await throttle.turn();
    const limit = sifts === 0 ? size + 1 : SIFTED_AT_ONCE;
    // Successes have no index of their own.
    const found = await store.history.list({
      job,
      stored,
      parent,
      among,
      since,
      before,
      limit,
      state: state === 'succeeded' ? undefined : state,
    });
    runs.push(
      ...found.filter((run) => (state ?? stateOf(run)) === stateOf(run) && hasId(filter, run.stored)),
    );
    if (runs.length > size) return { runs: runs.slice(0, size), next: runs[size - 1] };
    if (found.length < limit) return { runs };
    before = found.at(-1);
  }
  return { runs, next: before };
}

/** A page of schedules by id, of the jobs in `names` if given. `paused` selects those paused by id. */
export async function storedSchedules(
  { store, throttle, time }: StatusQuery,
  {
    names,
    stored,
    prefix = stored ?? '',
    after,
    paused,
  }: IdFilter & { names?: string[]; after?: string; paused?: boolean },
  size: number,
): Promise<{ schedules: ScheduleRecord[]; next?: string }> {
  await throttle.turn();
  let found: ScheduleRecord[] = [];
  let sifted: string | undefined;
  if (paused) {
    const most = SIFTED_AT_ONCE * 2;
    const from = scheduleTarget(after ?? prefix.slice(0, -1).toWellFormed());
    const ids = (await store.pauses.page(from, most, time.now())).flatMap(
      ({ target }) => scheduleIn(target) ?? [],
    );
    const schedules = await store.schedules.find(ids.filter((id) => id.startsWith(prefix)));
    found = schedules.filter(({ job }) => names?.includes(job) ?? true);
    sifted = ids[most - 1];
  } else {
    for (const job of names ?? [undefined])
      found.push(...(await store.schedules.list({ job, prefix, after, limit: size + 1 })));
  }
  found = found.filter(({ id }) => hasId({ stored }, id));
  found.sort((a, b) => Buffer.compare(Buffer.from(a.id), Buffer.from(b.id)));
  return { schedules: found.slice(0, size), next: found.length > size ? found[size - 1]?.id : sifted };
}

/** The first matching schedule ids, including removed schedules that still have runs on record. */
export async function idsMatching(
  { store }: StatusQuery,
  filter: IdFilter,
  limit: number,
): Promise<string[]> {
  const prefix = filter.stored ?? filter.prefix ?? '';
  const present = (await store.schedules.list({ prefix, limit })).map(({ id }) => id);
  const ids = new Set([...present, ...(await store.history.schedulesWithRuns(prefix, limit))]);
  return [...ids].filter((id) => hasId(filter, id)).sort();
}

/** The schedules next due from `since` to `until`, soonest first. `after` is the last page's `next`. */
export async function schedulesDue(
  { store, throttle, time }: StatusQuery,
  { names, since = 0, until = END_OF_TIME, after, paused, ...wanted }: DueFilter,
  size: number,
): Promise<{ schedules: ScheduleRecord[]; next?: string }> {
  const [, next, event = ''] = /^(\d{1,15}) (.*)$/s.exec(after ?? '') ?? [];
  let mark: DueMark | undefined = { next: Number(next ?? since), event };
  const found: (DueMark & { stored: string })[] = [];
  for (let sifts = 0; mark && sifts < MOST_SIFTS && found.length <= size; sifts++) {
    await throttle.turn();
    const due: DueEvent[] = await store.events.due(mark, until, DUE_SIFTED_AT_ONCE);
    const own = due.filter(({ job, stored }) => names.includes(job) && hasId(wanted, stored));
    const held =
      paused &&
      (await store.pauses.paused(
        own.map(({ stored }) => scheduleTarget(stored)),
        time.now(),
      ));
    found.push(...own.filter(({ stored }) => !held || held.includes(scheduleTarget(stored))));
    mark = due[DUE_SIFTED_AT_ONCE - 1];
  }
  if (found.length > size) mark = found[size - 1];
  const ids = [...new Set(found.slice(0, size).map(({ stored }) => stored))];
  const schedules = await store.schedules.find(ids);
  return {
    schedules: schedules.sort((a, b) => ids.indexOf(a.id) - ids.indexOf(b.id)),
    next: mark && `${mark.next} ${mark.event}`,
  };
}

/** Events in batches: the file's in order, then stored schedules' by id. `after` is from `cursorOf`. */
export async function* eventLots(
  query: StatusQuery,
  { job, after }: { job?: string; after?: string },
  size: number,
): AsyncGenerator<EventRecord[]> {
  const { store, throttle } = query;
  const { events } = await query.file();
  const at = after === undefined ? -1 : events.findIndex((event) => cursorOf(event) === after);
  const isPastFile = after !== undefined && at < 0;
  yield* throttle.lots(
    isPastFile ? [] : events.slice(at + 1).filter((event) => (job ?? event.job) === event.job),
    size,
  );
  const formers = (await store.events.renames()).flatMap((rename) =>
    rename.job === job ? rename.former : [],
  );
  const names = job === undefined ? undefined : [job, ...formers];
  for (let from = isPastFile ? after : undefined, hasMore = true; hasMore; ) {
    const { schedules, next } = await storedSchedules(query, { names, after: from }, size);
    const found = await standingOf(schedules, store, query.time.now());
    yield found.flatMap((own) =>
      own.filter((event) => (job ?? event.job) === event.job).sort((a, b) => (a.id < b.id ? -1 : 1)),
    );
    [from, hasMore] = [next, next !== undefined];
  }
}

export function cursorOf({ id, stored }: EventRecord): string {
  return stored ?? id;
}
