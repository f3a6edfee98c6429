import { DateTime } from 'luxon';
import { FailedToParse, UsageError } from '../errors.js';
import { quote } from '../text.js';
import { parseAt } from './at.js';
import { parseCron } from './cron.js';
import { AtSchedule, IntervalSchedule } from './every.js';
import { type Period, parsePeriod } from './period.js';
import type { Schedule } from './schedule.js';
import { END_OF_TIME } from './units.js';
import { zoneNamed } from './zone.js';

/** A schedule as data: a cron expression, or a period with an optional time. */
export type When =
  | { cron: string; every?: never; at?: never; tz?: string }
  | { every: Period; at?: string | readonly string[]; cron?: never; tz?: string };

/** The schedules that `when` stands for: one, or one for each time in a list. */
export function parseWhen(when: When, tz = when.tz): Schedule[] {
  const zone = zoneNamed(tz);
  if ('cron' in when && when.every === undefined) {
    if (when.at === undefined) return [parseCron(when.cron, zone)];
    throw new FailedToParse('"at" goes with "every". Put the time in the cron expression instead.');
  }
  if (!('every' in when) || when.cron !== undefined) {
    throw new FailedToParse('A schedule needs either "cron" or "every", and not both.');
  }
  const period = parsePeriod(when.every);
  if (when.at === undefined) return [new IntervalSchedule(period, zone)];
  const times: readonly unknown[] = Array.isArray(when.at) ? when.at : [when.at];
  if (times.length === 0) throw new FailedToParse('at [] names no time. Add one, or leave "at" out.');
  return times.map((at) => new AtSchedule(period, parseAt(at), zone));
}

/** A moment in time: a Date, a luxon DateTime, or ISO 8601 text, read in the host's zone if it has none. */
export type Moment = Date | DateTime | string;

/** The milliseconds of a `Moment`. Text with no offset is read in `tz`. */
export function parseMoment(given: unknown, what: string, tz?: string): number {
  let time = Number.NaN;
  if (given instanceof Date || DateTime.isDateTime(given)) time = given.valueOf();
  if (typeof given === 'string') {
    const { zone } = zoneNamed(tz).dateTime(0);
    time = DateTime.fromISO(given.trim().replace(' ', 'T'), { zone }).valueOf();
  }
  if (time >= 0 && time < END_OF_TIME) return time;
  throw new UsageError(
    `${what} ${quote(given)} is not a time from 1970 to 9999. Write it like "2030-06-01" or "2030-06-01T09:00:00Z".`,
  );
}
