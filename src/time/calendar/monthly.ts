import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { type At, atInWords } from '../at.js';
import type { Length } from '../period.js';
import type { Schedule } from '../schedule.js';
import { DAY, END_OF_TIME, HOUR, MINUTE, NEVER, SECOND } from '../units.js';
import type { Zone } from '../zone.js';
import { dayOf, firstDayOf, monthOf, YEARS_SEARCHED } from './days.js';
import { daysOfMonth, type MonthDay } from './on.js';

/** What the calendar options settle about a monthly schedule. */
interface Shape {
  /** One of the months that have a run. */
  month: number;
  days: MonthDay[];
  timeOfDay: number;
  isExcepted(day: number): boolean;
}

const LAST_MONTH = monthOf(dayOf(END_OF_TIME));

/** `every` with months or years. Each date is computed afresh, so a short month causes no drift. */
export class MonthlySchedule implements Schedule {
  readonly kind = 'at';
  readonly grain = MINUTE;
  readonly fixed = true;
  readonly #shape: Shape;

  constructor(
    readonly months: number,
    readonly at: At | undefined,
    readonly zone: Zone,
    shape?: Shape,
  ) {
    // Counted from the year 0, three months are the quarters, and a year starts in January.
    this.#shape = shape ?? {
      month: 0,
      days: [{ nth: 1, kind: 'day' }],
      timeOfDay: at ? timeOfDay(at) : 0,
      isExcepted: () => false,
    };
  }

  get key(): string {
    return this.text;
  }

  get text(): string {
    return `every ${monthsInWords(this.months)}${this.at ? ` at ${atInWords(this.at)}` : ''}`;
  }

  get period(): Length {
    return { days: Math.round((this.months * 365) / 12), ms: 0 };
  }

  stride(wall: number): number {
    const day = dayOf(wall);
    const month = monthOf(day);
    if (this.#shape.days.length === 1) return (firstDayOf(month + this.months) - firstDayOf(month)) * DAY;
    const following = nextWall(this.#shape, this.months, month, (each) => dayOf(each) > day);
    return (following === NEVER ? this.period.days : dayOf(following) - day) * DAY;
  }

  in(zone: Zone): Schedule {
    return new MonthlySchedule(this.months, this.at, zone, this.#shape);
  }

  /** A copy that runs on `days`, and counts from its first match at or after the wall time `start`. */
  shaped(days: MonthDay[] | undefined, start: number | undefined, isExcepted: Shape['isExcepted']): Schedule {
    const { months, at, zone } = this;
    const shape = { ...this.#shape, isExcepted, days: days ?? this.#shape.days };
    if (start === undefined) return new MonthlySchedule(months, at, zone, shape);
    const day = dayOf(start);
    shape.month = monthOf(day);
    if (!days) shape.days = [{ nth: day - firstDayOf(shape.month) + 1, kind: 'day' }];
    if (!at) shape.timeOfDay = start - day * DAY;
    // A yearly schedule keeps the month of its start, even if its time on that day is before the start.
    if (days || months % 12 !== 0) {
      const first = nextWall(shape, 1, shape.month, (wall) => wall >= start);
      if (first !== NEVER) shape.month = monthOf(dayOf(first));
    }
    return new MonthlySchedule(months, at, zone, shape);
  }

  next(after: number): number {
    const { zone } = this;
    const now = zone.wall(after);
    const wall = nextWall(
      this.#shape,
      this.months,
      monthOf(dayOf(now)),
      (each) => each > now && zone.instant(each) > after,
    );
    return wall === NEVER ? NEVER : zone.instant(wall);
  }
}

/** "1 month", "18 months", "2 years": a period that `monthsIn` reads back. */
export function monthsInWords(months: number): string {
  const [count, unit] = months % 12 === 0 ? [months / 12, 'year'] : [months, 'month'];
  return `${count} ${unit}${count === 1 ? '' : 's'}`;
}

function nextWall(shape: Shape, months: number, from: number, isLate: (wall: number) => boolean): number {
  const first = from + ((((shape.month - from) % months) + months) % months);
  for (let month = first; month < LAST_MONTH && month <= first + YEARS_SEARCHED * 12; month += months) {
    for (const day of daysOfMonth(shape.days, month, shape.isExcepted)) {
      if (isLate(day * DAY + shape.timeOfDay)) return day * DAY + shape.timeOfDay;
    }
  }
  return NEVER;
}

function timeOfDay(at: At): number {
  const { weekdays, hour, minute, second = 0 } = at;
  if (hour !== undefined && minute !== undefined && !weekdays)
    return hour * HOUR + minute * MINUTE + second * SECOND;
  throw new FailedToParse(
    `With months, at ${quote(atInWords(at))} must be one time of day. Write it like { at: '09:00', on: 'first Monday' }.`,
  );
}
