// Computes a rule's wall times. It jumps straight to the period asked about, however old the rule is.
import { FailedToParse } from '../../util/errors.js';
import { dayOf, firstDayOf, monthOf } from '../calendar/days.js';
import { DAY, END_OF_TIME, floorTo, HOUR, MINUTE, NEVER, SECOND, WEEK } from '../units.js';
import type { Rule } from './rule.js';
import { type Budget, RuleDays, startOfWeek } from './rule-days.js';

const UNITS: Partial<Record<Rule['FREQ'], number>> = { SECONDLY: SECOND, MINUTELY: MINUTE, HOURLY: HOUR };
const LAST_DAY = END_OF_TIME / DAY - 1;

/** A step budget that covers every day of a century, and takes a few ms at most. */
export function newBudget(): Budget {
  return { left: 40_000 };
}

/** The wall times of a rule. It applies COUNT. The caller applies UNTIL, which needs the zone. */
export class Recurrence {
  readonly #days: RuleDays;
  /** The length of a period, if that is under a day. */
  readonly #unit: number | undefined;
  /** The times in a day, or in a shorter period, are all combinations of these three lists. */
  readonly #hours: number[];
  readonly #minutes: number[];
  readonly #seconds: number[];
  readonly #perDay: number;
  readonly #firstPeriod: number;
  #last = NEVER;
  #picked: { period: number; times: number[] } | undefined;

  constructor(
    readonly rule: Rule,
    readonly start: number,
    budget: Budget,
  ) {
    const unit = UNITS[rule.FREQ];
    const day = dayOf(start);
    const time = start - day * DAY;
    const listOf = (given: number[] | undefined, size: number, count: number) =>
      size >= (unit ?? DAY) ? [0] : (given ?? [Math.floor(time / size) % count]);
    this.#unit = unit;
    this.#days = new RuleDays(rule, day);
    this.#hours = listOf(rule.BYHOUR, HOUR, 24);
    this.#minutes = listOf(rule.BYMINUTE, MINUTE, 60);
    this.#seconds = listOf(rule.BYSECOND, SECOND, 60);
    this.#perDay = this.#hours.length * this.#minutes.length * this.#seconds.length;
    this.#firstPeriod = this.#periodOf(start);
    if (rule.COUNT) this.#last = this.#countTo(rule.COUNT, budget);
  }

  /** The rule's first time at or after `wall`, or NEVER. */
  from(wall: number, budget: Budget): number {
    const earliest = Math.max(wall, this.start);
    if (earliest > this.#last || earliest >= END_OF_TIME) return NEVER;
    const found = this.#unit
      ? this.#inShortPeriods(earliest, this.#unit, budget)
      : this.#inDays(earliest, budget);
    return found <= this.#last && found < END_OF_TIME ? found : NEVER;
  }

  /** Finds the time at which COUNT is reached. Once the times repeat, whole cycles are skipped. */
  #countTo(count: number, budget: Budget): number {
    let cycle = cycleOf(this.rule);
    let last = this.start - SECOND;
    for (let counted = 0; counted < count && last < END_OF_TIME; counted++) {
      const next = this.from(last + SECOND, budget);
      if (budget.left <= 0 && counted > 0)
        throw new FailedToParse('has a COUNT that is too high to count to. End it with UNTIL instead.');
      if (next === NEVER) break;
      last = next;
      if (next < this.start + cycle) continue;
      const rounds = Math.floor((count - 1) / counted) - 1;
      [last, counted, cycle] = [last + rounds * cycle, counted + rounds * counted, NEVER];
    }
    return last;
  }

  #inDays(wall: number, budget: Budget): number {
    const today = dayOf(wall);
    for (let from = today; budget.left-- > 0; ) {
      const day = this.#days.find(from, LAST_DAY, budget);
      if (day === undefined) break;
      const own = this.#periodOf(day * DAY);
      const period = this.#onGrid(own);
      if (period > own) {
        from = this.#firstDayOf(period);
      } else if (this.rule.BYSETPOS) {
        from = this.#firstDayOf(period + 1);
        const found = this.#pickedIn(period, this.#firstDayOf(period), from - 1, budget).find(
          (time) => time >= wall,
        );
        if (found !== undefined) return found;
      } else {
        const index = day === today ? this.#indexFrom(wall - today * DAY) : 0;
        if (index < this.#perDay) return day * DAY + this.#timeAt(index);
        from = day + 1;
      }
    }
    return NEVER;
  }

  #inShortPeriods(wall: number, unit: number, budget: Budget): number {
    const { BYHOUR, BYMINUTE, BYSECOND, BYSETPOS } = this.rule;
    const picked = BYSETPOS && this.#pickedIn(0, 0, 0, budget);
    for (let time = wall, fits: number | undefined; budget.left-- > 0; ) {
      const begins = this.#onGrid(Math.floor(time / unit)) * unit;
      const today = dayOf(begins);
      if (today !== fits) fits = this.#days.find(today, LAST_DAY, budget);
      if (fits === undefined) break;
      time =
        fits > today
          ? fits * DAY
          : (laterAmong(BYHOUR, begins, HOUR, DAY) ??
            laterAmong(unit < HOUR ? BYMINUTE : undefined, begins, MINUTE, HOUR) ??
            laterAmong(unit < MINUTE ? BYSECOND : undefined, begins, SECOND, MINUTE) ??
            begins);
      if (time > begins) continue;
      const index = this.#indexFrom(wall - begins);
      const offset = picked
        ? picked.find((each) => each >= wall - begins)
        : index < this.#perDay
          ? this.#timeAt(index)
          : undefined;
      if (offset !== undefined) return begins + offset;
      if (picked?.length === 0) break;
      time = begins + unit;
    }
    return NEVER;
  }

  /** The times that BYSETPOS picks from all those of a period. */
  #pickedIn(period: number, first: number, last: number, budget: Budget): number[] {
    // Searching the cached times also uses up budget.
    budget.left -= (this.rule.BYSETPOS as number[]).length >> 3;
    if (this.#picked?.period === period) return this.#picked.times;
    const days = this.#unit ? [0] : [];
    if (!this.#unit) this.#days.find(first, last, budget, days);
    if (budget.left <= 0) return [];
    const positions = this.rule.BYSETPOS as number[];
    const count = days.length * this.#perDay;
    const times: number[] = [];
    budget.left -= positions.length;
    for (const position of positions) {
      const index = position > 0 ? position - 1 : count + position;
      if (index >= 0 && index < count)
        times.push(
          (days[Math.floor(index / this.#perDay)] as number) * DAY + this.#timeAt(index % this.#perDay),
        );
    }
    this.#picked = { period, times: times.sort((a, b) => a - b) };
    return times;
  }

  #timeAt(index: number): number {
    const minutes = this.#minutes;
    const seconds = this.#seconds;
    const minute = Math.floor(index / seconds.length);
    return (
      (this.#hours[Math.floor(minute / minutes.length)] as number) * HOUR +
      (minutes[minute % minutes.length] as number) * MINUTE +
      (seconds[index % seconds.length] as number) * SECOND
    );
  }

  #indexFrom(time: number): number {
    let low = 0;
    for (let high = this.#perDay; low < high; ) {
      const middle = (low + high) >> 1;
      if (this.#timeAt(middle) < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The first period, from `period` on, that INTERVAL selects. */
  #onGrid(period: number): number {
    const { INTERVAL } = this.rule;
    return this.#firstPeriod + Math.ceil((period - this.#firstPeriod) / INTERVAL) * INTERVAL;
  }

  #periodOf(wall: number): number {
    const { FREQ, WKST } = this.rule;
    if (FREQ === 'WEEKLY') return (startOfWeek(dayOf(wall), WKST) - startOfWeek(0, WKST)) / 7;
    if (FREQ === 'MONTHLY' || FREQ === 'YEARLY')
      return Math.floor(monthOf(dayOf(wall)) / (FREQ === 'YEARLY' ? 12 : 1));
    return Math.floor(wall / (this.#unit ?? DAY));
  }

  #firstDayOf(period: number): number {
    const { FREQ, WKST } = this.rule;
    if (FREQ === 'DAILY') return period;
    return FREQ === 'WEEKLY'
      ? startOfWeek(0, WKST) + 7 * period
      : firstDayOf(FREQ === 'YEARLY' ? 12 * period : period);
  }
}

/** The time after which a rule's times repeat, or NEVER if they depend on months or years. */
function cycleOf({
  FREQ,
  INTERVAL,
  BYMONTH,
  BYWEEKNO,
  BYYEARDAY,
  BYMONTHDAY,
  BYDAY,
  BYHOUR,
  BYMINUTE,
  BYSECOND,
}: Rule): number {
  if (FREQ === 'MONTHLY' || FREQ === 'YEARLY' || BYMONTH || BYWEEKNO || BYYEARDAY || BYMONTHDAY) return NEVER;
  const step = INTERVAL * (UNITS[FREQ] ?? (FREQ === 'WEEKLY' ? WEEK : DAY));
  const pattern = BYDAY ? WEEK : BYHOUR ? DAY : BYMINUTE ? HOUR : BYSECOND ? MINUTE : SECOND;
  const shared = (a: number, b: number): number => (b === 0 ? a : shared(b, a % b));
  return (step / shared(step, pattern)) * pattern;
}

/** Undefined if `time` matches `values`. Else the start of the next match, or the end of `whole`. */
function laterAmong(
  values: number[] | undefined,
  time: number,
  size: number,
  whole: number,
): number | undefined {
  if (!values) return undefined;
  const start = floorTo(time, whole);
  const own = Math.floor((time - start) / size);
  const next = values.find((value) => value >= own);
  if (next === own) return undefined;
  return start + (next === undefined ? whole : next * size);
}
