// Dates and times as users write them, before a zone turns them into instants.
import { DateTime } from 'luxon';
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { readAt } from '../at.js';
import { indexOfName, KINDS } from '../cron-field.js';
import { isTemporal } from '../typed/temporal.js';
import { DAY, END_OF_TIME, HOUR, iso, MINUTE, SECOND } from '../units.js';
import type { Zone } from '../zone.js';
import { dateText, dayOf, dayOn } from './days.js';

/** A whole day or a wall time in the event's zone, or an instant that is the same everywhere. */
export interface Stated {
  form: 'day' | 'wall' | 'instant';
  time: number;
}

const TIME = '(?:(?:t|,? (?:at )?)(?<time>.+))?$';
const DATE = '(?<date>\\d\\d?)(?:st|nd|rd|th|\\.)?';
const FORMS = [
  '(?<year>\\d{4})[-/.](?<month>\\d\\d?)[-/.](?<date>\\d\\d?)',
  `${DATE}[ -](?<month>[a-z]+)[.,]?[ -](?<year>\\d{4})`,
  `(?<month>[a-z]+)\\.? ${DATE},? (?<year>\\d{4})`,
].map((date) => new RegExp(`^${date}${TIME}`));
const ISO_TIME = /^(\d\d):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?(z|utc|([+-])([01]\d):?([0-5]\d)?)?$/;
/** The zone and calendar that Temporal appends. The zone is dropped, since the offset fixes the instant. */
const ANNOTATIONS = /(?<=[+-]\d\d:\d\d)\[[^\]=]+\]|\[u-ca=[\w-]+\]$/g;
const EXAMPLES = 'Write it like "2030-06-01" or "2030-06-01 09:00".';

export function parseStated(given: unknown, what: string, examples = EXAMPLES): Stated {
  const refusal = (reason: string) => new FailedToParse(`${what} ${quote(given)} ${reason}`);
  let stated: Stated | string | undefined;
  if (given instanceof Date || DateTime.isDateTime(given))
    stated = { form: 'instant', time: given.valueOf() };
  const text = isTemporal(given) ? String(given) : given;
  if (typeof text === 'string' && text.length <= 120)
    stated = readText(text.trim().toLowerCase().replace(/\s+/g, ' ').replace(ANNOTATIONS, ''));
  if (typeof stated === 'string') throw refusal(stated);
  if (!stated || Number.isNaN(stated.time)) throw refusal(`is not a date. ${examples}`);
  if (stated.time < 0 || stated.time >= END_OF_TIME)
    throw refusal('is not from 1970 to 9999. Check its year.');
  return stated;
}

/** The stated time's start, rounded up. Due times are whole seconds, and are never early. */
export function startOf({ form, time }: Stated, zone: Zone): number {
  return Math.ceil((form === 'instant' ? time : zone.instant(time)) / SECOND) * SECOND;
}

/** The stated time's last moment. For a whole day, that is the end of the day. */
export function endOf({ form, time }: Stated, zone: Zone): number {
  if (form === 'instant') return time;
  return form === 'day' ? zone.instant(time + DAY) - 1 : zone.instant(time);
}

/** The stated time as a wall time, even if a clock change skips it. */
export function wallOf(stated: Stated, zone: Zone): number {
  return stated.form === 'instant' ? zone.wall(startOf(stated, zone)) : stated.time;
}

/** The canonical spelling of a stated time, which `parseStated` reads back. */
export function statedText({ form, time }: Stated): string {
  if (form === 'day') return dateText(dayOf(time));
  return form === 'instant'
    ? iso(time)
    : iso(time)
        .replace('T', ' ')
        .replace(/(:00)?Z$/, '');
}

/** Returns the time, or a string that says what is wrong, or undefined if the form is unknown. */
function readText(text: string): Stated | string | undefined {
  const { year, month = '', date, time } = FORMS.map((form) => form.exec(text)).find(Boolean)?.groups ?? {};
  if (year === undefined) return adviceOnOrder(text);
  const number = /^\d/.test(month) ? Number(month) : indexOfName(KINDS.month.names, month) + 1;
  // Date.UTC would take the year 27 for 1927.
  const day = dayOn(Math.max(100, Number(year)), number, Number(date));
  if (day === undefined) return 'is a date that never comes. Check its day against its month.';
  return time === undefined ? { form: 'day', time: day * DAY } : withTime(day * DAY, time);
}

function withTime(midnight: number, text: string): Stated | undefined {
  const [, hour, minute, second = 0, offset, sign, hours = 0, minutes = 0] = ISO_TIME.exec(text) ?? [];
  if (Number(hour) < 24) {
    const wall =
      midnight + Number(hour) * HOUR + Number(minute) * MINUTE + Math.round(Number(second) * SECOND);
    if (!offset) return { form: 'wall', time: Math.ceil(wall / SECOND) * SECOND };
    const ahead = Number(hours) * HOUR + Number(minutes) * MINUTE;
    return { form: 'instant', time: sign === '-' ? wall + ahead : wall - ahead };
  }
  const at = readAt(text);
  if (at?.hour === undefined || at.minute === undefined || at.weekdays) return undefined;
  return { form: 'wall', time: midnight + at.hour * HOUR + at.minute * MINUTE + (at.second ?? 0) * SECOND };
}

/** A date with its year last is refused even where only one order fits, so that a list cannot mix the two. */
function adviceOnOrder(text: string): string | undefined {
  const [, first, second, year, rest] = /^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)( .*)?$/.exec(text) ?? [];
  if (year === undefined) return undefined;
  const full = Number(year.padStart(4, '20'));
  const days = new Set([
    dayOn(full, Number(first), Number(second)),
    dayOn(full, Number(second), Number(first)),
  ]);
  const readings = [...days].flatMap((day) => (day === undefined ? [] : quote(dateText(day) + (rest ?? ''))));
  if (readings.length === 0) return undefined;
  return `${readings.length > 1 ? 'has two readings' : 'needs its year first'}. Write ${readings.join(' or ')}.`;
}
