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
} from '../define/public-types.js';
import type { Schema } from '../define/schema.js';
import type { Period } from '../time/period.js';
import type { Moment } from '../time/when.js';
import { Driver } from './driver.js';

export const DECLARATIONS = Symbol.for('clockwork.declarations');

/**
 * A separate clock, with the same methods as the module. It touches no signal or global. To run, it needs
 * the setting `store` or the variable `CLOCKWORK_STORE`.
 */
export class Clock {
  readonly #driver: Driver;

  constructor(settings: Settings = {}) {
    this.#driver = new Driver({ defaults: settings });
    // A shared symbol is used, since under Jest `clockwork/testing` has its own copy of this module.
    Object.defineProperty(this, DECLARATIONS, { get: () => this.#driver.declarations });
  }

  /** Adds one event for each time in `at`, and returns them. They share one overlap lock. */
  every(period: Period, ...rest: EventListArguments): Event[];
  /** Adds an event that is due every `period`, and returns it. */
  every(period: Period, ...rest: EventArguments<EveryOptions>): Event;
  every(period: Period, ...rest: unknown[]): Event | Event[] {
    return this.#driver.declarations.every(period, ...rest);
  }

  /** Adds an event that is due when `expression` matches, and returns it. */
  cron(expression: string, ...rest: EventArguments<CronOptions>): Event {
    return this.#driver.declarations.cron(expression, ...rest);
  }

  /** Adds an event that is due at each time of a recurrence rule (RFC 5545), and returns it. */
  rrule(text: string | readonly string[], ...rest: EventArguments<CronOptions>): Event {
    return this.#driver.declarations.rrule(text, ...rest);
  }

  /** Adds an event that is due once, at `time`, and returns it. */
  at(time: Moment, ...rest: EventArguments<AtOptions>): Event {
    return this.#driver.declarations.at(time, ...rest);
  }

  /**
   * Adds an event that is due once for each success of the job `first`, with that run's due time and args.
   *
   * @example after('db.backup', 'db.upload', shell('./upload.sh'))
   */
  after(
    first: string,
    job: string,
    ...rest: [options?: AfterOptions, action?: Action] | [action: Action]
  ): Event {
    return this.#driver.declarations.after(first, job, ...rest);
  }

  /** Sets the action for events that are declared later without one. */
  handler(action: Action): void {
    this.#driver.declarations.handle(action);
  }

  /** Names an action whose args are checked, and typed, by a schema. */
  job<Args>(name: string, options: JobOptions & { schema: Schema<Args> }, action: Action<Args>): void;
  /** Names an action for later events, stored schedules and `trigger`. It takes priority over `handler`. */
  job<Name extends string>(name: Name, ...rest: JobArguments<ArgsOf<Name>>): void;
  job(name: string, ...rest: unknown[]): void {
    this.#driver.declarations.job(name, ...rest);
  }

  /** Changes the settings. Call it before `run` or the first `tick`. */
  configure(settings: Settings | ((settings: Settings) => void)): void {
    this.#driver.declarations.configure(settings);
  }

  /** Adds a hook. */
  on<Name extends keyof Hooks>(hook: Name, listener: Required<Hooks>[Name]): void {
    this.#driver.declarations.hooks.add(hook, listener);
  }

  /** Wraps every attempt. The wrapper that is declared first is the outermost. */
  around(wrapper: Around): void {
    this.#driver.declarations.hooks.wrap(wrapper);
  }

  /** Starts the clock, and resolves once it is ticking or standing by. */
  run(): Promise<void> {
    return this.#driver.run();
  }

  /** Waits up to `grace` for the runs that are going, calls the shutdown hooks, and closes the store. */
  stop(): Promise<void> {
    return this.#driver.stop();
  }

  /** Does one tick as if it were `time`, waits for the runs that it started, and returns their events. */
  tick(time?: Moment): Promise<Event[]> {
    return this.#driver.tick(time);
  }

  /** Stops the clock, and forgets everything except the settings that were given to the constructor. */
  clear(): void {
    this.#driver.clear();
  }
}
