import type { Schedule } from './schedule.js';
import { NEVER, SECOND } from './units.js';
import type { Zone } from './zone.js';

const PREFIX = 'after ';

/** Follows the runs of a job, and so has no due time of its own. */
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

/** The job that a schedule with this text follows, if it does. */
export function followedIn(text: string): string | undefined {
  return text.startsWith(PREFIX) ? text.slice(PREFIX.length) : undefined;
}
