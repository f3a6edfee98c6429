import type { DateTime } from 'luxon';
import type { Outcome, Parts } from '../store/runs/run.js';
import type { CalendarOptions, ExceptOptions } from '../time/calendar/calendar.js';
import type { Period } from '../time/period.js';
import type { Alert } from './alert.js';
import type { Schema } from './schema.js';

/** A method of `run.log`. As in pino, it takes a message, or an object of fields and then a message. */
export interface LogMethod {
  (message: string): void;
  (fields: object, message?: string): void;
}

/** Writes to the clock's log, with the job and the run's id attached. */
export interface RunLog {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** A pino logger, or anything else with these three methods, such as `console`. */
export interface Logger {
  info(message: string): unknown;
  warn(message: string): unknown;
  error(message: string): unknown;
}

/** One due time of one event, as its action and the hooks see it. */
// biome-ignore lint/suspicious/noExplicitAny: args come back from JSON, and the action names their shape
export interface Run<Args = any> {
  /** The run's id, which is the same for every attempt. Use it as an idempotency key. */
  readonly id: string;
  /** The job's name. */
  readonly job: string;
  /** When the run was due, in the event's zone. Lateness and jitter do not change this time. */
  readonly due: DateTime;
  /** The number of this attempt, starting at 1. */
  readonly attempt: number;
  /** True when no retry is left. The clock always sets it; a `Run` made by hand may leave it out. */
  readonly lastAttempt?: boolean;
  /** The event's `args`. */
  readonly args: Args;
  /**
   * Aborts on a timeout or a cancel, when the grace period ends, when a later run replaces this run, or when
   * the process is cut off.
   */
  readonly signal: AbortSignal;
  /** Writes to the clock's log. The last 8 KB are kept with the run. */
  readonly log: RunLog;
  /** The data that this attempt, or an earlier attempt, last passed to `save`. */
  readonly saved?: Saved;
  /** In an `after()` run: how the parts of the run that it follows ended, if that run had parts. */
  readonly parts?: Parts | undefined;
  /**
   * Adds one part for each item of `argsList`. A part is a run of `job` with the item as its args. The parts
   * are recorded, all or none, when this run succeeds.
   */
  fanOut<Name extends string>(job: Name, argsList: readonly NoInfer<ArgsOf<Name, unknown>>[]): void;
  /** Stores up to 64 KB of JSON with the run, at once. It rejects if the attempt has already ended. */
  save(data: unknown): Promise<void>;
  /** Returns this event's last successful run, or `undefined` if there is none. */
  previous(): Promise<{ due: DateTime; finished: DateTime; saved: Saved } | undefined>;
}

// biome-ignore lint/suspicious/noExplicitAny: it comes back from JSON, and the action knows its shape
type Saved = any;

export interface AfterOptions extends JobOptions {
  /** Makes the event due whether or not the run that it follows, and that run's parts, succeeded. */
  always?: boolean;
}

/** The function that an event calls. Its promise is awaited, and a throw or rejection fails the attempt. */
export type Action<Args = Run['args']> = (job: string, run: Run<Args>) => unknown;

/**
 * Maps each job's name to the type of its args. Add your jobs to this interface, and TypeScript checks their
 * args in `job()`, `schedules.set` and `trigger`.
 *
 * @example declare module 'clockwork' { interface Jobs { 'trial.end': { account: number } } }
 */
// biome-ignore lint/suspicious/noEmptyInterface: applications add to it
export interface Jobs {}

/** The args of the job `Name`, or `Otherwise` if it is not in `Jobs`. */
export type ArgsOf<Name, Otherwise = Run['args']> = Name extends keyof Jobs ? Jobs[Name] : Otherwise;

/** Wraps an attempt. `next` calls the inner wrappers and the action. A throw fails the attempt. */
export type Around = (run: Run, next: () => Promise<unknown>) => unknown;

/** A job on a schedule, as `every`, `cron` and `tick` return it. */
export interface Event {
  /** The job's name. */
  readonly job: string;
  /** The latest due time that was run, whether or not the action threw. */
  readonly last: DateTime | null;
  /** The next due time, or null when there is none. */
  readonly next: DateTime | null;
}

/** Options that an event, a `job()` and `configure()` may each set, in that order of precedence. */
export interface Policy {
  /** The time zone, such as `'Europe/Berlin'`, `'UTC'`, `'EST'` or `'UTC+2'`. Default: the host's zone. */
  tz?: string;
  /**
   * What happens when a run is due while the previous run is still going: `'skip'` (the default), `'wait'`
   * (one run waits), `'allow'` or `'replace'`.
   */
  overlap?: 'skip' | 'wait' | 'allow' | 'replace';
  /** Which missed due times to run: `'latest'` (the default), `'all'` (the newest 1,000) or `'skip'`. */
  catchUp?: 'latest' | 'all' | 'skip';
  /** Due times older than this are recorded as missed, and not run. */
  catchUpWithin?: Period;
  /** The time limit of an attempt. When it passes, `run.signal` aborts and a child process is killed. */
  timeout?: Period;
  /**
   * How many more attempts follow a failure, a timeout or a crash. Default: 0. Without `backoff`, the wait
   * between attempts doubles from 1 second up to 5 minutes.
   */
  retries?: number;
  /**
   * The wait between attempts: one period, a list of periods whose last item repeats, or a range in which the
   * wait doubles from `from` up to `to`, with jitter.
   */
  backoff?: Period | readonly Period[] | { from: Period; to: Period };
  /** A run that has not begun this long after its due time is recorded as missed. */
  startWithin?: Period;
  /** Sends a `stuck` alert if a run is not over this long after its due time. The run goes on. */
  warnAfter?: Period;
  /** Sends no `failed` alert until this many runs in a row have failed. Default: 1. */
  alertAfter?: number;
  /** Delays each start by up to this period. An event always gets the same delay. */
  jitter?: Period;
  /** Calls the action in a child process that loads the same clock file, so a timeout can kill it. */
  isolate?: boolean;
  /** With `workers`: only workers started with this `--queue` take the job. Default: `'default'`. */
  queue?: string;
}

/** A limit on a job's attempts, which holds across all workers. */
export interface Limit {
  max: number;
  /** A field of the args, such as `'account'` or `'user.id'`. Each value of it is limited separately. */
  per?: string;
  /** All the jobs that name the group share the limit. */
  group?: string;
}

/** The options of `job()`: defaults for the events and stored schedules that name the job. */
export interface JobOptions extends Policy {
  /** How many attempts may run at once. Other attempts wait. Default: 10. `Infinity` means no limit. */
  concurrency?: number | Limit | readonly (number | Limit)[];
  /** Lets at most `max` attempts begin in any window of the length `every`. */
  rate?: (Limit & { every: Period }) | readonly (Limit & { every: Period })[];
  /** JSON of up to 64 KB, handed to the action as `run.args`. */
  args?: unknown;
  /** The job's earlier name or names. The job keeps its place in its schedule, its history and its pause. */
  formerly?: string | readonly string[];
  /** How much of this job's history to keep, overriding the setting. Failed one-offs are pruned too. */
  keep?: { for?: Period; runs?: number };
  /** A URL to ping at each start, success and failure, with the Healthchecks protocol. */
  ping?: string;
  /**
   * A Standard Schema for the args, such as one from zod or valibot. `run.args` is the schema's output.
   * Invalid args fail the run, with no retry.
   */
  schema?: Schema;
}

/** The options of `cron()` and `rrule()`. */
export interface CronOptions extends JobOptions, CalendarOptions {
  /** Called once for each due time. If it returns false, that time is passed over and leaves no record. */
  if?: (due: DateTime) => boolean | Promise<boolean>;
}

export interface AtOptions extends JobOptions, ExceptOptions, Pick<CronOptions, 'if'> {}

export interface EveryOptions extends CronOptions {
  /** The time, like `'01:30'`, `'**:30'`, `'Monday 16:20'` or `'4:30pm'`. A list makes one event per time. */
  at?: string | readonly string[];
  /** Makes a new event without `at` wait one period, instead of running at once. */
  skipFirstRun?: boolean;
}

/** The arguments after the schedule in `every`, `cron` and `at`. Each is optional. */
export type EventArguments<Options> =
  | [job?: string, options?: Options, action?: Action]
  | [job: string, action: Action]
  | [options: Options, action?: Action]
  | [action: Action];

/** The arguments after the period in `every`, when the option `at` is a list. */
export type EventListArguments =
  | [job: string, options: EveryOptions & { at: readonly string[] }, action?: Action]
  | [options: EveryOptions & { at: readonly string[] }, action?: Action];

/** The arguments after the name in `job`. */
export type JobArguments<Args = Run['args']> =
  [action: Action<Args>] | [options: JobOptions | undefined, action: Action<Args>];

/** The settings of `configure()` and `new Clock()`. Flags and `CLOCKWORK_*` variables override them. */
export interface Settings extends Policy {
  /** The weekend's days, for `'weekdays'`, `'weekends'` and business days. Default: `['Sat', 'Sun']`. */
  weekend?: string | readonly string[];
  /** Takes the place of the built-in log. */
  logger?: Logger;
  /** The longest sleep between ticks. It does not delay the start of any event. Default: `'1s'`. */
  sleepTimeout?: Period;
  /** How many runs may go at once in the whole clock. Other runs wait. Default: ten of each job. */
  concurrency?: number;
  /** How long a stopping clock waits for its runs. Default: `'25s'`. */
  grace?: Period;
  /** Where the clock keeps its state: `'memory'`, the path of an SQLite file, or a `postgres://` URL. */
  store?: string;
  /** On SQLite, makes this clock wait until the running clock stops. On PostgreSQL a clock always waits. */
  standby?: boolean;
  /** The clock's name. Each name has separate state in a store. Default: the clock file's name. */
  name?: string;
  /** On PostgreSQL, how long the leader may be silent before another clock takes over. Default: `'5s'`. */
  lease?: Period;
  /** How much history each event keeps. Default: `{ for: '30d', runs: 1000 }`. */
  keep?: { for?: Period; runs?: number };
  /** Serves health, metrics and the status page on `port` or `'host:port'`. */
  http?: number | string;
  /**
   * Lets the status page and HTTP requests run, retry, pause and resume jobs. On any address but loopback,
   * this needs `CLOCKWORK_HTTP_PASSWORD`.
   */
  httpControl?: boolean;
  /**
   * The broker that carries runs to workers: a `redis://` URL for BullMQ, or a `postgres://` URL for pg-boss.
   * The clock then only schedules, and `clockwork work` runs the actions.
   */
  workers?: string;
  /** Where alerts go: a webhook's URL (Slack, Discord, Teams, ntfy or any other), or `smtp://…?to=…`. */
  notify?: string | readonly string[];
}

/** The hooks that `on()` takes. Each may be async. If a hook throws, the clock logs it and goes on. */
export interface Hooks {
  /** Called before each tick. Return exactly `false` to skip the tick. Due runs then stay due. */
  beforeTick: () => unknown;
  /** Called once a tick has started its runs. */
  afterTick: () => unknown;
  /** Called before each attempt. Return exactly `false` to record the run as skipped. */
  beforeRun: (run: Run) => unknown;
  /** Called after each attempt, unless `beforeRun` returned `false`. */
  afterRun: (run: Run, outcome: Outcome) => unknown;
  /** Called when an attempt fails or times out. For an error outside any run, `run` is undefined. */
  error: (error: Error, run?: Run) => unknown;
  /** Called when a job needs attention or recovers. Each alert arrives at least once, even after a crash. */
  alert?: (alert: Alert) => unknown;
  /** Called when the runs have ended and the clock is about to stop. */
  shutdown: () => unknown;
}
