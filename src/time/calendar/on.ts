// The option `on`: days of the week, or days of the month.
import { FailedToParse } from '../../util/errors.js';
import { ordinal, quote } from '../../util/text.js';
import { weekdayOf } from '../pattern.js';
import { MONDAY_FIRST, readWeekdays, USUAL_WEEKEND, weekdaysInWords } from '../typed/weekdays.js';
import { DAY } from '../units.js';
import { firstDayOf } from './days.js';

/** The `nth` day of some kind in a month, from the end if negative. A numeric `kind` is a day of the week. */
export interface MonthDay {
  nth: number;
  kind: 'day' | 'weekday' | 'business day' | number;
  /** For a weekday or a business day: the days of the week that do not count. */
  weekend?: readonly number[];
}

export type On = { weekdays: number[]; monthDays?: never } | { monthDays: MonthDay[]; weekdays?: never };

const MOST_ITEMS = 100;
const ORDINALS = ['first', 'second', 'third', 'fourth', 'fifth'];
const MONTH_DAY =
  /^(?:the )?(?:(\d\d?)(?:st|nd|rd|th)?|(first|second|third|fourth|fifth))?(?:(?:^|[ -](?:to[ -])?)(last))?(?: (.+?))??(?: of (?:the |each |every )?month)?$/;

export function parseOn(given: unknown, weekend = USUAL_WEEKEND): On {
  const list: unknown[] = Array.isArray(given) ? given : [given];
  if (list.length === 0 || list.length > MOST_ITEMS) {
    throw new FailedToParse(`on ${quote(given)} must name from 1 to ${MOST_ITEMS} days.`);
  }
  const weekdays: number[] = [];
  const monthDays = new Map<string, MonthDay>();
  for (const item of list) {
    const text =
      typeof item === 'number' || (typeof item === 'string' && item.length <= 1000) ? `${item}` : '';
    const days = readWeekdays(text.replace(/^\s*(business|working|work) ?days?\s*$/i, 'weekdays'), weekend);
    if (days) weekdays.push(...days);
    for (const part of days ? [] : text.toLowerCase().split(/,|&|\band\b/)) {
      const day = readMonthDay(part.trim().replace(/\s+/g, ' ').replace(/^the /, ''));
      if (!day) {
        throw new FailedToParse(
          `on ${quote(item)} is not a day. Write it like "Mon-Fri" or, with months, 15, "last", "2nd Tuesday" or "last business day".`,
        );
      }
      monthDays.set(
        monthDayText(day),
        day.kind === 'weekday' || day.kind === 'business day' ? { ...day, weekend } : day,
      );
    }
  }
  if (monthDays.size === 0) return { weekdays: MONDAY_FIRST.filter((day) => weekdays.includes(day)) };
  if (weekdays.length === 0) return { monthDays: [...monthDays.values()].sort(inOrder) };
  throw new FailedToParse(
    `on ${quote(given)} mixes days of the week and of the month. Write an event for each.`,
  );
}

/** The canonical spelling of `on`, which `parseOn` reads back. */
export function onText({ weekdays, monthDays }: On): string {
  return weekdays
    ? weekdaysInWords(weekdays)
    : monthDays.map((day) => `the ${monthDayText(day)}`).join(' and ');
}

/** The days of `month` that are in `wanted`, in order. A date past the month's end means its last day. */
export function daysOfMonth(
  wanted: MonthDay[],
  month: number,
  isExcepted: (day: number) => boolean,
): number[] {
  const first = firstDayOf(month);
  const last = firstDayOf(month + 1) - 1;
  const days: number[] = [];
  for (const { nth, kind, weekend } of wanted) {
    if (kind === 'day') {
      days.push(nth > 0 ? Math.min(first + nth - 1, last) : Math.max(last + nth + 1, first));
      continue;
    }
    let left = Math.abs(nth);
    for (let day = nth > 0 ? first : last; left > 0 && day >= first && day <= last; day += Math.sign(nth)) {
      const weekday = weekdayOf(day * DAY);
      const fits = typeof kind === 'number' ? weekday === kind : !weekend?.includes(weekday);
      if (fits && !(kind === 'business day' && isExcepted(day)) && --left === 0) days.push(day);
    }
  }
  return days.length > 1 ? days.sort((a, b) => a - b) : days;
}

function readMonthDay(text: string): MonthDay | undefined {
  const [, digits, word, last, noun = 'day'] = MONTH_DAY.exec(text) ?? [];
  if (!(digits ?? word ?? last)) return undefined;
  const count = word ? ORDINALS.indexOf(word) + 1 : Number(digits ?? 1);
  const kind = kindOf(noun);
  const most = kind === 'day' ? 31 : typeof kind === 'number' ? 5 : 27;
  return kind !== undefined && count >= 1 && count <= most ? { nth: last ? -count : count, kind } : undefined;
}

function kindOf(noun: string): MonthDay['kind'] | undefined {
  if (noun === 'day' || noun === 'weekday') return noun;
  if (/^(business|working|work)[ -]?day$/.test(noun)) return 'business day';
  const days = readWeekdays(noun);
  return days?.length === 1 ? days[0] : undefined;
}

/** "first", "2nd", "last", "3rd to last". */
export function placeOf(nth: number): string {
  return nth === 1 ? 'first' : nth === -1 ? 'last' : nth > 0 ? ordinal(nth) : `${ordinal(-nth)} to last`;
}

function monthDayText({ nth, kind }: MonthDay): string {
  if (kind === 'day' && nth > 0) return ordinal(nth);
  return `${placeOf(nth)} ${typeof kind === 'number' ? weekdaysInWords([kind]) : kind}`;
}

function inOrder(a: MonthDay, b: MonthDay): number {
  return ((a.nth + 100) % 100) - ((b.nth + 100) % 100) || (String(a.kind) < String(b.kind) ? -1 : 1);
}
