// When something is due. Once a schedule is parsed, its due times are pure functions on numbers.
import type { Length } from './period.js';
import { floorTo, MINUTE, NEVER, SECOND } from './units.js';
import type { Zone } from './zone.js';

/** Computes due times. A schedule is pure: what has run so far is passed in as arguments. */
export interface Schedule {
  readonly kind: 'interval' | 'at' | 'cron' | 'once' | 'reboot' | 'after';
  /** The same for every spelling of the schedule. Stores identify events by it, so never change it. */
  readonly key: string;
  /** The schedule as a user would write it. */
  readonly text: string;
  readonly zone: Zone;
  /** A clock that starts within this many ms after a matching time still runs that time. */
  readonly grain: number;
  /** Whether the schedule is due at fixed local times, which run once even when the clocks change. */
  readonly fixed?: boolean;
  /** The total number of runs, if that is limited. */
  readonly limit?: number;
  /** For a one-off that falls between two seconds: the exact instant, which `next` rounds up. */
  readonly moment?: number | undefined;
  /** For `every`: how far apart its due times are meant to be. */
  readonly period?: Length;
  /** The period in ms after a run at `wall`, for a schedule whose period depends on the day. */
  stride?(wall: number): number;
  /** Present if this schedule drops or moves the due times of another schedule. */
  readonly sieve?: Sieve;
  /** The same schedule in another zone. */
  in(zone: Zone): Schedule;
  /**
   * The first due time after `after`, or NEVER. `anchor` is a due time from which the period counts; without
   * one, the first matching time is due.
   */
  next(after: number, anchor?: number): number;
  /** The time from which the period counts after `due` has run, if that can differ from `due`. */
  countsFrom?(due: number, anchor: number): number;
}

/** How a schedule's due times derive from a simpler schedule. After an edit, counting follows `source`. */
export interface Sieve {
  source: Schedule;
  /** The first due time that derives from the source's `due` or later. `last` is the last run's due time. */
  from(due: number, last: number): number;
}

/** The moment just before the first due time that a new event may have, on a clock started at `start`. */
export function justBefore(schedule: Schedule, start: number): number {
  return floorTo(start, schedule.grain) - 1;
}

/** What a new event's period counts from: the clock's start, if the event is to wait one period. */
export function firstAnchor(schedule: Schedule, start: number, skipFirstRun = false): number | undefined {
  return skipFirstRun && schedule.kind === 'interval' ? floorTo(start, SECOND) : undefined;
}

/** The first due time of a new event, on a clock started at `start`. */
export function firstDue(schedule: Schedule, start: number, skipFirstRun = false): number {
  const anchor = firstAnchor(schedule, start, skipFirstRun);
  return schedule.next(anchor ?? justBefore(schedule, start), anchor);
}

/** The anchor after `due` has run. A time moved by a gap is no anchor, as it would shift a daily grid. */
export function anchorAfter(schedule: Schedule, due: number, anchor: number | undefined): number {
  if (anchor === undefined) return due;
  if (schedule.zone.gapEndingAt(due) === undefined) return schedule.countsFrom?.(due, anchor) ?? due;
  return schedule.next(due - 1, anchor) === due ? anchor : due;
}

/** The due times after `after`, in order, if every one of them runs. */
export function* forwards(schedule: Schedule, after: number, anchor?: number): Generator<number, void> {
  let from = anchor;
  for (let due = schedule.next(after, from); due !== NEVER; due = schedule.next(due, from)) {
    yield due;
    from = anchorAfter(schedule, due, from);
  }
}

const MOST_IN_A_WINDOW = 1024;

/**
 * The due times from `until` back to `first`, newest first. It reads forwards through windows that widen
 * while they are sparse, so the cost depends on how many times are read, and not on the age of `first`.
 */
export function* backwards(
  schedule: Schedule,
  first: number,
  until: number,
  anchor: number | undefined,
): Generator<number, void> {
  let width = MINUTE / 16;
  for (let end = until; end >= first; ) {
    const start = Math.max(first - 1, end - width);
    const found: number[] = [];
    for (const due of forwards(schedule, start, anchor ?? first)) {
      if (due > end || found.push(due) > MOST_IN_A_WINDOW) break;
    }
    if (found.length > MOST_IN_A_WINDOW) {
      width = Math.ceil((end - start) / 4);
      continue;
    }
    yield* found.reverse();
    end = start;
    width *= 2;
  }
}
