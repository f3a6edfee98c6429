import { monthsIn, parseLength } from '../period.js';
import type { Schedule } from '../schedule.js';
import { refuseCapitalM } from '../typed/ambiguous.js';
import { DAY, NEVER, SECOND } from '../units.js';
import type { Zone } from '../zone.js';
import { type Stated, startOf, statedText } from './stated.js';

export class OnceSchedule implements Schedule {
  readonly kind = 'once';
  readonly grain = SECOND;
  readonly moment: number | undefined;
  readonly #stated: Stated;
  readonly #due: number;

  constructor(
    stated: Stated,
    readonly zone: Zone,
  ) {
    this.#due = startOf(stated, zone);
    this.moment = stated.form === 'instant' && stated.time < this.#due ? stated.time : undefined;
    this.#stated = stated.form === 'instant' ? { ...stated, time: this.#due } : { ...stated, form: 'wall' };
  }

  get fixed(): boolean {
    return this.#stated.form !== 'instant';
  }

  get key(): string {
    return this.text;
  }

  get text(): string {
    return `once at ${statedText(this.#stated)}`;
  }

  in(zone: Zone): Schedule {
    return new OnceSchedule(this.#stated, zone);
  }

  next(after: number): number {
    return after < this.#due ? this.#due : NEVER;
  }
}

/** The time that is `period` after `now`. Days and months go by the calendar, as they do in `every`. */
export function timeIn(period: unknown, now: number, zone: Zone, what = 'in'): number {
  refuseCapitalM(period, what);
  const months = monthsIn(period, what);
  if (months) return zone.dateTime(now).plus({ months }).toMillis();
  const { days, ms } = parseLength(period, what);
  return (days > 0 ? zone.instant(zone.wall(now) + days * DAY) : now) + ms;
}
