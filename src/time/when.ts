import { DateTime } from 'luxon';
import { FailedToParse, UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { type At, parseAt } from './at.js';
import { type CalendarOptions, type ExceptOptions, parseCalendar } from './calendar/calendar.js';
import { withCalendar } from './calendar/calendar-schedule.js';
import { MonthlySchedule } from './calendar/monthly.js';
import { OnceSchedule } from './calendar/once.js';
import { parseStated } from './calendar/stated.js';
import { parseCron } from './cron.js';
import { AtSchedule, IntervalSchedule, LaterInterval } from './every.js';
import { monthsIn, type Period, parseDuration, parsePeriod } from './period.js';
import { ruleSchedule } from './recurrence/rule-schedule.js';
import { parseRuleSet } from './recurrence/rule-set.js';
import type { Schedule } from './schedule.js';
import { refuseCapitalM } from './typed/ambiguous.js';
import { periodIn, splitZone, withPicks } from './typed/dialects.js';
import { pointerFrom } from './typed/pointers.js';
import { isTemporal, type TemporalTime } from './typed/temporal.js';
import { parseWeekend } from './typed/weekdays.js';
import { END_OF_TIME } from './units.js';
import { type Zone, zoneNamed } from './zone.js';

/** A schedule as data: a cron expression, a recurrence rule, or a period with an optional time. */
export type When<Rule = string> = CalendarOptions &
  (
    | { cron: string; every?: never; at?: never; rrule?: never; tz?: string }
    | { rrule: Rule; cron?: never; every?: never; at?: never; tz?: string }
    | { every: Period; at?: string | readonly string[]; cron?: never; rrule?: never; tz?: string }
  );

/** A one-off as data: its time, with neither a cron expression nor a period. */
export type OneOff<Time = Moment> = ExceptOptions & {
  at: Time;
  cron?: never;
  rrule?: never;
  every?: never;
  tz?: string;
};

const MOST_SHARED = 50_000;
const parsed = {
  cron: new WeakMap<Zone, Map<string, Schedule>>(),
  every: new WeakMap<Zone, Map<string, Schedule>>(),
};

/**
 * Parses `when` into one schedule, or one for each time in a list. `job` seeds the values of "H". The files
 * and packages of `except` are looked for from `folder`.
 */
export function parseWhen(when: When | OneOff, tz = when.tz, job = '', folder?: string): Schedule[] {
  try {
    const schedules = isOneOff(when) ? [oneOff(when, tz)] : schedulesOf(when, tz, job);
    const calendar = parseCalendar(when, folder);
    return calendar ? schedules.map((schedule) => withCalendar(schedule, calendar)) : schedules;
  } catch (error) {
    const pointer = error instanceof FailedToParse && pointerFrom(when);
    throw pointer ? new FailedToParse(pointer) : error;
  }
}

function isOneOff(when: When | OneOff): when is OneOff {
  return when.at !== undefined && !('cron' in when || 'every' in when || 'rrule' in when);
}

function oneOff({ at }: OneOff, tz: string | undefined): Schedule {
  const examples = 'Write it like "2030-06-01 09:00". For a run that repeats, use "every".';
  return new OnceSchedule(parseStated(at, 'at', examples), zoneNamed(tz));
}

function schedulesOf(when: When, tz: string | undefined, job: string): Schedule[] {
  if ('rrule' in when && (when.rrule !== undefined || !('cron' in when || 'every' in when)))
    return [ruleScheduleOf(when, tz)];
  const zone = zoneNamed(tz);
  if ('cron' in when && when.every === undefined) {
    if (when.at === undefined) return [cronSchedule(when, zone, job)];
    throw new FailedToParse('"at" goes with "every". Put the time in the cron expression instead.');
  }
  if (!('every' in when) || when.cron !== undefined) {
    throw new FailedToParse('A schedule needs either "cron" or "every", and not both.');
  }
  if (when.at === undefined) {
    return [shared(zone, 'every', when.every, () => everySchedule(when.every, undefined, zone))];
  }
  const times: readonly unknown[] = Array.isArray(when.at) ? when.at : [when.at];
  if (times.length === 0) throw new FailedToParse('at [] names no time. Add one, or leave "at" out.');
  const weekend = parseWeekend(when.weekend);
  return times.map((at) => everySchedule(when.every, parseAt(at, weekend), zone));
}

function ruleScheduleOf(when: When, tz: string | undefined): Schedule {
  if ((when.cron ?? when.every ?? when.at) !== undefined)
    throw new FailedToParse(
      '"rrule" says all of when, so it cannot go with "cron", "every" or "at". Take one out.',
    );
  const set = parseRuleSet(when.rrule, when.tz);
  return ruleSchedule(when.rrule as string, set, when.startAt, zoneNamed(set.tz === when.tz ? tz : set.tz));
}

/** The zone that a schedule's own text names, or else `tz`. */
export function zoneIn(
  { cron, rrule }: { cron?: unknown; rrule?: unknown },
  tz: string | undefined,
): string | undefined {
  if (rrule === undefined) return splitZone(cron, tz).tz;
  try {
    return parseRuleSet(rrule, tz).tz;
  } catch {
    // A bad rule is refused later, when the schedule is parsed and the error can say more.
    return tz;
  }
}

function everySchedule(period: unknown, at: At | undefined, zone: Zone): Schedule {
  const months = monthsIn(period);
  if (months) return new MonthlySchedule(months, at, zone);
  return at ? new AtSchedule(parsePeriod(period), at, zone) : new IntervalSchedule(parsePeriod(period), zone);
}

function cronSchedule(when: When, usual: Zone, job: string): Schedule {
  const { cron, tz } = splitZone(when.cron, when.tz);
  const zone = cron === when.cron ? usual : zoneNamed(tz);
  const text = withPicks(cron, job);
  return shared(zone, 'cron', text, () => {
    const period = periodIn(text);
    return period === undefined ? parseCron(text, zone) : new LaterInterval(parsePeriod(period), zone);
  });
}

/** Events with the same schedule text share one immutable schedule, which keeps a large clock small. */
function shared(zone: Zone, kind: 'cron' | 'every', text: unknown, parse: () => Schedule): Schedule {
  if (typeof text !== 'string') return parse();
  let known = parsed[kind].get(zone);
  if (!known || known.size >= MOST_SHARED) {
    known = new Map();
    parsed[kind].set(zone, known);
  }
  let schedule = known.get(text);
  if (!schedule) {
    schedule = parse();
    known.set(text, schedule);
  }
  return schedule;
}

/** A Date, a luxon DateTime, a Temporal value, or ISO 8601 text (by default in the host's zone). */
export type Moment = Date | DateTime | TemporalTime | string;

/** The milliseconds of a `Moment`. Text with no offset is read in `tz`. */
export function parseMoment(given: unknown, what: string, tz?: string): number {
  let time = Number.NaN;
  if (given instanceof Date || DateTime.isDateTime(given)) time = given.valueOf();
  if (typeof given === 'string' || isTemporal(given)) {
    const { zone } = zoneNamed(tz).dateTime(0);
    time = DateTime.fromISO(String(given).trim().replace(' ', 'T'), { zone }).valueOf();
  }
  if (time >= 0 && time < END_OF_TIME) return time;
  throw new UsageError(
    `${what} ${quote(given)} is not a time from 1970 to 9999. Write it like "2030-06-01" or "2030-06-01T09:00:00Z".`,
  );
}

/** Parses a `Moment`, or a period before `now` such as "2h". */
export function parseSince(given: unknown, what: string, now: number, tz?: string): number {
  if (typeof given !== 'string' || /^\s*\d{4}-/.test(given)) return parseMoment(given, what, tz);
  refuseCapitalM(given, what);
  return Math.max(0, now - parseDuration(given.replace(/ ago$/i, ''), what));
}

/** Tells a time from a period, for a value that may be either. */
export function isMoment(given: unknown): boolean {
  return (
    given instanceof Date ||
    DateTime.isDateTime(given) ||
    isTemporal(given) ||
    (typeof given === 'string' && /^\s*\d{4}-/.test(given))
  );
}
