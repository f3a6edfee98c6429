import { type At, atInWords } from './at.js';
import { parsePattern } from './cron.js';
import { nextMatch, nextWall, type Pattern, weekdayOf } from './pattern.js';
import { type Length, periodInWords, totalOf } from './period.js';
import type { Schedule } from './schedule.js';
import { daysToNext } from './typed/weekdays.js';
import { DAY, END_OF_TIME, floorTo, MINUTE, NEVER, SECOND, WEEK } from './units.js';
import type { Zone } from './zone.js';

/** `every` without `at`: due times at whole periods from the first due time. */
export class IntervalSchedule implements Schedule {
  readonly kind = 'interval';
  readonly grain = SECOND;

  constructor(
    readonly period: Length,
    readonly zone: Zone,
  ) {}

  get fixed(): boolean {
    return this.period.ms === 0;
  }

  get key(): string {
    // "1 day" and "24h" differ at a clock change, but share a key, so that such an edit adds no run.
    return `every ${totalOf(this.period)}`;
  }

  get text(): string {
    return `every ${periodInWords(this.period)}`;
  }

  in(zone: Zone): Schedule {
    return new IntervalSchedule(this.period, zone);
  }

  next(after: number, anchor?: number): number {
    const due = anchor === undefined ? floorTo(after, SECOND) + SECOND : this.#onGrid(after, anchor);
    return due < END_OF_TIME ? due : NEVER;
  }

  #onGrid(after: number, anchor: number): number {
    const { zone } = this;
    const { days, ms } = this.period;
    if (days === 0) return anchor + floorTo(after - anchor, ms) + ms;
    if (ms > 0) {
      let due = Math.min(anchor, floorTo(after, SECOND) + totalOf(this.period));
      while (due <= after) due = zone.instant(zone.wall(due) + days * DAY) + ms;
      return due;
    }
    const origin = zone.wall(anchor);
    for (let wall = origin + floorTo(zone.wall(after) - origin, days * DAY); ; wall += days * DAY) {
      // The anchor may be the second occurrence of a repeated wall time.
      const due = wall === origin ? anchor : zone.instant(wall);
      if (due > after) return due;
    }
  }
}

/** `@every 5m`, whose first due time is a period away, as in the schedulers that it comes from. */
export class LaterInterval extends IntervalSchedule {
  override in(zone: Zone): Schedule {
    return new LaterInterval(this.period, zone);
  }

  override next(after: number, anchor?: number): number {
    const from = anchor ?? floorTo(after + 1, SECOND);
    return super.next(anchor === undefined ? after + 1 : after, from);
  }
}

// A repeated hour matches for 120 minutes, so looking back twice as far finds a time with no match.
const LOOKS_FOR_A_BREAK = 240;

/** `every` with `at`: the first matching time that is at least a period after the last. */
export class AtSchedule implements Schedule {
  readonly kind = 'at';
  readonly at: At;
  readonly grain: number;
  readonly pattern: Pattern;
  readonly fixed: boolean;
  readonly #total: number;

  constructor(
    readonly period: Length,
    at: At,
    readonly zone: Zone,
  ) {
    this.#total = totalOf(period);
    this.grain = this.#total < MINUTE ? SECOND : MINUTE;
    const { second = this.grain === SECOND ? '*' : 0, minute = '*', hour = '*', weekdays = '*' } = at;
    this.pattern = parsePattern(`${second} ${minute} ${hour} * * ${weekdays}`);
    // "09:00:00" is only another spelling of "09:00", and must have its key.
    const implied = second === 0 && this.grain === MINUTE && (at.minute ?? at.hour) !== undefined;
    this.at = implied ? { ...at, second: undefined } : at;
    // A daily "2:**" must not lose the date on which that hour is skipped.
    this.fixed = hour !== '*' && (minute !== '*' || this.#total >= DAY);
  }

  get key(): string {
    return `every ${this.#total} at ${atInWords(this.at)}`;
  }

  get text(): string {
    return `every ${periodInWords(this.period)} at ${atInWords(this.at)}`;
  }

  in(zone: Zone): Schedule {
    return new AtSchedule(this.period, this.at, zone);
  }

  next(after: number, anchor?: number): number {
    if (anchor === undefined || anchor > after) return this.#match(after);
    if (this.fixed && this.#total % DAY === 0) return this.#byDates(after, anchor);
    let due = this.#shortcut(after, anchor) ?? anchor;
    while (due <= after) due = this.#following(due);
    return due;
  }

  /** The least time from a run at `wall` to the next. Whole weeks have a run on each day in `at`. */
  stride(wall: number): number {
    const { weekdays = [] } = this.at;
    const weeks = this.#total / WEEK;
    if (weekdays.length < 2 || !Number.isInteger(weeks)) return this.#total;
    return daysToNext(weekdays, weekdayOf(floorTo(wall, DAY)), weeks) * DAY;
  }

  #match(after: number): number {
    return nextMatch(this.pattern, this.zone, this.fixed, after);
  }

  /** Counts in wall time, so that a run that a gap moves to another date does not shift later runs. */
  #byDates(after: number, anchor: number): number {
    let wall = this.#intendedWall(anchor);
    let due = anchor;
    // From a matching time, whole periods land on matching times, so the search can skip ahead.
    const mayLeap = !this.at.weekdays || this.#total % WEEK === 0;
    while (due <= after) {
      if (mayLeap && due !== anchor) wall += Math.max(0, floorTo(after - due - DAY, this.#total));
      wall += this.stride(wall);
      // Starting from midnight keeps one run on each date even if the zone was edited since the last.
      wall = nextWall(this.pattern, this.at.minute === undefined ? wall : floorTo(wall, DAY));
      due = this.zone.instant(wall);
    }
    return due < END_OF_TIME ? due : NEVER;
  }

  #following(last: number): number {
    if (this.#total < DAY) return this.#match(last + this.#total - 1);
    const ms = this.#total % DAY;
    const intended = this.#intendedWall(last);
    const wall = intended + this.stride(intended) - ms;
    return this.#match(Math.max(last, this.zone.instant(wall) + ms - 1));
  }

  /** The wall time that `due` stands for. For a run at the end of a gap, that is the skipped time. */
  #intendedWall(due: number): number {
    const gap = this.fixed ? this.zone.gapEndingAt(due) : undefined;
    return Math.min(this.zone.wall(due), gap === undefined ? NEVER : nextWall(this.pattern, gap));
  }

  /** Finds a recent match that follows a whole period without a match. It is due whatever the anchor is. */
  #shortcut(after: number, anchor: number): number | undefined {
    if (this.#total >= DAY) return undefined;
    const step = Math.max(this.#total, MINUTE);
    for (let look = 1; look <= LOOKS_FOR_A_BREAK && after - look * step > anchor; look++) {
      const match = this.#match(after - look * step);
      if (match > after - look * step + this.#total) return match;
    }
    return undefined;
  }
}
