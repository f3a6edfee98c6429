import type { DateTime } from 'luxon';
import type { Outcome, Parts } from '../store/runs/run.js';
import type { CalendarOptions, ExceptOptions } from '../time/calendar/calendar.js';
import type { Period } from '../time/period.js';
import type { Alert } from './alert.js';
import type { Schema } from './schema.js';

/** One method of a run's logger: a message, with or without fields before it, as in pino. */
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
  /** Made of the event and the due time, and the same for every attempt: use it as an idempotency key. */
  readonly id: string;
  /** The job's name. */
  readonly job: string;
  /** When the run was due, in the event's zone. Lateness and jitter do not move it. */
  readonly due: DateTime;
  /** Which try this is, from 1. */
  readonly attempt: number;
  /** True when no retry is left. The clock always sets it; a `Run` made by hand may leave it out. */
  readonly lastAttempt?: boolean;
  /** The event's `args`. */
  readonly args: Args;
  /** Aborts on a timeout, when the grace period ends, on a cancel, when a later run replaces this one, or when the process is cut off. */
  readonly signal: AbortSignal;
  /** Writes to the clock's log. The last 8 KB are kept with the run. */
  readonly log: RunLog;
  /** What this attempt, or an earlier one, last gave to `save`. */
  readonly saved?: Saved;
  /** For a follower of a run that had parts: how they ended. */
  readonly parts?: Parts | undefined;
  /** Adds a part for each item: a run of `job` with those args. Parts are recorded when this run succeeds, all or none. */
  fanOut<Name extends string>(job: Name, argsList: readonly NoInfer<ArgsOf<Name, unknown>>[]): void;
  /** Stores up to 64 KB of JSON with the run, at once. It rejects once the attempt is over. */
  save(data: unknown): Promise<void>;
  /** This event's last success. */
  previous(): Promise<{ due: DateTime; finished: DateTime; saved: Saved } | undefined>;
}

// biome-ignore lint/suspicious/noExplicitAny: it comes back from JSON, and the action knows its shape
type Saved = any;

/** The options of `after`. */
export interface AfterOptions extends JobOptions {
  /** Makes it due however the run that it follows, and that run's parts, have ended. */
  always?: boolean;
}

/** What an event calls. A returned promise is awaited; a throw or a rejection is a failed run. */
export type Action<Args = Run['args']> = (job: string, run: Run<Args>) => unknown;

/**
 * The args of each job, by its name. Fill it to have `job()`, `schedules.set` and `trigger` check those names.
 *
 * @example declare module 'clockwork' { interface Jobs { 'trial.end': { account: number } } }
 */
// biome-ignore lint/suspicious/noEmptyInterface: applications add to it
export interface Jobs {}

/** The args of the job `Name`, or `Otherwise` if it is not in `Jobs`. */
export type ArgsOf<Name, Otherwise = Run['args']> = Name extends keyof Jobs ? Jobs[Name] : Otherwise;

/** Wraps an attempt. `next` calls what is inside, and settles as the action does. A throw fails the attempt. */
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

/** Options that an event, a `job()` and `configure()` may each set. The nearest to the event wins. */
export interface Policy {
  /** An IANA name such as `'Europe/Berlin'`, or `'UTC'`, `'EST'`, `'UTC+2'`. Default: the host's zone. */
  tz?: string;
  /** While the last run is still going: `'skip'` (the default), `'wait'` (one run waits), `'allow'` or `'replace'`. */
  overlap?: 'skip' | 'wait' | 'allow' | 'replace';
  /** Of the due times missed, run the `'latest'` (the default), `'all'` (the newest 1,000) or `'skip'` them. */
  catchUp?: 'latest' | 'all' | 'skip';
  /** Due times older than this are recorded as missed, and not run. */
  catchUpWithin?: Period;
  /** After this long `run.signal` aborts, and a child's process group is killed. */
  timeout?: Period;
  /** Further attempts after a failure, a timeout or a crash. Unless `backoff` says, the wait doubles from 1 s to 5 min. Default: 0. */
  retries?: number;
  /** The waits between attempts: one period, a list whose last repeats, or a range to double through, with jitter. */
  backoff?: Period | readonly Period[] | { from: Period; to: Period };
  /** A run that has not begun this long after its due time is recorded as missed. */
  startWithin?: Period;
  /** Sends a `stuck` alert if a run is not over this long after its due time. The run goes on. */
  warnAfter?: Period;
  /** Sends no `failed` alert until this many runs in a row have failed. Default: 1. */
  alertAfter?: number;
  /** Delays each start by a share of this period that is stable for the event. */
  jitter?: Period;
  /** Calls the function in a child process that has loaded the same file, where a timeout can kill it. */
  isolate?: boolean;
  /** With `workers`: only those started with this `--queue` take the job. Default: `'default'`. */
  queue?: string;
}

/** A limit on a job's attempts, which holds across all workers. */
export interface Limit {
  max: number;
  /** A field of the args, such as `'account'` or `'user.id'`. Each of its values has a limit of its own. */
  per?: string;
  /** All the jobs that name the group share the limit. */
  group?: string;
}

/** The options of `job()`: defaults for the events and stored schedules that name the job. */
export interface JobOptions extends Policy {
  /** How many attempts may go at once. The rest wait, and take turns. Default: 10. `Infinity` means no limit. */
  concurrency?: number | Limit | readonly (number | Limit)[];
  /** How many attempts may begin in any period of `every`. */
  rate?: (Limit & { every: Period }) | readonly (Limit & { every: Period })[];
  /** JSON of up to 64 KB, handed to the action as `run.args`. */
  args?: unknown;
  /** The name, or names, that the job had before. It keeps its schedule's count, its history and its pause. */
  formerly?: string | readonly string[];
  /** How much of this job's history to keep, in place of the setting. With it, even failed one-offs are pruned. */
  keep?: { for?: Period; runs?: number };
  /** A URL that is told of each start, success and failure, by Healthchecks' protocol. */
  ping?: string;
  /** A Standard Schema, as zod and valibot make. `run.args` is what it gives, and args that do not fit fail the run for good. */
  schema?: Schema;
}

/** The options of `cron()` and `rrule()`. */
export interface CronOptions extends JobOptions, CalendarOptions {
  /** Asked once about each due time. A no leaves no record, and the next matching time is asked about. */
  if?: (due: DateTime) => boolean | Promise<boolean>;
}

/** The options of `at()`. */
export interface AtOptions extends JobOptions, ExceptOptions, Pick<CronOptions, 'if'> {}

/** The options of `every()`. */
export interface EveryOptions extends CronOptions {
  /** `'01:30'`, `'**:30'`, `'9:**'`, `'Monday 16:20'` or `'4:30pm'`. A list makes one event for each time. */
  at?: string | readonly string[];
  /** Makes a new event without `at` wait one period, instead of running at once. */
  skipFirstRun?: boolean;
}

/** What follows the schedule in `every`, `cron` and `at`: the job's name, the options and the action, each optional. */
export type EventArguments<Options> =
  | [job?: string, options?: Options, action?: Action]
  | [job: string, action: Action]
  | [options: Options, action?: Action]
  | [action: Action];

/** The same, where `at` is a list. */
export type EventListArguments =
  | [job: string, options: EveryOptions & { at: readonly string[] }, action?: Action]
  | [options: EveryOptions & { at: readonly string[] }, action?: Action];

/** What follows the name in `job`. */
export type JobArguments<Args = Run['args']> =
  [action: Action<Args>] | [options: JobOptions | undefined, action: Action<Args>];

/** What `configure()` and `new Clock()` take. Flags and `CLOCKWORK_*` variables win over these. */
export interface Settings extends Policy {
  /** What `'weekdays'`, `'weekends'` and business days go by. Default: `['Sat', 'Sun']`. */
  weekend?: string | readonly string[];
  /** Takes the place of the built-in log. */
  logger?: Logger;
  /** The longest sleep between ticks. Events start on time whatever it is. Default: `'1s'`. */
  sleepTimeout?: Period;
  /** How many runs may go at once; the rest wait. Default: ten of each job. */
  concurrency?: number;
  /** How long a stopping clock waits for its runs. Default: `'25s'`. */
  grace?: Period;
  /** `'memory'`, the path of an SQLite file, or a `postgres://` URL. */
  store?: string;
  /** On SQLite, waits for the clock that is running to stop, as every clock does on PostgreSQL. */
  standby?: boolean;
  /** Clocks of different names share a store without meeting. Default: the clock file's name. */
  name?: string;
  /** How long a silent leader keeps the clock on PostgreSQL. Default: `'5s'`. */
  lease?: Period;
  /** How much history each event keeps. Default: `{ for: '30d', runs: 1000 }`. */
  keep?: { for?: Period; runs?: number };
  /** Serves health, metrics and the status page on `port` or `'host:port'`. */
  http?: number | string;
  /** Lets the page and HTTP requests run, retry, pause and resume jobs. Off loopback it needs `CLOCKWORK_HTTP_PASSWORD`. */
  httpControl?: boolean;
  /** A `redis://` URL for BullMQ, or a `postgres://` URL for pg-boss. The clock then only schedules, and `clockwork work` runs the actions. */
  workers?: string;
  /** Where alerts go: the URL of a Slack, Discord, Teams or ntfy webhook, any other webhook, or `smtp://…?to=…`. */
  notify?: string | readonly string[];
}

/** The hooks that `on()` takes. Each may be async. One that throws is logged, and the clock goes on. */
export interface Hooks {
  /** Return exactly `false` to leave this tick out; what was due stays due. */
  beforeTick: () => unknown;
  /** The tick has started its runs. */
  afterTick: () => unknown;
  /** Before each attempt. Return exactly `false` to record the run as skipped. */
  beforeRun: (run: Run) => unknown;
  /** After each attempt that was not vetoed. */
  afterRun: (run: Run, outcome: Outcome) => unknown;
  /** An attempt failed or timed out, or, with no `run`, something outside a run went wrong. */
  error: (error: Error, run?: Run) => unknown;
  /** A job needs a person, or no longer does. It is called at least once for each alert, even across a crash. */
  alert?: (alert: Alert) => unknown;
  /** The runs have drained, and the clock is about to stop. */
  shutdown: () => unknown;
}
