// The option `except`: the days that have no run.
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { weekdayOf } from '../pattern.js';
import { readWeekdays, USUAL_WEEKEND, weekdaysInWords } from '../typed/weekdays.js';
import { DAY } from '../units.js';
import type { Zone } from '../zone.js';
import {
  DAYS_SEARCHED,
  type DaySource,
  dateText,
  dayOf,
  dayOn,
  firstDayOf,
  monthOf,
  type Stretch,
} from './days.js';
import { publicHolidays } from './holidays.js';
import type { CalendarFile } from './ics.js';
import { calendarFile } from './ics.js';
import { parseStated } from './stated.js';

/** One item of `except`, with its canonical text. */
export interface Entry {
  text: string;
  source: DaySource;
  /** What the item names (a file, a place or weekdays), for use in warnings. */
  file?: CalendarFile;
  place?: string;
  weekdays?: number[];
}

const MOST_ENTRIES = 10_000;
const LONGEST_RANGE = 3660;
const MOST_SHARED = 1000;
const EXAMPLES =
  'Write it like "2030-12-24", "2030-12-24..2030-12-31", "12-25", "weekends", "holidays:DE-BY" or "closed.ics".';

export class Exceptions {
  readonly #days = new WeakMap<Zone, ExceptedDays>();

  constructor(
    /** The canonical text, with ", " between the items and each path in quotes. */
    readonly text: string,
    readonly entries: Entry[],
  ) {}

  in(zone: Zone): ExceptedDays {
    if (!this.#days.has(zone))
      this.#days.set(
        zone,
        new ExceptedDays(
          this.entries.map(({ source }) => source),
          zone,
        ),
      );
    return this.#days.get(zone) as ExceptedDays;
  }
}

/** Tells whether a day is excepted. It computes a whole year when a day of that year is first asked for. */
export class ExceptedDays {
  readonly #years = new Map<number, Uint8Array>();
  #first = 0;
  #recent: Uint8Array = new Uint8Array();

  constructor(
    readonly sources: DaySource[],
    readonly zone: Zone,
  ) {}

  readonly has = (day: number): boolean => {
    if (day < this.#first || day >= this.#first + this.#recent.length) {
      const year = Math.floor(monthOf(day) / 12);
      if (!this.#years.has(year) && this.sources.some((source) => source.surelyHas?.(day))) return true;
      this.#first = firstDayOf(year * 12);
      this.#recent = this.#years.get(year) ?? this.#survey(year, this.#first);
    }
    return this.#recent[day - this.#first] === 1;
  };

  /** The nearest day that is not excepted, from `day` on in the direction of `step`. */
  open(day: number, step: 1 | -1): number | undefined {
    for (let away = 0; away < DAYS_SEARCHED; away++)
      if (!this.has(day + away * step)) return day + away * step;
    return undefined;
  }

  #survey(year: number, start: number): Uint8Array {
    const days = new Uint8Array(firstDayOf(year * 12 + 12) - start);
    for (const source of this.sources) {
      for (const [first, last] of source(year, this.zone)) {
        days.fill(1, Math.max(0, first - start), Math.max(0, last - start + 1));
      }
    }
    this.#years.set(year, days);
    return days;
  }
}

const shared = new Map<string, Exceptions>();

/** Packages and files are looked for from `folder`. An empty list excepts nothing. */
export function parseExcept(given: unknown, folder: string, weekend = USUAL_WEEKEND): Exceptions | undefined {
  const list: unknown[] = Array.isArray(given) ? given : [given];
  if (list.length > MOST_ENTRIES)
    throw new FailedToParse('except has over 10,000 items. Use ranges, or an .ics file.');
  const entries = new Map(
    list.map((item) => entryOf(item, folder, weekend)).map((entry) => [entry.text, entry]),
  );
  if (entries.size === 0) return undefined;
  const text = [...entries.keys()].sort().join(', ');
  const exceptions = shared.get(text) ?? new Exceptions(text, [...entries.values()]);
  if (shared.size >= MOST_SHARED) shared.clear();
  // A list with a file is not cached, since the file may change.
  if (!list.some(isCalendarFile)) shared.set(text, exceptions);
  return exceptions;
}

export function isCalendarFile(item: unknown): boolean {
  return typeof item === 'string' && /\.(ics|ical|icalendar)$/i.test(item.trim());
}

function entryOf(item: unknown, folder: string, weekend: readonly number[]): Entry {
  const text = typeof item === 'string' && item.length <= 4096 ? item.trim() : '';
  if (/^(https?|webcal):/i.test(text)) {
    throw new FailedToParse(
      'except cannot fetch a URL. Save the calendar as an .ics file, and give its path.',
    );
  }
  if (isCalendarFile(text)) {
    const file = calendarFile(text, folder);
    return { text: JSON.stringify(text), source: file.source, file };
  }
  const [holidays, place = ''] = /^holidays?\s*(?::(.*))?$/i.exec(text) ?? [];
  if (holidays) {
    const code = place.trim().toUpperCase().replace(/[_./]/g, '-');
    return { text: `holidays:${code}`, source: publicHolidays(code, folder), place: code };
  }
  const weekdays = readWeekdays(text, weekend);
  if (weekdays) return weekly(weekdays, weekend);
  const ends = text.split(/\s*\.\.\.?\s*|\s+(?:to|[-–])\s+/);
  if (!text || ends.length > 2) throw new FailedToParse(`except ${quote(item)} is not a day. ${EXAMPLES}`);
  const [first = '', last = first] = ends;
  return ends.every((end) => /^\d\d?-\d\d?$/.test(end)) ? yearly(first, last) : dated(first, last);
}

function weekly(weekdays: number[], weekend: readonly number[]): Entry {
  return {
    weekdays,
    text:
      weekend === USUAL_WEEKEND && weekdays.join() === weekend.join()
        ? 'weekends'
        : weekdaysInWords(weekdays),
    source: (year) =>
      Array.from({ length: 366 }, (_, index) => firstDayOf(year * 12) + index)
        .filter((day) => weekdays.includes(weekdayOf(day * DAY)))
        .map((day) => [day, day]),
  };
}

function dated(...ends: [string, string]): Entry {
  const [first, last] = ends.map((end) => {
    const { form, time } = parseStated(end, 'except', EXAMPLES);
    if (form === 'day') return dayOf(time);
    throw new FailedToParse(
      `except ${quote(end)} has a time, and only whole days are excepted. Write its date alone.`,
    );
  }) as Stretch;
  const text = rangeText(dateText(first), dateText(last));
  if (last < first) throw new FailedToParse(`except ${quote(text)} ends before it starts. Swap its dates.`);
  if (last - first > LONGEST_RANGE) {
    throw new FailedToParse(`except ${quote(text)} is over ten years long. Use startAt or endAt instead.`);
  }
  return { text, source: () => [[first, last]] };
}

/** "12-25", or "12-24..01-02", which goes on into the next year. */
function yearly(...ends: [string, string]): Entry {
  const [first, last] = ends.map((end) => {
    const [month = 0, date = 0] = end.split('-').map(Number);
    const day = dayOn(2000, month, date);
    if (day !== undefined) return dateText(day).slice(5);
    throw new FailedToParse(
      `except ${quote(end)} is a date that never comes. Write the month first, like "12-25".`,
    );
  }) as [string, string];
  const dayIn = (year: number, end: string) => dayOn(year, Number(end.slice(0, 2)), Number(end.slice(3)));
  // Only 29 February can be missing.
  const stretchFrom = (year: number): Stretch => {
    const endYear = last < first ? year + 1 : year;
    return [
      dayIn(year, first) ?? firstDayOf(year * 12 + 2),
      dayIn(endYear, last) ?? firstDayOf(endYear * 12 + 2) - 1,
    ];
  };
  return { text: rangeText(first, last), source: (year) => [stretchFrom(year - 1), stretchFrom(year)] };
}

function rangeText(first: string, last: string): string {
  return first === last ? first : `${first}..${last}`;
}
