// Each calendar option is a wrapper around a schedule's `next` function.
import type { Schedule } from '../schedule.js';
import { DAY, NEVER } from '../units.js';
import { type Zone, zoneNamed } from '../zone.js';
import { DAYS_SEARCHED, dayOf } from './days.js';
import type { ExceptedDays } from './except.js';

export type Next = Schedule['next'];

/** The zone of a schedule, and how its due times map to wall times. */
export interface Face {
  zone: Zone;
  /** The wall time that a due time stands for. */
  wallOf(due: number, anchor: number | undefined): number;
}

/** Maps a run at the end of a daylight-saving gap to the skipped time, by asking the schedule in UTC. */
export function faceOf(schedule: Schedule, origin: number | undefined): Face {
  const { zone } = schedule;
  return {
    zone,
    wallOf(due, anchor) {
      const wall = zone.wall(due);
      const gap = schedule.fixed ? zone.gapEndingAt(due) : undefined;
      if (gap === undefined) return wall;
      const gapless = schedule.in(zoneNamed('UTC'));
      const from = schedule.kind === 'interval' ? zone.wall(origin ?? anchor ?? due) : undefined;
      return gapless.next(wall - 1, from) === wall ? wall : Math.min(wall, gapless.next(gap - 1, from));
    },
  };
}

/** Limits due times to the range from `startAt` to `endAt`. */
export function within(next: Next, start: number, end: number): Next {
  return (after, anchor) => {
    const due = after < end ? next(Math.max(after, start - 1), anchor) : NEVER;
    return due <= end ? due : NEVER;
  };
}

/** Counts the period from `origin`, whatever has run. */
export function countedFrom(schedule: Schedule, origin: number, period: number): Next {
  // Some schedules step from their anchor, so a recent due time replaces a distant origin, for speed.
  const reach = 8 * period;
  let mark = origin;
  return (after) => {
    if (after < mark) mark = origin;
    if (after - mark > 2 * reach) {
      const later = schedule.next(after - reach, mark);
      if (later <= after && schedule.zone.gapEndingAt(later) === undefined) mark = later;
    }
    return schedule.next(after, mark);
  };
}

/** `on`, and `except` without `shift`: drops the due times of other days. */
export function onlyOn(next: Next, { zone, wallOf }: Face, isWanted: (day: number) => boolean): Next {
  return function wanted(after, anchor): number {
    const first = next(after, anchor);
    for (let due = first; due !== NEVER; ) {
      const day = dayOf(wallOf(due, anchor));
      if (isWanted(day)) return due;
      // An edit can leave a weekly count on a day that is always dropped. The count then starts afresh.
      if (due - first > DAYS_SEARCHED * DAY) return anchor === undefined ? NEVER : wanted(after, undefined);
      due = next(Math.max(due, zone.instant((day + 1) * DAY) - 1), anchor);
    }
    return NEVER;
  };
}

/** `except` with `shift`: moves due times by whole days. Due times that land together become one. */
export class Shift {
  constructor(
    readonly unmoved: Next,
    readonly face: Face,
    readonly days: ExceptedDays,
    readonly step: 1 | -1,
    /** Whether the period counts from the anchor. */
    readonly anchored: boolean,
  ) {}

  readonly next: Next = (after, given) => {
    const { zone, wallOf } = this.face;
    const anchor = given !== undefined && this.anchored ? this.#beforeTheMove(given) : undefined;
    const now = zone.wall(after);
    const today = dayOf(now);
    let from = this.step > 0 ? Math.min(after, this.#sourcesStart(today)) : after;
    if (anchor !== undefined) from = Math.max(from, Math.min(after, anchor - 1));
    let [best, bestDay, target, reopening] = [NEVER, NEVER, NEVER, -NEVER];
    for (
      let due = this.unmoved(from, anchor);
      due !== NEVER;
      due = this.unmoved(Math.max(due, from), anchor)
    ) {
      const wall = wallOf(due, anchor);
      const day = dayOf(wall);
      if (day >= reopening) {
        reopening = this.days.open(day, 1) ?? NEVER;
        target = this.step > 0 ? reopening : (this.days.open(day, -1) ?? -NEVER);
      }
      if (target > bestDay || reopening === NEVER) break;
      if (target < today) {
        from = zone.instant(Math.max(reopening, day + 1) * DAY) - 1;
        continue;
      }
      const by = (target - day) * DAY;
      const moved = by === 0 ? due : zone.instant(wall + by);
      if (moved > after && moved < best) [best, bestDay] = [moved, target];
      // Go on to the next day or, if this day's runs land on today, to the current time of day.
      from = zone.instant(moved > after ? (day + 1) * DAY : now - by) - 1;
      if (by === 0 && moved <= after) from = after;
    }
    return best;
  };

  /** The time from which the period counts after a run at `due`. A moved run must not move the count. */
  countsFrom(due: number, given: number): number {
    const anchor = this.#beforeTheMove(given);
    if (this.unmoved(due - 1, anchor) === due) return due;
    const following = this.unmoved(anchor, anchor);
    return following < due && this.face.zone.gapEndingAt(following) === undefined ? following : anchor;
  }

  /** The anchor's time before any move. An event's first anchor is its first run, which may have moved. */
  #beforeTheMove(anchor: number): number {
    const { zone, wallOf } = this.face;
    const day = dayOf(zone.wall(anchor));
    if (!this.days.has(day - this.step) || this.unmoved(anchor - 1) === anchor) return anchor;
    const due = this.unmoved(this.step > 0 ? this.#sourcesStart(day) : anchor);
    return due !== NEVER && this.days.open(dayOf(wallOf(due, undefined)), this.step) === day ? due : anchor;
  }

  /** The moment before the first day whose runs may be moved forward to `day` or past it. */
  #sourcesStart(day: number): number {
    return this.face.zone.instant(((this.days.open(day - 1, -1) ?? day) + 1) * DAY) - 1;
  }
}
