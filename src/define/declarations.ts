import { AfterSchedule } from '../time/after.js';
import { calendarOptionsOf } from '../time/calendar/calendar.js';
import { doubtsAboutDays, filesThatHaveEnded, refuseDoubtfulDays } from '../time/calendar/warnings.js';
import { refuseAmbiguous } from '../time/typed/ambiguous.js';
import { checkHostZone, warningAboutHostZone } from '../time/typed/host-zone.js';
import { dependsOnWeekend } from '../time/typed/weekdays.js';
import { type OneOff, parseWhen, type When, zoneIn } from '../time/when.js';
import { zoneNamed } from '../time/zone.js';
import { maskedName } from '../util/command-secrets.js';
import { NoHandlerDefined, UsageError } from '../util/errors.js';
import { merged } from '../util/merged.js';
import { userPlace } from '../util/stack.js';
import { quote } from '../util/text.js';
import { DeclaredEvent, type Origin } from './declared-event.js';
import { FollowerList } from './followers.js';
import { FormerNames } from './former-names.js';
import { HookList } from './hooks.js';
import { Groups } from './limits.js';
import {
  AFTER_READERS,
  CRON_READERS,
  EVERY_READERS,
  JOB_READERS,
  ONE_OFF_READERS,
  type Options,
  readFunction,
  readZone,
} from './options.js';
import type { Action, Settings } from './public-types.js';
import { type Readers, readJob, readName, readOptions } from './readers.js';
import { type Config, configOf } from './settings.js';

export const MOST_EVENTS = 1_000_000;

type Timing = When | OneOff | { after: string; cron?: never; rrule?: never; at?: never };

/** An action that `job()` has named. */
export interface NamedJob {
  options: Options;
  action: Action;
}

/** What the program that hosts a clock file tells it. */
export interface Surroundings {
  /** The clock file's folder. */
  folder?: string;
  /** The clock file, for an isolated child to load. */
  file?: string;
  isCrontab?: boolean;
  /** Whether the clock was started with `--watch`. */
  isWatched?: boolean;
  /** The default name, without what `-e` adds to it. */
  stem?: string;
  /** `configure` wins over `defaults`, and `overrides` wins over `configure`. */
  defaults?: Settings;
  overrides?: Settings;
  /** Whether to note each event's file and line. It is slow, so only `check` asks. */
  locating?: boolean;
  /** The file and flags that select this clock, for the commands that an alert suggests. */
  invocation?: string[];
  /** Warnings from before the clock file was loaded. */
  warnings?: string[];
}

/** The check to run at load for each action that has one. A check is given the clock file's folder. */
export const LOAD_CHECKS = new WeakMap<Action, (folder: string) => void>();

/** All that a clock file says: its events, jobs, hooks and settings. */
export class Declarations {
  events: DeclaredEvent[] = [];
  /** Goes up whenever `events` changes, so that a running clock can tell. */
  version = 0;
  readonly jobs = new Map<string, NamedJob>();
  readonly hooks = new HookList();
  readonly formerNames = new FormerNames(() => this.jobNames);
  readonly groups = new Groups();
  readonly followers = new FollowerList();
  /** The `keep` option of each job that has one, by job name. */
  readonly keeps = new Map<string, NonNullable<Options['keep']>>();
  handler: Action | undefined;
  /** Only for a crontab: the names that `# name:` has given. Every other job is named by its command. */
  givenNames: Set<string> | undefined;
  /** Events whose options name days. A later `configure` may change their weekend and their warnings. */
  readonly #dated: { events: DeclaredEvent[]; when: When | OneOff; place: string | undefined }[] = [];
  #settings: Settings = {};
  #surroundings: Surroundings;
  #config: Config;

  constructor(surroundings: Surroundings = {}) {
    this.#surroundings = surroundings;
    this.#config = this.#configWith({});
  }

  get surroundings(): Surroundings {
    return this.#surroundings;
  }

  set surroundings(surroundings: Surroundings) {
    this.#surroundings = surroundings;
    this.#config = this.#configWith(this.#settings);
  }

  /** Where relative paths start from. */
  get folder(): string {
    return this.#surroundings.folder ?? process.cwd();
  }

  get config(): Config {
    return this.#config;
  }

  get tz(): string | undefined {
    return this.#config.tz;
  }

  /** Warnings about what is valid but probably not meant. */
  get warnings(): string[] {
    const host = this.tz === undefined && warningAboutHostZone();
    const onDays = this.#dated.flatMap(({ events, place }) =>
      filesThatHaveEnded(events[0]?.schedule, Date.now()).map((text) => (place ? `${place}: ${text}` : text)),
    );
    return [...(this.surroundings.warnings ?? []), host, ...new Set(onDays)].filter(
      (text) => typeof text === 'string',
    );
  }

  /** Whether `store` was given as undefined, as by `store: process.env.URL` with the variable unset. */
  get hasUndefinedStore(): boolean {
    const { defaults = {} } = this.#surroundings;
    return this.#config.store === undefined && ('store' in this.#settings || 'store' in defaults);
  }

  /** Whether `configure`, a flag or a variable has set `setting`. */
  isSet(setting: keyof Settings): boolean {
    return (this.#surroundings.overrides?.[setting] ?? this.#settings[setting]) !== undefined;
  }

  configure(change: Settings | ((settings: Settings) => void)): void {
    const settings = { ...this.#settings };
    if (typeof change === 'function') change(settings);
    else Object.assign(settings, configOf(change) && change);
    const { weekend } = this.#config;
    this.#config = this.#configWith(settings);
    if (this.#config.weekend !== weekend) this.#rereadDays();
    this.#settings = settings;
  }

  every(period: unknown, ...rest: unknown[]): DeclaredEvent | DeclaredEvent[] {
    const [job, options, action] = this.#readCall('every', rest, EVERY_READERS);
    const events = this.#add(job, { every: period, at: options.at } as When, options, action);
    return Array.isArray(options.at) ? events : (events[0] as DeclaredEvent);
  }

  cron(expression: unknown, ...rest: unknown[]): DeclaredEvent {
    const [job, options, action] = this.#readCall('cron', rest, CRON_READERS);
    return this.#add(job, { cron: expression } as When, options, action)[0] as DeclaredEvent;
  }

  rrule(text: unknown, ...rest: unknown[]): DeclaredEvent {
    const [job, options, action] = this.#readCall('rrule', rest, CRON_READERS);
    return this.#add(job, { rrule: text } as When, options, action)[0] as DeclaredEvent;
  }

  at(time: unknown, ...rest: unknown[]): DeclaredEvent {
    const [job, options, action] = this.#readCall('at', rest, ONE_OFF_READERS);
    return this.#add(job, { at: time ?? null } as OneOff, options, action)[0] as DeclaredEvent;
  }

  after(given: unknown, name: unknown, ...rest: unknown[]): DeclaredEvent {
    const first = readJob(given, 'The job to follow');
    const [job, options, action] = this.#readCall('after', [readName(name, 'job'), ...rest], AFTER_READERS);
    return this.#add(job, { after: first }, options, action)[0] as DeclaredEvent;
  }

  /** Refuses what only the whole file shows to be a mistake. */
  check(): void {
    this.followers.check(() => this.jobNames);
    if (this.tz === undefined) checkHostZone();
    for (const { job, action } of this.jobs.size > 0 ? this.events : [])
      if (action === this.handler && (this.jobs.get(job)?.action ?? action) !== action)
        throw new UsageError(
          `An event of ${quote(job)} would run the handler, because its job() comes later in the file. Move job() above it, or give the event an action of its own.`,
        );
    for (const { events, when, place } of this.#dated)
      refuseDoubtfulDays(this.#withWeekend(when), events[0]?.schedule, `${place ?? events[0]?.job}: `);
  }

  handle(action: unknown): void {
    this.handler = this.#checked(readFunction(action, 'The handler'));
  }

  job(name: unknown, ...rest: unknown[]): void {
    const [written, given, action] = splitArguments('job', [readName(name, 'job'), ...rest]);
    const [job, options] = masking(written, readOptions(given, JOB_READERS, 'job'));
    refuseAmbiguous(given as object);
    this.formerNames.add(job, options.formerly);
    this.groups.add(job, options);
    if (options.keep) this.keeps.set(job, options.keep);
    this.jobs.set(job, {
      options,
      action: readFunction(this.#checked(action), `The action of the job ${quote(job)}`),
    });
  }

  /** Makes events without adding them. With no `action`, the named job's or the handler's is taken. */
  define(
    written: string,
    when: Timing,
    given: Options,
    action: Action | undefined,
    origin?: Origin,
  ): DeclaredEvent[] {
    const [job, own] = masking(written, given);
    const named = this.jobs.get(job);
    let options: Options = named ? merged(named.options, own) : own;
    const tz = zoneIn(when, own.tz);
    if (tz !== own.tz) options = merged(options, { tz: readZone(tz) });
    const calendar = calendarOptionsOf(own);
    const whole = calendar || when.rrule !== undefined ? { ...when, ...calendar, tz: own.tz } : when;
    const zone = options.tz ?? this.tz;
    const schedules =
      'after' in whole
        ? [new AfterSchedule(whole.after, zoneNamed(zone))]
        : parseWhen(this.#withWeekend(whole), zone, options.written ?? job, calendar && this.folder);
    if (!origin?.stored) refuseAmbiguous(when);
    const act = action ?? named?.action ?? this.handler;
    if (!act) {
      throw new NoHandlerDefined(
        `The job ${quote(job)} has no action. Pass a function as the last argument, or call handler() or job() above this line.${adviceOnCommand(job)}`,
      );
    }
    const shared = origin ?? (schedules.length > 1 ? {} : undefined);
    const events = schedules.map((schedule) =>
      new DeclaredEvent(job, schedule, options, act, this).from(shared),
    );
    if (!origin?.stored && !('after' in whole) && (own.except !== undefined || dependsOnWeekend(whole)))
      this.#dated.push({ events, when: whole, place: origin?.place });
    return events;
  }

  /** Warnings for a stored schedule, since the application that set it cannot know the clock's `weekend`. */
  warningsOnDays({ schedule, options }: DeclaredEvent): string[] {
    return options.except === undefined ? [] : doubtsAboutDays(this.#withWeekend(options), schedule);
  }

  replaceEvents(events: DeclaredEvent[]): void {
    this.events = events;
    this.version++;
  }

  #readCall<T extends Options>(
    call: string,
    args: unknown[],
    readers: Readers<T>,
  ): [job: string, options: Options, action: Action | undefined] {
    const [job, given, action] = splitArguments(call, args);
    const options: Options = readOptions(given, readers, call);
    refuseAmbiguous(given as object);
    return [job, options, action];
  }

  #withWeekend<T extends When | OneOff | Options>(when: T): T {
    const { weekend } = this.#config;
    return weekend === undefined || when.weekend !== undefined ? when : { ...when, weekend };
  }

  #rereadDays(): void {
    for (const { events, when } of this.#dated) {
      const { tz, job, options } = events[0] as DeclaredEvent;
      const schedules = parseWhen(this.#withWeekend(when), tz, options.written ?? job, this.folder);
      for (const [index, schedule] of schedules.entries()) events[index]?.reschedule(schedule);
    }
    this.version++;
  }

  #configWith(settings: Settings): Config {
    const { defaults = {}, overrides = {} } = this.#surroundings;
    return configOf(defaults, settings, overrides);
  }

  #checked(action: Action | undefined): Action | undefined {
    const { folder } = this.#surroundings;
    if (action && folder !== undefined) LOAD_CHECKS.get(action)?.(folder);
    return action;
  }

  #add(written: string, when: Timing, options: Options, action: Action | undefined): DeclaredEvent[] {
    if (this.events.length + (Array.isArray(when.at) ? when.at.length : 1) > MOST_EVENTS) {
      throw new UsageError('A clock takes at most 1,000,000 events. Spread them over several clocks.');
    }
    const origin = this.#surroundings.locating ? { place: userPlace(new Error().stack) } : undefined;
    const events = this.define(written, when, options, this.#checked(action), origin);
    const { job } = events[0] as DeclaredEvent;
    this.formerNames.add(job, options.formerly);
    if (options.concurrency || options.rate) this.groups.add(job, options);
    if (options.keep) this.keeps.set(job, options.keep);
    if ('after' in when)
      this.followers.add(when.after, events[0] as DeclaredEvent, userPlace(new Error().stack));
    for (const event of events) this.events.push(event);
    this.version++;
    return events;
  }

  get jobNames(): string[] {
    return [...new Set([...this.events.map(({ job }) => job), ...this.jobs.keys()])];
  }
}

/** Masks any secret in the job's name. If there was one, the options keep the original as `written`. */
function masking(written: string, options: Options): [job: string, options: Options] {
  const job = maskedName(written);
  return [job, job === written ? options : { ...options, written }];
}

/** Sorts out `job?, options?, action?`, any of which may be left out or given as undefined. */
function splitArguments(
  call: string,
  args: unknown[],
): [job: string, options: unknown, action: Action | undefined] {
  const given = args.filter((arg) => arg !== undefined);
  const job = typeof given[0] === 'string' ? readName(given.shift(), 'job') : 'unnamed';
  const options = typeof given[0] === 'object' ? given.shift() : {};
  const action = typeof given[0] === 'function' ? (given.shift() as Action) : undefined;
  if (given.length === 0) return [job, options, action];
  throw new UsageError(
    `${call} cannot use ${quote(given[0])} there. It takes the job's name, then the options, then the action.${adviceOnCommand(given[0])}`,
  );
}

/** Suggests `shell()`, because people who know crontabs write the command where the action goes. */
function adviceOnCommand(text: unknown): string {
  return typeof text === 'string' && /[/\s]|\.(sh|py)$/.test(text)
    ? ` To run it as a command, pass shell(${quote(maskedName(text))}).`
    : '';
}
