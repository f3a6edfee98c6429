// Which days a rule's BY parts allow.

import { firstDayOf, monthOf } from '../calendar/days.js';
import { weekdayOf } from '../pattern.js';
import { DAY } from '../units.js';
import type { Rule } from './rule.js';

/** How many more steps a search may take. A rule may come from anyone, so every search has an end. */
export interface Budget {
  left: number;
}

export function startOfWeek(day: number, firstWeekday: number): number {
  return day - ((weekdayOf(day * DAY) - firstWeekday + 7) % 7);
}

export class RuleDays {
  readonly #months: number[] | undefined;
  readonly #dates: Set<number> | undefined;
  readonly #yearDays: Set<number> | undefined;
  readonly #weeks: Set<number> | undefined;
  /** BYDAY, with each day encoded as 7 * nth + weekday. */
  readonly #weekdays: Set<number> | undefined;
  readonly #countsInYear: boolean;
  readonly #firstWeekday: number;

  /** Whatever the rule does not specify is taken from the day `start`. */
  constructor(rule: Rule, start: number) {
    const { FREQ, BYMONTH, BYWEEKNO, BYYEARDAY, BYMONTHDAY, BYDAY } = rule;
    const open = BYWEEKNO || BYYEARDAY || BYMONTHDAY || BYDAY ? undefined : FREQ;
    const month = monthOf(start);
    const setOf = (values: number[] | undefined) => values && new Set(values);
    this.#months = BYMONTH ?? (open === 'YEARLY' ? [(month % 12) + 1] : undefined);
    this.#dates = setOf(
      open === 'YEARLY' || open === 'MONTHLY' ? [start - firstDayOf(month) + 1] : BYMONTHDAY,
    );
    this.#weekdays = setOf(
      open === 'WEEKLY' ? [weekdayOf(start * DAY)] : BYDAY?.map(({ nth, weekday }) => 7 * nth + weekday),
    );
    this.#yearDays = setOf(BYYEARDAY);
    this.#weeks = setOf(BYWEEKNO);
    this.#countsInYear = FREQ === 'YEARLY' && !BYMONTH;
    this.#firstWeekday = rule.WKST;
  }

  /** The first matching day from `from` to `last`. With `all`, it adds every match to that list instead. */
  find(from: number, last: number, budget: Budget, all?: number[]): number | undefined {
    for (let month = monthOf(from), day = from; day <= last && budget.left-- > 0; month++) {
      const end = firstDayOf(month + 1);
      if (this.#months?.includes((month % 12) + 1) ?? true) {
        const first = firstDayOf(month);
        const yearFirst = firstDayOf(month - (month % 12));
        const yearEnd = firstDayOf(month - (month % 12) + 12);
        for (; day < end && day <= last; day++) {
          budget.left--;
          if (!this.#fits(day, first, end, yearFirst, yearEnd)) continue;
          if (!all) return day;
          all.push(day);
        }
      }
      day = end;
    }
    return undefined;
  }

  #fits(day: number, first: number, end: number, yearFirst: number, yearEnd: number): boolean {
    const dates = this.#dates;
    const yearDays = this.#yearDays;
    const weekdays = this.#weekdays;
    if (dates && !dates.has(day - first + 1) && !dates.has(day - end)) return false;
    if (yearDays && !yearDays.has(day - yearFirst + 1) && !yearDays.has(day - yearEnd)) return false;
    const weekday = (((day + 4) % 7) + 7) % 7;
    if (weekdays && !weekdays.has(weekday)) {
      const nth = Math.floor((day - (this.#countsInYear ? yearFirst : first)) / 7) + 1;
      const fromEnd = Math.floor((day - (this.#countsInYear ? yearEnd : end)) / 7);
      if (!weekdays.has(7 * nth + weekday) && !weekdays.has(7 * fromEnd + weekday)) return false;
    }
    return !this.#weeks || this.#isInWeek(day, this.#weeks);
  }

  /** A week belongs to the year that has its fourth day. */
  #isInWeek(day: number, weeks: Set<number>): boolean {
    const fourth = startOfWeek(day, this.#firstWeekday) + 3;
    const january = 12 * Math.floor(monthOf(fourth) / 12);
    return (
      weeks.has(Math.floor((fourth - firstDayOf(january)) / 7) + 1) ||
      weeks.has(Math.floor((fourth - firstDayOf(january + 12)) / 7))
    );
  }
}
