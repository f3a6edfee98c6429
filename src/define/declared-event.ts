import type { DateTime } from 'luxon';
import type { EventState } from '../store/records.js';
import { firstDue, type Schedule } from '../time/schedule.js';
import { NEVER } from '../time/units.js';
import { zoneNamed } from '../time/zone.js';
import type { Options } from './options.js';
import type { Action, Event, Settings } from './public-types.js';

/** What `every`, `cron`, a crontab's line and a stored schedule all become. Users see it as an `Event`. */
export class DeclaredEvent implements Event {
  readonly job: string;
  readonly #action: Action;
  readonly #options: Options;
  readonly #defaults: { readonly tz: Settings['tz']; readonly folder: string };
  #schedule: Schedule;
  #state: EventState | undefined;
  #origin: Origin | undefined;

  constructor(
    job: string,
    schedule: Schedule,
    options: Options,
    action: Action,
    defaults: { tz: Settings['tz']; folder: string },
  ) {
    this.job = job;
    this.#schedule = schedule;
    this.#options = options;
    this.#action = action;
    this.#defaults = defaults;
  }

  get last(): DateTime | null {
    return this.#dateTime(this.#state?.last ?? NEVER);
  }

  get next(): DateTime | null {
    return this.#dateTime(
      this.#state?.next ?? firstDue(this.schedule, Date.now(), this.options.skipFirstRun),
    );
  }

  get action(): Action {
    return this.#action;
  }

  get options(): Options {
    return this.#options;
  }

  /** The zone's name, or undefined for the host's zone. A later `configure` may change it. */
  get tz(): string | undefined {
    return this.#options.tz ?? this.#defaults.tz;
  }

  /** The folder that the event's relative paths start from. */
  get folder(): string {
    return this.#defaults.folder;
  }

  get schedule(): Schedule {
    const zone = zoneNamed(this.tz);
    if (this.#schedule.zone !== zone) this.#schedule = this.#schedule.in(zone);
    return this.#schedule;
  }

  /** The schedule's text. This avoids `this.schedule`, whose look-up of the host's zone is slow. */
  get text(): string {
    return this.#schedule.text;
  }

  /** Replaces the schedule, after a setting has changed the meaning of its options. */
  reschedule(schedule: Schedule): void {
    this.#schedule = schedule;
  }

  get origin(): Origin | undefined {
    return this.#origin;
  }

  from(origin: Origin | undefined): this {
    this.#origin = origin;
    return this;
  }

  /** Makes `last` and `next` read from the state of a running event. */
  follow(state: EventState): void {
    this.#state = state;
  }

  #dateTime(time: number): DateTime | null {
    return time === NEVER ? null : this.schedule.zone.dateTime(time);
  }
}

/** Where events came from. The events of one call or stored schedule share an origin and an overlap lock. */
export interface Origin {
  /** `clock.ts:7`, when it is known. */
  place?: string;
  /** The id of the stored schedule. */
  stored?: string;
  /** When the stored schedule was set. */
  changed?: number;
  /** The version of the stored schedule that was read. */
  version?: number;
  born?: number;
  /** Whether the clock file has no action for the stored schedule's job. */
  lacksAction?: boolean;
}
