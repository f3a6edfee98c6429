// When events are next due, for the page's chart. This changes no event, and calls no `if`.

import { FIRST_DUE } from '../store/events.js';
import type { EventRecord, ScheduleRecord } from '../store/records.js';
import { anchorAfter, type Schedule } from '../time/schedule.js';
import { DAY, floorTo, MINUTE, NEVER } from '../time/units.js';
import type { StatusQuery } from './status-query.js';

const MOST_EVENTS = 10_000;
/** The most due times to compute in all. An event that is due every minute takes about 1,440. */
const MOST_STEPS = 300_000;
/** Stored schedules are read this many at a time. */
export const LOT = 200;
const MOST_LANES = 24;
const MOST_PILE_UPS = 3;
const MOST_NAMED = 4;
/** The axis is drawn in slots of this many minutes. */
const SLOT = 5;
/** The axis's length. It starts with the current slot, which is partly over, so it has one extra slot. */
const MINUTES = DAY / MINUTE + SLOT;

interface Coming {
  event: EventRecord;
  delay: number;
}

/** Events that start in the same minutes. The minutes are computed once for the whole group. */
interface Group {
  /** The minutes in which the events start, counted from the start of the axis. */
  minutes: number[];
  /** How many of the events each job has. */
  jobs: Map<string, number>;
  size: number;
}

/** An event's coming due times. Without a `limit`, it skips ahead to `skipTo(due)` after each time. */
export function* duesOf(
  event: EventRecord,
  schedule: Schedule,
  skipTo = (due: number) => due,
): Generator<number, void> {
  let left = (schedule.limit ?? NEVER) - (event.counted ?? 0);
  let anchor = event.carried ? event.next : event.anchor;
  for (let due = event.next; due !== NEVER && left-- > 0; ) {
    yield due;
    anchor = anchorAfter(schedule, due, anchor);
    due = schedule.next(schedule.limit === undefined ? skipTo(due) : due, anchor);
  }
}

/** The next 24 hours: when each job starts, and how many events start in the same minute. */
export async function comingDay(statusQuery: StatusQuery, mostStored = MOST_EVENTS) {
  const from = floorTo(statusQuery.time.now(), SLOT * MINUTE);
  const due = await dueBefore(statusQuery, from + MINUTES * MINUTE, mostStored);
  const { groups, taken } = await groupsOf(statusQuery, due.events, from);
  const perJob = new Map<string, number>();
  const starts = new Uint32Array(MINUTES);
  for await (const lot of statusQuery.throttle.lots(groups, 50)) {
    for (const { minutes, jobs, size } of lot) {
      add(starts, minutes, size);
      for (const [job, count] of jobs) perJob.set(job, (perJob.get(job) ?? 0) + count);
    }
  }
  const lanes = await lanesOf(statusQuery, groups, perJob);
  return {
    from,
    slot: SLOT * MINUTE,
    events: taken,
    isCut: due.hasMore || taken < due.events.length,
    starts: peaksOf(starts),
    lanes,
    pileUps: pileUpsOf(starts, groups, from),
  };
}

/** The unpaused events that are next due before `until`, soonest first, each with its jitter delay. */
async function dueBefore(query: StatusQuery, until: number, mostStored: number) {
  const { store, throttle } = query;
  const { events, outline } = await query.file();
  const found: Coming[] = [];
  for await (const lot of throttle.lots(events, 1000))
    for (const event of lot)
      if (event.next < until) found.push({ event, delay: outline.traitsOf(event).delay });
  const ids = new Set<string>();
  let hasMore = true;
  for (let mark = FIRST_DUE; hasMore && ids.size < mostStored; ) {
    await throttle.turn();
    const due = await store.events.due(mark, until - 1, LOT + 1);
    const fresh = due.slice(0, LOT).flatMap(({ stored }) => (ids.size < ids.add(stored).size ? stored : []));
    const taken = await store.schedules.take(fresh);
    const schedules = new Map<string | undefined, ScheduleRecord>(
      taken.schedules.map((schedule) => [schedule.id, schedule]),
    );
    for (const event of taken.events)
      if (event.next < until)
        found.push({ event, delay: outline.traitsOf(event, schedules.get(event.stored)).delay });
    [mark, hasMore] = [due[LOT - 1] ?? mark, due.length > LOT];
  }
  const pauseOf = await query.pausesOf(found.map(({ event }) => event));
  const due = found
    .filter(({ event }) => pauseOf(event) === undefined)
    .sort((a, b) => a.event.next - b.event.next);
  return { events: due.slice(0, MOST_EVENTS), hasMore: hasMore || due.length > MOST_EVENTS };
}

async function groupsOf(statusQuery: StatusQuery, events: Coming[], from: number) {
  const { outline } = await statusQuery.file();
  const groups = new Map<string, Group>();
  const now = Math.max(from, statusQuery.time.now());
  let steps = 0;
  let taken = 0;
  for (const { event, delay } of events) {
    await statusQuery.throttle.turn();
    const { job, text, tz, next, anchor, carried, counted } = event;

    const key = [text, tz, next, carried ? next : anchor, counted, delay].join('\n');
    let group = groups.get(key);
    if (!group) {
      if (steps > MOST_STEPS) break;
      group = { minutes: [], jobs: new Map(), size: 0 };
      // What is overdue starts now.
      const minuteOf = (due: number) => Math.floor((Math.max(due + delay, now) - from) / MINUTE);
      const endOfMinute = (due: number) => from + (minuteOf(due) + 1) * MINUTE - delay - 1;
      for (const due of duesOf(event, outline.scheduleOf(event), endOfMinute)) {
        const minute = minuteOf(due);
        if (minute >= MINUTES || steps > 2 * MOST_STEPS) break;
        if (minute !== group.minutes.at(-1)) group.minutes.push(minute);
        if (++steps % 100 === 0) await statusQuery.throttle.turn();
      }
      groups.set(key, group);
    }
    group.jobs.set(job, (group.jobs.get(job) ?? 0) + 1);
    group.size++;
    taken++;
  }
  return { groups: [...groups.values()].filter(({ minutes }) => minutes.length > 0), taken };
}

/** A lane for each job, soonest first. If there are too many jobs, the smallest share the last lane. */
async function lanesOf({ throttle }: StatusQuery, groups: Group[], perJob: Map<string, number>) {
  const room = perJob.size > MOST_LANES ? MOST_LANES - 1 : MOST_LANES;
  const largest = new Set(
    [...perJob]
      .sort((a, b) => b[1] - a[1])
      .slice(0, room)
      .map(([job]) => job),
  );
  const own = [...perJob.keys()].filter((job) => largest.has(job));
  const lanes = new Map<string | undefined, { events: number; starts: Uint32Array }>(
    (perJob.size > room ? [...own, undefined] : own).map((job) => [
      job,
      { events: 0, starts: new Uint32Array(MINUTES) },
    ]),
  );
  for await (const lot of throttle.lots(groups, 50)) {
    for (const { minutes, jobs, size } of lot) {
      let others = size;
      for (const [job, lane] of lanes) {
        const count = job === undefined ? others : (jobs.get(job) ?? 0);
        if (count > 0) add(lane.starts, minutes, count);
        lane.events += count;
        others -= count;
      }
    }
  }
  return [...lanes].map(([job, { events, starts }]) => ({
    ...(job === undefined ? { otherJobs: perJob.size - room } : { job }),
    events,
    starts: peaksOf(starts),
  }));
}

/** The minutes in which unusually many events start. Of minutes with equal counts, only the first. */
function pileUpsOf(starts: Uint32Array, groups: Group[], from: number) {
  const usual = Math.max(1, Math.min(...starts.subarray(SLOT)));
  const busiest = [...starts.entries()].filter(([, count]) => count > usual).sort((a, b) => b[1] - a[1]);
  const firsts = busiest.filter(([, count], index) => count !== busiest[index - 1]?.[1]);
  return firsts.slice(0, MOST_PILE_UPS).map(([minute, count]) => {
    // A job that is seldom due says more about a pile-up than one that always is.
    const there = groups
      .filter(({ minutes }) => minutes.includes(minute))
      .sort((a, b) => a.minutes.length - b.minutes.length);
    const jobs = [...new Set(there.flatMap((group) => [...group.jobs.keys()]))];
    return {
      time: from + minute * MINUTE,
      count,
      alike: busiest.filter(([, other]) => other === count).length - 1,
      jobs: jobs.slice(0, MOST_NAMED),
      otherJobs: Math.max(0, jobs.length - MOST_NAMED),
    };
  });
}

function add(starts: Uint32Array, minutes: number[], count: number): void {
  for (const minute of minutes) starts[minute] = (starts[minute] as number) + count;
}

/** The busiest minute of each slot. */
function peaksOf(starts: Uint32Array): number[] {
  return Array.from({ length: MINUTES / SLOT }, (_, slot) =>
    Math.max(...starts.subarray(slot * SLOT, (slot + 1) * SLOT)),
  );
}
