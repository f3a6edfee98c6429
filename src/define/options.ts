import type { CalendarOptions } from '../time/calendar/calendar.js';
import { parseDuration } from '../time/period.js';
import { parseWeekend, weekdaysInWords } from '../time/typed/weekdays.js';
import { zoneNamed } from '../time/zone.js';
import { UsageError } from '../util/errors.js';
import { merged } from '../util/merged.js';
import { quote } from '../util/text.js';
import { readArgs } from './args.js';
import { readPing } from './destinations.js';
import type { LimitRule } from './limits.js';
import { readConcurrency, readRate } from './limits.js';
import type { EveryOptions, Policy } from './public-types.js';
import type { Readers } from './readers.js';
import { readJob, readName, readOptions, wholeNumber } from './readers.js';
import type { Backoff } from './retries.js';
import { readBackoff } from './retries.js';
import type { Schema } from './schema.js';
import { readSchema } from './schema.js';

/** How many due times `catchUp: 'all'` runs. */
export const MOST_CAUGHT_UP = 1000;

/** A checked `Policy`, with its periods in ms. */
export interface Rules {
  overlap: NonNullable<Policy['overlap']>;
  catchUp: NonNullable<Policy['catchUp']>;
  catchUpWithin: number;
  timeout: number | undefined;
  retries: number;
  jitter: number;
  isolate: boolean;
  queue: string | undefined;
  backoff?: Backoff;
  startWithin?: number;
  warnAfter?: number;
  alertAfter?: number;
  limits?: LimitRule[];
  /** The URL to ping. No setting gives it a default, since each job has its own URL. */
  ping?: string;
  schema?: Schema;
  /** The job's name before masking, if it has a secret. Only the user's own code receives it. */
  written?: string;
}

export const DEFAULT_RULES: Rules = {
  overlap: 'skip',
  catchUp: 'latest',
  catchUpWithin: Number.POSITIVE_INFINITY,
  timeout: undefined,
  retries: 0,
  jitter: 0,
  isolate: false,
  queue: undefined,
};

export const RULE_READERS: Readers<Omit<Rules, 'ping' | 'schema' | 'limits' | 'written'>> = {
  overlap: oneOf('skip', 'wait', 'allow', 'replace'),
  isolate: oneOf(true, false),
  queue: readName,
  catchUp: oneOf('latest', 'all', 'skip'),
  catchUpWithin: parseDuration,
  timeout: parseDuration,
  retries: wholeNumber(0),
  jitter: (value, name) => parseDuration(value, name, 0),
  backoff: readBackoff,
  startWithin: parseDuration,
  warnAfter: parseDuration,
  alertAfter: wholeNumber(1, 1000),
};

/** The options of an event or a job, checked. `args` is JSON text. */
export interface Options extends Partial<Omit<Rules, 'limits'>>, CalendarOptions {
  concurrency?: LimitRule[];
  rate?: LimitRule[];
  formerly?: string[];
  tz?: string;
  args?: string;
  if?: EveryOptions['if'];
  at?: EveryOptions['at'];
  skipFirstRun?: boolean;
  always?: boolean;
  keep?: { for?: number; runs?: number };
}

export const JOB_READERS = {
  ...RULE_READERS,
  tz: readZone,
  args: readArgs,
  ping: readPing,
  schema: readSchema,
  concurrency: readConcurrency,
  rate: readRate,
  formerly: readNames,
  keep: readKeep,
};
export const AFTER_READERS = { ...JOB_READERS, always: oneOf(true, false) };
/** Most of these options pass through here, and are checked when their schedule is parsed. */
export const CALENDAR_READERS = {
  on: asGiven,
  except: asGiven,
  shift: asGiven,
  weekend: readWeekend,
  startAt: asGiven,
  endAt: asGiven,
  limit: asGiven,
} as Readers<CalendarOptions>;
const { except, shift, weekend } = CALENDAR_READERS;
export const ONE_OFF_READERS = { ...JOB_READERS, if: readFunction<Options['if']>, except, shift, weekend };
export const CRON_READERS = { ...ONE_OFF_READERS, ...CALENDAR_READERS };
export const EVERY_READERS: Readers<Omit<Options, 'written' | 'always'>> = {
  ...CRON_READERS,
  at: (value) => value as Options['at'],
  skipFirstRun: oneOf(true, false),
};

/** Merges `options` over `defaults`. If no rule changes, it returns `defaults` itself, to save memory. */
export function rulesOf(defaults: Rules, options: Options): Rules {
  if (options.concurrency || options.rate)
    return merged(merged(defaults, options), {
      limits: [...(options.concurrency ?? []), ...(options.rate ?? [])],
    });
  for (const name in options)
    if (name in RULE_READERS || name === 'ping' || name === 'schema' || name === 'written')
      return merged(defaults, options);
  return defaults;
}

export function readKeep(value: unknown): NonNullable<Options['keep']> {
  return readOptions(value, { for: parseDuration, runs: wholeNumber(1) }, 'keep');
}

export function readWeekend(value: unknown): string {
  return weekdaysInWords(parseWeekend(value));
}

function readNames(value: unknown, what: string): string[] {
  return (Array.isArray(value) ? value : [value]).map((name) => readJob(name, what));
}

/** For an option that is checked where it is used. */
export function asGiven(value: unknown): unknown {
  return value;
}

/** Converts a Rails or Windows zone name to IANA's. Other names stay as given, as stored ids hold them. */
export function readZone(value: unknown): string {
  const { name } = zoneNamed(value);
  const given = value as string;
  return name.includes('/') && name !== given.trim() ? name : given;
}

export function readFunction<T>(value: unknown, name: string): T {
  if (typeof value === 'function') return value as T;
  throw new UsageError(`${name} must be a function, not ${quote(value)}.`);
}

export function oneOf<const T>(...choices: T[]): (value: unknown, name: string) => T {
  return (value, name) => {
    const choice = (typeof value === 'string' ? value.trim().toLowerCase() : value) as T;
    if (choices.includes(choice)) return choice;
    throw new UsageError(`${name} cannot be ${quote(value)}. Write one of ${choices.map(quote).join(', ')}.`);
  };
}

/** Converts digits from a flag or a query to a number. Other text is left for a later check to refuse. */
export function numberOf(text: string): number | string {
  return /^(\d+|Infinity)$/.test(text) ? Number(text) : text;
}
