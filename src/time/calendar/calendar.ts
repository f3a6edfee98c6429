import type { DateTime } from 'luxon';
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { parseWeekend, USUAL_WEEKEND, weekdaysInWords } from '../typed/weekdays.js';
import { type Exceptions, parseExcept } from './except.js';
import { type On, onText, parseOn } from './on.js';
import { parseStated, type Stated, statedText } from './stated.js';

/** The options that take days out of a schedule. */
export interface ExceptOptions {
  /**
   * Days with no run: `'2027-12-24'`, `'2027-12-24..2027-12-31'`, `'12-25'` (each year), `'weekends'`,
   * `'holidays:DE-BY'`, or the path of an `.ics` file.
   */
  except?: string | readonly string[];
  /** Moves a run on an excepted day to the next or previous open day, instead of dropping the run. */
  shift?: 'next' | 'previous';
  /**
   * The weekend's days, such as `['Fri', 'Sat']`, for `'weekdays'`, `'weekends'` and business days. Default:
   * the setting `weekend`, or else Saturday and Sunday.
   */
  weekend?: string | readonly string[];
}

/** The options that fit a schedule to a calendar. Dates and times are read in the event's zone. */
export interface CalendarOptions extends ExceptOptions {
  /** The first moment that may be due. `every` counts its period from it. */
  startAt?: string | Date | DateTime;
  /** The last moment that may be due. A date with no time includes that whole day. */
  endAt?: string | Date | DateTime;
  /** At most this many runs in all, across restarts. */
  limit?: number;
  /**
   * The days to run on: `'weekdays'`, `'Mon-Fri'` or `['Mon', 'Wed']`. With a period of months: `15`,
   * `[1, 15]`, `'last'`, `'2nd Tuesday'` or `'last business day'`.
   */
  on?: string | number | readonly (string | number)[];
}

const CALENDAR_OPTIONS = ['on', 'except', 'shift', 'weekend', 'startAt', 'endAt', 'limit'] as const;

/** The calendar options in their canonical spelling. */
export type SpelledOptions = CalendarOptions & { on?: string; weekend?: string; except?: string[] };

export interface Calendar {
  on: On | undefined;
  except: Exceptions | undefined;
  shift: CalendarOptions['shift'];
  startAt: Stated | undefined;
  endAt: Stated | undefined;
  limit: number | undefined;
  /** The canonical text, appended to the schedule's text: "; on the 15th; except weekends; shift next". */
  text: string;
}

/** The calendar options among `options`, if there are any. */
export function calendarOptionsOf(options: CalendarOptions): CalendarOptions | undefined {
  let found: Record<string, unknown> | undefined;
  for (const name of CALENDAR_OPTIONS)
    if (options[name] !== undefined) found = { ...found, [name]: options[name] };
  return found;
}

/** Returns undefined if no option has an effect. Packages and files are looked for from `folder`. */
export function parseCalendar(options: CalendarOptions, folder?: string): Calendar | undefined {
  if (!calendarOptionsOf(options)) return undefined;
  const read = <T>(name: keyof CalendarOptions, parse: (given: unknown, name: string) => T) =>
    options[name] === undefined ? undefined : parse(options[name], name);
  const shift = read('shift', parseShift);
  if (shift && options.except === undefined) {
    throw new FailedToParse(
      `shift moves runs off the days in "except". Add that, like except: ['weekends'].`,
    );
  }
  const weekend = parseWeekend(options.weekend);
  const [on, limit] = [read('on', (given) => parseOn(given, weekend)), read('limit', parseLimit)];
  const [startAt, endAt] = [read('startAt', parseStated), read('endAt', parseStated)];
  const except = read('except', (given) => parseExcept(given, folder ?? process.cwd(), weekend));
  const clauses = [
    on && `on ${onText(on)}`,
    // Only days of the month need this clause, since the other options spell out their weekdays.
    weekend !== USUAL_WEEKEND &&
      on?.monthDays?.some((day) => day.weekend) &&
      `weekend ${weekdaysInWords(weekend)}`,
    except && `except ${except.text}`,
    except && shift && `shift ${shift}`,
    startAt && `from ${statedText(startAt).replace(/ 00:00$/, '')}`,
    endAt && `until ${statedText(endAt)}`,
    limit && `limit ${limit}`,
  ];
  const text = clauses.map((clause) => (clause ? `; ${clause}` : '')).join('');
  return text ? { on, except, shift, startAt, endAt, limit, text } : undefined;
}

/** Splits a schedule's `text` into the base schedule's text and the calendar options. */
export function splitCalendar(text: string): [string, SpelledOptions] {
  const partsOf = (list: string, separator: string) =>
    list
      .match(new RegExp(`(?:"(?:[^"\\\\]|\\\\.)*"|(?!${separator} ).)+`, 'g'))
      ?.map((part) => part.replace(/^ /, '')) ?? [];
  const [own = '', ...clauses] = partsOf(text, ';');
  const { on, weekend, except, shift, from, until, limit } = Object.fromEntries(
    clauses.map((clause) => clause.split(/ (.*)/, 2)),
  );
  const items =
    except && partsOf(except, ',').map((item) => (item.startsWith('"') ? JSON.parse(item) : item));
  return [
    own,
    { on, weekend, except: items, shift, startAt: from, endAt: until, limit: limit && Number(limit) },
  ];
}

function parseShift(given: unknown): Calendar['shift'] {
  const shift = typeof given === 'string' ? given.trim().toLowerCase() : given;
  if (shift === 'next' || shift === 'previous') return shift;
  throw new FailedToParse(`shift cannot be ${quote(given)}. Write "next" or "previous".`);
}

function parseLimit(given: unknown): number {
  if (Number.isSafeInteger(given) && (given as number) >= 1) return given as number;
  throw new FailedToParse(`limit must be a whole number, 1 or more, not ${quote(given)}.`);
}
