import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { atInWords } from '../at.js';
import { AtSchedule, IntervalSchedule } from '../every.js';
import { weekdayOf } from '../pattern.js';
import { type Length, totalOf } from '../period.js';
import type { Schedule, Sieve } from '../schedule.js';
import { DAY, NEVER, WEEK } from '../units.js';
import type { Zone } from '../zone.js';
import type { Calendar } from './calendar.js';
import { DAYS_SEARCHED, dayOf, monthOf } from './days.js';
import { MonthlySchedule } from './monthly.js';
import { daysOfMonth, type On, onText } from './on.js';
import { endOf, startOf, statedText, wallOf } from './stated.js';
import { countedFrom, faceOf, type Next, onlyOn, Shift, within } from './wrappers.js';

/** A schedule with calendar options. Each option wraps the base schedule's `next`. */
export class CalendarSchedule implements Schedule {
  readonly kind: Schedule['kind'];
  readonly next: Next;
  /** The schedule inside the wrappers. For weeks or months, `on` and `startAt` are already built into it. */
  readonly core: Schedule;
  /** Whether its period counts from the anchor, and not from `startAt` or by the calendar. */
  readonly #anchored: boolean;
  readonly #shift: Shift | undefined;
  /** The due times before any is dropped or moved. */
  readonly #counted: Next;

  constructor(
    readonly base: Schedule,
    readonly calendar: Calendar,
  ) {
    const { zone } = base;
    const { on, startAt, endAt, shift } = calendar;
    const except = calendar.except?.in(zone);
    const isExcepted = except?.has ?? (() => false);
    const [start, end] = [startAt ? startOf(startAt, zone) : -NEVER, endAt ? endOf(endAt, zone) : NEVER];
    const startWall = startAt && wallOf(startAt, zone);
    const core = shaped(base, on, startWall, isExcepted);
    const period = core instanceof AtSchedule || core instanceof IntervalSchedule ? core.period : undefined;
    const origin = period && startWall !== undefined ? originOf(core, period, start, startWall) : undefined;
    const face = faceOf(core, origin);

    let next: Next = (after, anchor) => core.next(after, anchor);
    if (period && origin !== undefined) next = countedFrom(core, origin, totalOf(period));
    this.#counted = next;
    if (startAt || endAt) next = within(next, start, end);
    if (on && core === base) next = onlyOn(next, face, isAmong(on, isExcepted));
    this.#anchored = period !== undefined && origin === undefined;
    if (except && shift) {
      this.#shift = new Shift(next, face, except, shift === 'next' ? 1 : -1, this.#anchored);
      next = within(this.#shift.next, start, end);
    } else if (except) {
      next = onlyOn(next, face, (day) => !except.has(day));
    }
    this.next = next;
    this.core = core;
    // With `startAt`, an interval has set times, as with `at`, so a new event is not due at once.
    this.kind = origin === undefined ? core.kind : 'at';
  }

  get key(): string {
    return this.base.key + this.calendar.text;
  }

  get text(): string {
    return this.base.text + this.calendar.text;
  }

  get zone(): Zone {
    return this.base.zone;
  }

  get grain(): number {
    return this.core.grain;
  }

  get fixed(): boolean | undefined {
    return this.core.fixed;
  }

  get limit(): number | undefined {
    return this.calendar.limit;
  }

  get period(): Length | undefined {
    return this.core.period;
  }

  get sieve(): Sieve {
    const { core, kind, key, text, zone, grain, period, calendar } = this;
    const stride = core.stride?.bind(core);
    const source: Schedule = {
      kind,
      key,
      text,
      zone,
      grain,
      period,
      stride,
      in: () => source,
      next: this.#counted,
    };
    const start = calendar.startAt ? startOf(calendar.startAt, zone) : -NEVER;
    const from = (due: number, last: number) => {
      // A `startAt` that is later than the last run begins a new count.
      if (start > last) return this.next(start - 1);
      const wall = zone.wall(due);
      const day = dayOf(wall);
      const target = this.#shift?.step === -1 ? (this.#shift.days.open(day, -1) ?? day) : day;
      const isBrought = target < day && target > dayOf(zone.wall(last));
      return this.next((isBrought ? zone.instant(wall - (day - target) * DAY) : due) - 1, due);
    };
    return { source, from };
  }

  in(zone: Zone): Schedule {
    return new CalendarSchedule(this.base.in(zone), this.calendar);
  }

  countsFrom(due: number, anchor: number): number {
    return this.#shift && this.#anchored ? this.#shift.countsFrom(due, anchor) : due;
  }
}

/** Applies the calendar to `base`. It throws if the options do not fit, or leave no due time. */
export function withCalendar(base: Schedule, calendar: Calendar): Schedule {
  const misfit = misfitOf(base, calendar);
  if (misfit) throw new FailedToParse(misfit);
  const schedule = new CalendarSchedule(base, calendar);
  // The search starts at a fixed time, so that a file that loads today also loads tomorrow.
  const from = Math.max(
    -1,
    calendar.endAt && !calendar.startAt ? calendar.endAt.time - DAYS_SEARCHED * DAY : -1,
  );
  if (schedule.next(base.kind === 'once' ? -1 : from) !== NEVER) return schedule;
  const isToBlame = (option: Partial<Calendar>) =>
    new CalendarSchedule(base, { ...calendar, ...option }).next(from) !== NEVER;
  const none = `leaves ${quote(base.text)} no day to run on.`;
  if (isToBlame({ except: undefined })) {
    const fix =
      calendar.shift || base.kind === 'interval'
        ? 'Take some days out.'
        : "Take some days out, or add shift: 'next'.";
    throw new FailedToParse(`except ${none} ${fix}`);
  }
  if (calendar.on && !isToBlame({ except: undefined, startAt: undefined, endAt: undefined }))
    throw new FailedToParse(`on ${none} Name other days.`);
  throw new FailedToParse(`${quote(base.text)} is never due from startAt to endAt. Move them apart.`);
}

function misfitOf(base: Schedule, { on, except, shift, startAt, endAt }: Calendar): string | undefined {
  if (base.kind === 'reboot')
    return '"@reboot" has no due times for a calendar option to change. Use "if" instead.';
  if (startAt && endAt && endOf(endAt, base.zone) < startOf(startAt, base.zone)) {
    return `endAt ${quote(statedText(endAt))} is before startAt ${quote(statedText(startAt))}. Swap them.`;
  }
  if (base.kind === 'once' && (on || startAt || endAt))
    return 'A one-off takes no on, startAt or endAt. Take it out.';
  if (base instanceof MonthlySchedule && on?.weekdays) {
    return `on ${quote(onText(on))} comes several times a month. Say which, like "first Monday", or write every('1 week').`;
  }
  if (!(base instanceof AtSchedule || base instanceof IntervalSchedule)) return undefined;
  if (on?.monthDays) return `on ${quote(onText(on))} is a day of the month. Write every('1 month') with it.`;
  if (on && base instanceof AtSchedule && base.at.weekdays) {
    return `at ${quote(atInWords(base.at))} and "on" both name days. Take the day out of "at".`;
  }
  const isInDays = base instanceof AtSchedule ? totalOf(base.period) % DAY === 0 : base.period.ms === 0;
  if (!except || !shift || isInDays) return undefined;
  return `shift moves runs by whole days, so it needs a period of days, weeks or months. Take it out, or change the period.`;
}

/** Builds `on` into a schedule of weeks or months. For shorter periods, `on` only filters due times. */
function shaped(
  base: Schedule,
  on: On | undefined,
  start: number | undefined,
  isExcepted: (day: number) => boolean,
): Schedule {
  if (base instanceof MonthlySchedule) return base.shaped(on?.monthDays, start, isExcepted);
  if (!on || !(base instanceof AtSchedule || base instanceof IntervalSchedule) || totalOf(base.period) % WEEK)
    return base;
  const time = new Date(start ?? 0);
  const at =
    base instanceof AtSchedule
      ? base.at
      : { hour: time.getUTCHours(), minute: time.getUTCMinutes(), second: time.getUTCSeconds() };
  return new AtSchedule(base.period, { ...at, weekdays: on.weekdays }, base.zone);
}

/** The due time from which a period counts: the first match from the start on. */
function originOf(core: Schedule, { days, ms }: Length, start: number, wall: number): number {
  if (core.kind !== 'interval') return core.next(start - 1);
  // If a clock change skips the start, count from a period earlier, so later days keep the right time.
  return ms === 0 && core.zone.wall(start) !== wall ? core.zone.instant(wall - days * DAY) : start;
}

function isAmong(
  { weekdays, monthDays }: On,
  isExcepted: (day: number) => boolean,
): (day: number) => boolean {
  if (weekdays) return (day) => weekdays.includes(weekdayOf(day * DAY));
  return (day) => daysOfMonth(monthDays, monthOf(day), isExcepted).includes(day);
}
