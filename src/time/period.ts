import { Duration } from 'luxon';
import { FailedToParse } from '../util/errors.js';
import { quote } from '../util/text.js';
import { isTemporal } from './typed/temporal.js';
import { termsOfText, twoMeanings } from './typed/terms.js';
import { DAY, HOUR, MINUTE, SECOND, WEEK } from './units.js';

type Unit = 'second' | 'minute' | 'hour' | 'day' | 'week' | 'month' | 'year' | 'millisecond';

/** A length of time: `'10s'`, `'1h30m'`, `'1 day'`, `'hourly'`, a luxon Duration, or `{ minutes: 3 }`. */
export type Period = string | Duration | { [unit in Unit | `${Unit}s`]?: number };

/** Calendar days, and real time on top of them. */
export interface Length {
  days: number;
  ms: number;
}

const CALENDAR = /^(mo|mos|months?|quarters?|y|yrs?|years?)$/;
const UNITS: [RegExp, number][] = [
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, WEEK],
  [/^(ms|milliseconds?)$/, 1],
];
const LONGEST = 36_525 * DAY;
const EXAMPLES = 'Write it like "10s", "1h30m" or "1 day".';

/** The period of `every`: whole seconds, at least one. */
export function parsePeriod(given: unknown): Length {
  const length = parseLength(given, 'period');
  if (length.ms % SECOND !== 0 || totalOf(length) < SECOND) {
    throw refusal('period', given, `is not a whole number of seconds, at least one. ${EXAMPLES}`);
  }
  return length;
}

/** How many calendar months a period is, if it is in months, quarters or years. */
export function monthsIn(given: unknown, what = 'period'): number | undefined {
  const terms = termsOf(given, what);
  if (!terms.some(([unit]) => CALENDAR.test(unit))) return undefined;
  let months = 0;
  for (const [unit, count] of terms) {
    if (typeof count !== 'number' || !(count >= 0)) throw notAPeriod(what, given);
    if (!CALENDAR.test(unit))
      throw refusal(what, given, 'mixes months with shorter units. Write one or the other.');
    months += count * (unit.startsWith('y') ? 12 : unit.startsWith('q') ? 3 : 1);
  }
  if (months > 1200) throw refusal(what, given, 'is over 100 years. Make it shorter.');
  if (Number.isInteger(months) && months >= 1) return months;
  throw refusal(
    what,
    given,
    'is not a whole number of months, at least one. Write it like "1 month" or "2 weeks".',
  );
}

/** The milliseconds of an option such as `timeout`, which may be under a second. */
export function parseDuration(given: unknown, option: string, least = 1): number {
  const ms = totalOf(parseLength(given, option));
  if (ms < least) throw refusal(option, given, `is too short. Make it at least "${least}ms".`);
  return ms;
}

export function totalOf({ days, ms }: Length): number {
  return days * DAY + ms;
}

/** "1 day", "45 seconds", "1 hour 30 minutes": a period that `parsePeriod` reads back. */
export function periodInWords({ days, ms }: Length): string {
  const counts: [number, string][] = [
    days % 7 === 0 ? [days / 7, 'week'] : [days, 'day'],
    [Math.floor(ms / HOUR), 'hour'],
    [Math.floor((ms % HOUR) / MINUTE), 'minute'],
    [(ms % MINUTE) / SECOND, 'second'],
  ];
  return counts
    .filter(([count]) => count > 0)
    .map(([count, unit]) => `${count} ${unit}${count === 1 ? '' : 's'}`)
    .join(' ');
}

export function parseLength(given: unknown, what: string): Length {
  let days = 0;
  let ms = 0;
  let hasMonths = false;
  for (const [unit, count] of termsOf(given, what)) {
    if (typeof count !== 'number' || !(count >= 0)) throw notAPeriod(what, given);
    hasMonths ||= CALENDAR.test(unit);
    const size = CALENDAR.test(unit) ? usualLength(unit) : UNITS.find(([names]) => names.test(unit))?.[1];
    if (!size) throw notAPeriod(what, given);
    if (size >= DAY) days += (count * size) / DAY;
    else ms += count * size;
  }
  const length = { days: Math.floor(days), ms: Math.round(ms + (days % 1) * DAY) };
  if (!(totalOf(length) <= LONGEST)) throw refusal(what, given, 'is over 100 years. Make it shorter.');
  if (!hasMonths) return length;
  const inDays = `"${Math.max(1, length.days)}d"`;
  throw refusal(
    what,
    given,
    `is not a fixed length, since months and years differ. Write it in days, like ${inDays}.`,
  );
}

function usualLength(unit: string): number {
  return (unit.startsWith('y') ? 365 : unit.startsWith('q') ? 90 : 30) * DAY;
}

function termsOf(given: unknown, what: string): [string, unknown][] {
  if (typeof given === 'number' || (typeof given === 'string' && /^\d+(\.\d+)?$/.test(given.trim()))) {
    const advice = unitAdvice(Number(given), what === 'period' ? SECOND : 1);
    throw refusal(what, given, `has no unit, and could mean seconds or milliseconds. ${advice}`);
  }
  let terms: [string, unknown][] = [];
  if (Duration.isDuration(given)) terms = Object.entries(given.toObject()).filter(([, count]) => count !== 0);
  else if (isTemporal(given, /^Temporal\.Duration$/)) terms = termsOfText(String(given));
  else if (typeof given === 'object' && given !== null) terms = Object.entries(given);
  else if (typeof given === 'string' && given.length <= 200) terms = termsOfText(given);
  if (terms.length === 0) throw notAPeriod(what, given);
  return terms;
}

/** Suggests units for a bare number, but only those that give a valid multiple of `grain`. */
function unitAdvice(count: number, grain: number): string {
  const forms = Object.entries({ s: count * SECOND, ms: count })
    .filter(([, ms]) => ms > 0 && ms % grain === 0 && ms <= LONGEST)
    .map(([unit]) => `"${count}${unit}"`);
  return forms.length > 0 ? `Write it like ${forms.join(' or ')}.` : EXAMPLES;
}

function notAPeriod(what: string, given: unknown): FailedToParse {
  const meanings = typeof given === 'string' && twoMeanings(given)?.map(quote).join(' or ');
  if (meanings) return refusal(what, given, `has more than one meaning. Write ${meanings}.`);
  return refusal(what, given, `is not a length of time. ${EXAMPLES}`);
}

function refusal(what: string, given: unknown, reason: string): FailedToParse {
  return new FailedToParse(
    `${what} ${quote(Duration.isDuration(given) ? given.toObject() : given)} ${reason}`,
  );
}
