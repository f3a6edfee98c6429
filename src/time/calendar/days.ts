// A day is the number of whole days in a wall time, and a month is twelve times its year plus its index.
import { DAY } from '../units.js';
import type { Zone } from '../zone.js';

/** How many years a search for a day with a run covers before it gives up. */
export const YEARS_SEARCHED = 50;
export const DAYS_SEARCHED = YEARS_SEARCHED * 366;

export function dayOf(wall: number): number {
  return Math.floor(wall / DAY);
}

const BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
/** The number of days from 1 January of the year 0 to 1 January 1970. */
const DAYS_BEFORE_1970 = 719_528;

/** The month of `day`. It uses arithmetic, since making a Date for each day of a search is slow. */
export function monthOf(day: number): number {
  const guess = Math.floor((day + DAYS_BEFORE_1970) / (365.2425 / 12));
  if (firstDayOf(guess) > day) return guess - 1;
  return firstDayOf(guess + 1) <= day ? guess + 1 : guess;
}

export function firstDayOf(month: number): number {
  const year = Math.floor(month / 12);
  const index = month - year * 12;
  const past = index > 1 ? year : year - 1;
  const leapDays = Math.floor(past / 4) - Math.floor(past / 100) + Math.floor(past / 400) + 1;
  return 365 * year + leapDays + (BEFORE_MONTH[index] as number) - DAYS_BEFORE_1970;
}

/** The day with this date, where January is month 1. Undefined if the date does not exist. */
export function dayOn(year: number, month: number, date: number): number | undefined {
  const index = year * 12 + month - 1;
  const day = firstDayOf(index) + date - 1;
  return month >= 1 && month <= 12 && date >= 1 && day < firstDayOf(index + 1) ? day : undefined;
}

/** Formats a day like "2027-03-01". */
export function dateText(day: number): string {
  return new Date(day * DAY).toISOString().slice(0, 10);
}

export type Stretch = [first: number, last: number];

/** Gives the stretches of days that touch a year. It may give others too. */
export interface DaySource {
  (year: number, zone: Zone): Stretch[];
  /** A quick check, for a source whose years are slow to compute. True is certain; false means unknown. */
  surelyHas?(day: number): boolean;
}
