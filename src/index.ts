import { Duration } from 'luxon';
import { ambient } from './api/ambient.js';
import { noteDeclared, noteUsed } from './api/startup/unstarted.js';
import type { Declarations } from './define/declarations.js';
import type {
  Action,
  AfterOptions,
  ArgsOf,
  Around,
  AtOptions,
  CronOptions,
  Event,
  EventArguments,
  EventListArguments,
  EveryOptions,
  Hooks,
  JobArguments,
  JobOptions,
  Settings,
} from './define/public-types.js';
import type { Schema } from './define/schema.js';
import type { Period } from './time/period.js';
import type { Moment } from './time/when.js';

export { type PostOptions, post } from './actions/post.js';
export { script } from './actions/script.js';
export { type CommandOptions, shell } from './actions/shell.js';
export type { BackfillOptions, BackfillResult } from './api/asking/backfills.js';
export { type Client, connect, type HistoryFilter } from './api/client.js';
export { Clock } from './api/clock.js';
export type { ScheduleFilter, ScheduleStatus, Schedules, SetOptions, WriteOptions } from './api/schedules.js';
export { describe, upcoming } from './api/upcoming.js';
export type { Alert } from './define/alert.js';
export type {
  Action,
  AfterOptions,
  Around,
  AtOptions,
  CronOptions,
  Event,
  EveryOptions,
  Hooks,
  JobOptions,
  Jobs,
  Limit,
  Logger,
  Run,
  Settings,
} from './define/public-types.js';
export { NoRetry, RetryAfter } from './define/retries.js';
export type { StoredSchedule } from './define/stored-schedule.js';
export type { ProcessStatus } from './status/processes.js';
export type { EventStatus, HistoryEntry, Status } from './status/status.js';
export type { Erased } from './store/erasure.js';
export type { Wait } from './store/register.js';
export type { Outcome, Parts } from './store/runs/run.js';
export type { Period } from './time/period.js';
export type { When } from './time/when.js';
export { FailedToParse, NoHandlerDefined, UsageError } from './util/errors.js';

/**
 * Adds one event for each time in `at`, and returns them. They share one overlap lock.
 *
 * @example every('1 day', 'digest.send', { at: ['08:00', '18:00'] })
 */
export function every(period: Period, ...rest: EventListArguments): Event[];
/**
 * Adds an event that is due every `period`, and returns it. Without `at`, a new event is due at once.
 *
 * @example every('1 day', 'reminders.send', { at: '01:30' }, () => sendReminders())
 */
export function every(period: Period, ...rest: EventArguments<EveryOptions>): Event;
export function every(period: Period, ...rest: unknown[]): Event | Event[] {
  return declaring().every(period, ...rest);
}

/**
 * Adds an event that is due when `expression` matches, and returns it. The expression has five fields, six
 * (seconds first) or seven (year last), or is a nickname such as `@daily`.
 *
 * @example cron('0 1 * * *', 'db.backup', { timeout: '2h' }, shell('./backup.sh'))
 */
export function cron(expression: string, ...rest: EventArguments<CronOptions>): Event {
  return declaring().cron(expression, ...rest);
}

/**
 * Adds an event that is due at each time of a recurrence rule (RFC 5545), and returns it. A rule with no
 * DTSTART counts from `startAt`.
 *
 * @example rrule('DTSTART;TZID=Europe/Berlin:20300108T090000 RRULE:FREQ=WEEKLY;INTERVAL=2', 'sprint.report')
 */
export function rrule(text: string | readonly string[], ...rest: EventArguments<CronOptions>): Event {
  return declaring().rrule(text, ...rest);
}

/**
 * Adds an event that is due once, and returns it. A time given as text is read in the event's zone. If the
 * time has passed when a clock first sees the event, the event does not run.
 *
 * @example at('2027-03-01 13:05', 'prices.raise', { tz: 'Europe/Berlin' }, () => raisePrices())
 */
export function at(time: Moment, ...rest: EventArguments<AtOptions>): Event {
  return declaring().at(time, ...rest);
}

/**
 * Adds an event that is due after each successful run of the job `first`, with that run's due time and args.
 * `after` is not a global, so import it.
 *
 * @example after('db.backup', 'db.upload', shell('./upload.sh'))
 */
export function after(
  first: string,
  job: string,
  ...rest: [options?: AfterOptions, action?: Action] | [action: Action]
): Event {
  return declaring().after(first, job, ...rest);
}

/** Sets the default action, for later events that have no action of their own. */
export function handler(action: Action): void {
  ambient.driver.declarations.handle(action);
}

/** Names an action whose args are checked, and typed, by a schema. */
export function job<Args>(
  name: string,
  options: JobOptions & { schema: Schema<Args> },
  action: Action<Args>,
): void;
/** Names an action, for later events, stored schedules and `trigger`. It takes precedence over `handler`. */
export function job<Name extends string>(name: Name, ...rest: JobArguments<ArgsOf<Name>>): void;
export function job(name: string, ...rest: unknown[]): void {
  ambient.driver.declarations.job(name, ...rest);
}

/** Changes the settings for the whole file. Pass an object, or a function that edits the settings. */
export function configure(settings: Settings | ((settings: Settings) => void)): void {
  ambient.driver.declarations.configure(settings);
}

/**
 * Adds a hook.
 *
 * @example on('error', (error, run) => tracker.report(error, { job: run?.job }))
 */
export function on<Name extends keyof Hooks>(hook: Name, listener: Required<Hooks>[Name]): void {
  ambient.driver.declarations.hooks.add(hook, listener);
}

/**
 * Wraps every attempt, in whichever process it runs. The wrapper that is declared first is the outermost.
 *
 * @example around((run, next) => db.transaction(() => next()))
 */
export function around(wrapper: Around): void {
  ambient.driver.declarations.hooks.wrap(wrapper);
}

/**
 * Starts the clock, with the entry script as its clock file. The default store is beside the script, and a
 * signal stops the clock. Resolves once the clock is ticking. Under the `clockwork` binary it does nothing.
 */
export async function run(): Promise<void> {
  noteUsed();
  if (ambient.host) return;
  // The code for signals and exit statuses stays out of programs that only import the client.
  const hosting = import('./api/host/entry-script.js').then(({ hostEntryScript }) => hostEntryScript());
  const host = {
    async stop() {
      await (await hosting).stop();
      if (ambient.host === host) ambient.host = undefined;
    },
  };
  ambient.host = host;
  await hosting;
}

/** Stops the clock: waits up to `grace` for the runs, calls the shutdown hooks, and releases the store. */
export async function stop(): Promise<void> {
  await Promise.all([ambient.host?.stop(), ambient.driver.stop()]);
}

/**
 * Does one tick as if it were `time`, waits for the runs that the tick started, and returns their events.
 * With a `time` and no store, state is kept in memory. With no `time`, a store is required.
 */
export function tick(time?: Moment): Promise<Event[]> {
  noteUsed();
  return ambient.driver.tick(time);
}

/** Forgets every event, job, hook and setting, and what `tick` has remembered. */
export function clear(): void {
  noteUsed();
  ambient.driver.clear();
}

/** `n` seconds, as a period. */
export function seconds(n: number): Duration {
  return Duration.fromObject({ seconds: n });
}

/** `n` minutes, as a period. */
export function minutes(n: number): Duration {
  return Duration.fromObject({ minutes: n });
}

/** `n` hours of real time, as a period. */
export function hours(n: number): Duration {
  return Duration.fromObject({ hours: n });
}

/** `n` calendar days in the event's zone, as a period. */
export function days(n: number): Duration {
  return Duration.fromObject({ days: n });
}

/** `n` calendar weeks in the event's zone, as a period. */
export function weeks(n: number): Duration {
  return Duration.fromObject({ weeks: n });
}

/** `n` calendar months, as a period. */
export function months(n: number): Duration {
  return Duration.fromObject({ months: n });
}

/** `n` calendar years, as a period. */
export function years(n: number): Duration {
  return Duration.fromObject({ years: n });
}

function declaring(): Declarations {
  if (!ambient.host) noteDeclared();
  return ambient.driver.declarations;
}
