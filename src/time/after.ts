import type { Schedule } from './schedule.js';
import { NEVER, SECOND } from './units.js';
import type { Zone } from './zone.js';

const PREFIX = 'after ';

/** The schedule of `after()`. It follows the runs of a job, and has no due times of its own. */
export class AfterSchedule implements Schedule {
  readonly kind = 'after';
  readonly grain = SECOND;

  constructor(
    readonly job: string,
    readonly zone: Zone,
  ) {}

  get key(): string {
    return this.text;
  }

  get text(): string {
    return PREFIX + this.job;
  }

  in(zone: Zone): Schedule {
    return new AfterSchedule(this.job, zone);
  }

  next(): number {
    return NEVER;
  }
}

/** The followed job's name, if `text` is the text of an `AfterSchedule`. */
export function followedIn(text: string): string | undefined {
  return text.startsWith(PREFIX) ? text.slice(PREFIX.length) : undefined;
}
