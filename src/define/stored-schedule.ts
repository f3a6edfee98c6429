import type { ScheduleRecord } from '../store/records.js';
import { calendarOptionsOf } from '../time/calendar/calendar.js';
import { isCalendarFile } from '../time/calendar/except.js';
import { monthsInWords } from '../time/calendar/monthly.js';
import { timeIn } from '../time/calendar/once.js';
import { refuseDoubtfulDays } from '../time/calendar/warnings.js';
import { monthsIn, type Period, parseDuration, parsePeriod, periodInWords } from '../time/period.js';
import { joinLines } from '../time/recurrence/rule-set.js';
import { firstDue, type Schedule } from '../time/schedule.js';
import { refuseAmbiguous } from '../time/typed/ambiguous.js';
import { END_OF_TIME, iso } from '../time/units.js';
import { type OneOff, parseWhen, type When } from '../time/when.js';
import { zoneNamed } from '../time/zone.js';
import { FailedToParse, inField, NoHandlerDefined, UsageError } from '../util/errors.js';
import { quote, suggest } from '../util/text.js';
import type { Declarations } from './declarations.js';
import type { DeclaredEvent } from './declared-event.js';
import { NO_LIMIT } from './limits.js';
import { asGiven, EVERY_READERS, type Options } from './options.js';
import type { Action, JobOptions } from './public-types.js';
import { readJob, readName, readOptions } from './readers.js';

interface Stored extends Omit<JobOptions, 'formerly' | 'schema' | 'keep'> {
  /** Setting the same id again replaces the schedule. */
  id: string;
  /** The name of a `job()` in the clock file, or any name if the file has a `handler()`. */
  job: string;
  /** Makes a new `every` without `at` wait one period, instead of running at once. */
  skipFirstRun?: boolean;
}

/** A schedule that lives in the store. It names a job of the clock file, and can never carry code. */
export type StoredSchedule = (When | OneOff<string>) & Stored;

/** What `schedules.set` takes. A one-off's time may be a Date, a DateTime, or a period from now (`in`). */
export type GivenSchedule =
  | ((When<string | readonly string[]> | OneOff) & { in?: never } & Stored)
  | (Omit<OneOff, 'at'> & { in: Period; at?: never; maxWait?: Period } & Stored);

const { if: _, formerly: _formerly, schema: _schema, keep: _keep, ...JSON_READERS } = EVERY_READERS;
const READERS = {
  ...JSON_READERS,
  id: readName,
  job: readName,
  cron: asGiven,
  rrule: asGiven,
  every: asGiven,
  in: asGiven,
  maxWait(): never {
    throw new UsageError('maxWait goes with "in", as in { in: "5m", maxWait: "1h" }.');
  },
};

/** Checks a stored schedule, and gives it as the store keeps it. */
export function recordOf(given: GivenSchedule, folder?: string, now = Date.now()): ScheduleRecord {
  try {
    const schedule = inField('in', () => withTime(withoutStatus(given), now));
    const { when, options } = read(schedule);
    const times = parseByField({ ...when, ...calendarOptionsOf(options) }, folder);
    refuseAmbiguous(given);
    // The weekend is a setting of the clock, so the checks that depend on it are left to the clock.
    refuseDoubtfulDays({}, times[0]);
    const { id, job, ...definition } = schedule;
    definition.rrule &&= joinLines(definition.rrule);
    if (definition.every !== undefined && typeof definition.every !== 'string') {
      const months = monthsIn(definition.every);
      definition.every = months ? monthsInWords(months) : periodInWords(parsePeriod(definition.every));
    }
    for (const option of ['catchUpWithin', 'timeout', 'jitter', 'startWithin', 'warnAfter'] as const) {
      definition[option] = asText(definition[option], option);
    }
    // A Duration does not survive JSON, so it is stored as text.
    const { backoff, rate } = options;
    const text = (ms: number) => `${ms}ms`;
    if (backoff && hasDuration(definition.backoff))
      definition.backoff = Array.isArray(backoff)
        ? backoff.map(text)
        : { from: text(backoff.from), to: text(backoff.to) };
    if (rate && hasDuration(definition.rate))
      definition.rate = rate.map((rule) => ({ ...rule, every: text(rule.every as number) }));
    if (options.concurrency?.some(({ max }) => max === NO_LIMIT))
      definition.concurrency = options.concurrency;
    const guess = Math.min(...times.map((one) => guessOf(one, options.skipFirstRun, now)));
    const masked = inField('job', () => readJob(job, 'job'));
    return {
      id: inField('id', () => readName(id, 'id')),
      job: masked,
      // If the name was masked, the definition keeps the original, which the action is called with.
      definition: JSON.stringify(masked === job ? definition : { job, ...definition }),
      guess,
    };
  } catch (error) {
    if (error instanceof UsageError && given?.id)
      error.message = `schedule ${quote(given.id)}: ${error.message}`;
    throw error;
  }
}

/** Estimates the first due time. It is only a guess, since the clock file may set another zone. */
function guessOf(schedule: Schedule, skipFirstRun: boolean | undefined, now: number): number {
  if (schedule.kind === 'reboot') return 0;
  return Math.min(
    schedule.kind === 'once' ? schedule.next(-1) : firstDue(schedule, now, skipFirstRun),
    END_OF_TIME,
  );
}

export function scheduleOf({ id, job, definition = '{}' }: ScheduleRecord): StoredSchedule {
  const schedule = JSON.parse(definition);
  return Object.assign(schedule, { id, job: schedule.job ?? job });
}

/** The events of a stored schedule. If the clock file lacks the job, they are marked `lacksAction`. */
export function eventsOf(record: ScheduleRecord, declarations: Declarations): DeclaredEvent[] {
  const schedule = scheduleOf(record);
  const { when, options } = read(schedule);
  const job = declarations.formerNames.present(record.job);
  const known = declarations.jobs.has(job) || declarations.handler;
  const written = job === record.job ? schedule.job : job;
  return declarations.define(written, when, options, known ? undefined : unknownJob(declarations), {
    stored: record.id,
    changed: record.changed,
    version: record.version,
    born: record.born,
    lacksAction: !known,
  });
}

/** A stored schedule's timing alone, and the options that bear on its first due time. */
export function timingOf(schedule: StoredSchedule): { when: When | OneOff; skipFirstRun?: boolean } {
  const { when, options } = read(withoutStatus(schedule));
  return { when: { ...when, ...calendarOptionsOf(options) }, skipFirstRun: options.skipFirstRun };
}

/** Removes the status fields that `get` adds, so that its result can be passed back to `set`. */
function withoutStatus<T extends object>(given: T): T {
  if (
    typeof given !== 'object' ||
    given === null ||
    !('next' in given && 'last' in given && 'paused' in given)
  )
    return given;
  const { next: _next, last: _last, paused: _paused, ...schedule } = given;
  return schedule as T;
}

/** Parses the schedule. If that fails, the error names the first field that makes it fail. */
function parseByField(when: When | OneOff, folder: string | undefined): Schedule[] {
  const parse = (some: object) => parseWhen(some as When, when.tz, '', folder);
  try {
    return parse(when);
  } catch (error) {
    const given = Object.entries(when).filter(([name, value]) => value !== undefined && name !== 'tz');
    const fails = (count: number) => {
      try {
        // A rule with no DTSTART cannot be parsed without `startAt`.
        const start = when.rrule === undefined ? {} : { startAt: when.startAt };
        return !parse({ ...start, ...Object.fromEntries(given.slice(0, count)) });
      } catch {
        return true;
      }
    };
    const [field] = given.find((_, index) => fails(index + 1)) ?? [];
    if (error instanceof UsageError) error.field ??= field;
    throw error;
  }
}

function read(schedule: StoredSchedule): { when: When | OneOff; options: Options } {
  const {
    id: _id,
    job: _job,
    cron,
    rrule,
    every,
    in: _in,
    maxWait: _maxWait,
    ...options
  } = readOptions(schedule, READERS, 'A stored schedule');
  const { at, tz, except } = options;
  const file = except && [except].flat().find(isCalendarFile);
  if (file)
    throw new UsageError(
      `except cannot name the file ${quote(file)} in a stored schedule. List its days instead.`,
      { field: 'except' },
    );
  if (rrule !== undefined) return { when: { rrule, cron, every, at, tz } as When, options };
  if (cron !== undefined) return { when: { cron, every, at, tz } as When, options };
  if (every !== undefined) return { when: { every, at, tz } as When, options };
  if (at !== undefined) return { when: { at, tz } as OneOff, options };
  throw new FailedToParse(
    'A schedule needs either "cron" or "every" or "rrule" or, to run once, "at" or "in".',
  );
}

/** Replaces `in` with the time that it means now, since the store keeps only `at`. */
function withTime(given: GivenSchedule, now: number): StoredSchedule {
  if (typeof given !== 'object' || given === null || !('in' in given) || given.in === undefined)
    return given as StoredSchedule;
  const { in: period, maxWait: _, ...rest } = given;
  if ((rest.at ?? rest.cron ?? rest.every ?? rest.rrule) !== undefined) {
    throw new UsageError(
      '"in" is the time of a one-off, so it cannot go with "at", "cron", "every" or "rrule". Take one out.',
    );
  }
  return {
    ...rest,
    at: iso(
      timeIn(
        period,
        now,
        inField('tz', () => zoneNamed(rest.tz)),
      ),
    ),
  };
}

function hasDuration(value: unknown): boolean {
  return (
    typeof value === 'object' &&
    value !== null &&
    ('isLuxonDuration' in value || Object.values(value).some(hasDuration))
  );
}

function asText(period: Period | undefined, option: string): string | undefined {
  return period === undefined || typeof period === 'string'
    ? period
    : `${parseDuration(period, option, 0)}ms`;
}

export function unknownJob({ jobs }: Declarations): Action {
  return (written) => {
    const job = readJob(written, 'job');
    const advice = suggest(job, jobs.keys()) || ` Add job(${quote(job)}, ...) to it.`;
    throw new NoHandlerDefined(`The clock file has no job ${quote(job)}.${advice}`);
  };
}
