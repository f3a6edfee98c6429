import { messageOf } from '../../util/errors.js';
import { weekdayOf } from '../pattern.js';
import { itemsOf, parameterOf, readDate } from '../recurrence/content-lines.js';
import { newBudget, Recurrence } from '../recurrence/recurrence.js';
import { parseRule, type Rule } from '../recurrence/rule.js';
import { DAY, floorTo, HOUR, MINUTE, NEVER, SECOND, WEEK } from '../units.js';
import { type Zone, zoneNamed } from '../zone.js';
import { dayOf, monthOf, type Stretch } from './days.js';
import { type Component, lineOf, linesOf, type NumberedLine } from './ics-components.js';
import type { Clocks } from './ics-zones.js';
import type { Stated } from './stated.js';

const LONGEST_INTERVAL = 1000;
/** The step budget for a COUNT. It is enough to reach the year 9999, since a file is read only once. */
const TO_COUNT = 20_000_000;
const DURATION = /^([+-]?)P(?:(\d+)W)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?$/;

/** The zones of a calendar: the zone of each TZID, and the calendar's own zone. */
export interface Zones {
  of(id: string): Clocks | undefined;
  own: Zone | undefined;
}

/** A time as the file writes it, and its zone if that is known. */
interface Written extends Stated {
  clocks: Clocks | undefined;
}

interface Limited {
  recurrence: Recurrence;
  until: number;
}

/** An event of an iCalendar file, with its recurrences. All its times are in the zone of its start. */
export class Series {
  /** The parts of its rules that were not understood. */
  readonly passedOver: { part: string; line: number }[] = [];
  readonly #start: Written;
  readonly #length: number;
  readonly #listed: [start: number, length: number | undefined][];
  readonly #rules: Limited[];
  readonly #exceptRules: Limited[];
  readonly #leftOut = { days: new Set<number>(), times: new Set<number>() };
  /** The THISANDFUTURE changes, latest first. Each moves, resizes or cancels the later occurrences. */
  readonly #changes: { from: number; by: number; length: number | undefined }[] = [];

  /** `changed` holds the events that replace single recurrences. Such an event does not itself recur. */
  constructor(
    event: Component,
    changed: Component[],
    readonly zones: Zones,
  ) {
    const start = this.#first(event, 'DTSTART');
    if (!start) throw new Error('it has no DTSTART');
    this.#start = start;
    this.#length = this.#lengthOf(event, start);
    const own = (name: string) => (lineOf(event, 'RECURRENCE-ID') ? [] : linesOf(event, name));
    this.#listed = [
      [start.time, undefined],
      ...own('RDATE').flatMap((line) => itemsOf(line).map((item) => this.#period(line, item))),
    ];
    this.#rules = own('RRULE').map((line) => this.#rule(line));
    this.#exceptRules = own('EXRULE').map((line) => this.#rule(line));
    for (const line of own('EXDATE'))
      for (const item of itemsOf(line)) this.#leaveOut(this.#read(line, item));
    for (const change of changed) this.#follow(change);
    this.#changes.sort((a, b) => b.from - a.from);
  }

  /** The days that the event touches between the wall times `from` and `until`, and perhaps a few more. */
  *days(from: number, until: number, eventZone: Zone): Generator<Stretch> {
    const reach =
      2 * DAY + Math.max(this.#length, ...this.#changes.map(({ by, length = 0 }) => Math.abs(by) + length));
    const zone = this.#start.form === 'instant' ? (this.zones.own ?? eventZone) : undefined;
    for (const [time, own] of this.#occurrences(from - reach, until + reach)) {
      if (this.#isLeftOut(time)) continue;
      const change = this.#changes.find((each) => each.from < time);
      const length = change ? change.length : (own ?? this.#length);
      const start = time + (change?.by ?? 0);
      const end = start + Math.max(0, (length ?? 0) - 1);
      if (length !== undefined && end >= from - DAY && start <= until + DAY)
        yield [start, end].map((each) => dayOf(zone ? zone.wall(each) : each)) as Stretch;
    }
  }

  *#occurrences(from: number, until: number): Generator<[number, number | undefined]> {
    yield* this.#listed;
    const cancelled =
      this.#changes[0] && this.#changes[0].length === undefined ? this.#changes[0].from : NEVER;
    for (const { recurrence, until: end } of this.#rules) {
      const next = (wall: number) => recurrence.from(wall, newBudget());
      for (
        let time = next(from);
        time < NEVER && time <= Math.min(end, until, cancelled);
        time = next(time + SECOND)
      )
        yield [time, undefined];
    }
  }

  #isLeftOut(time: number): boolean {
    const isAmong = ({ recurrence, until }: Limited) =>
      time <= until && recurrence.from(time, newBudget()) === time;
    return (
      this.#leftOut.times.has(time) || this.#leftOut.days.has(dayOf(time)) || this.#exceptRules.some(isAmong)
    );
  }

  #follow(change: Component): void {
    const [id, start] = [this.#first(change, 'RECURRENCE-ID'), this.#first(change, 'DTSTART')];
    if (!id) return;
    this.#leaveOut(id);
    if (
      parameterOf(lineOf(change, 'RECURRENCE-ID') as NumberedLine, 'RANGE')?.toUpperCase() !== 'THISANDFUTURE'
    )
      return;
    const from = this.#onOwnClocks(id);
    const isGone = isCancelled(change) || !start;
    this.#changes.push({
      from,
      by: isGone ? 0 : this.#onOwnClocks(start) - from,
      length: isGone ? undefined : this.#lengthOf(change, start),
    });
  }

  /** Leaves out one recurrence. An all-day event is matched by day, since Outlook gives it a time. */
  #leaveOut(time: Written): void {
    if (this.#start.form === 'day' || time.form === 'day') this.#leftOut.days.add(dayOf(time.time));
    else this.#leftOut.times.add(this.#onOwnClocks(time));
  }

  #rule(line: NumberedLine): Limited {
    const start = this.#start.time;
    const parts: string[] = [];
    const { COUNT, UNTIL, ...rule } = atLine(line, () => asFilesMeanIt(parseRule(line.value, parts), start));
    for (const part of parts) this.passedOver.push({ part, line: line.number });
    if (!/^(DAI|WEEK|MONTH|YEAR)LY$/.test(rule.FREQ) || rule.INTERVAL > LONGEST_INTERVAL)
      throw new Error('its RRULE must be daily, weekly, monthly or yearly, with an INTERVAL of at most 1000');
    if ([rule.BYHOUR, rule.BYMINUTE, rule.BYSECOND].some((part) => part && part.length > 1))
      throw new Error('its RRULE must come at most once a day');
    const first = new Recurrence(rule, start, newBudget()).from(start, newBudget());
    if (first === NEVER) throw new Error('its RRULE names a date that never comes');
    // The start counts as the first occurrence, even if the rule does not produce it.
    const count = COUNT && COUNT - Number(dayOf(first) > dayOf(start));
    const recurrence = atLine(
      line,
      () => new Recurrence({ ...rule, COUNT: count }, start, { left: TO_COUNT }),
    );
    return { recurrence, until: count === 0 ? -NEVER : UNTIL ? this.#end(UNTIL) : NEVER };
  }

  #end(until: Stated): number {
    if (until.form === 'day') return until.time + DAY - 1;
    // Outlook writes the last day's local midnight in UTC, which east of Greenwich is on the day before.
    if (this.#start.form === 'day')
      return until.time + (until.time === floorTo(until.time, 15 * MINUTE) ? 12 * HOUR : 0);
    return this.#onOwnClocks({ ...until, clocks: until.form === 'instant' ? zoneNamed('UTC') : undefined });
  }

  #period(line: NumberedLine, item: string): [number, number | undefined] {
    const [first = '', rest] = item.split('/');
    const start = this.#onOwnClocks(this.#read(line, first));
    return [
      start,
      rest === undefined
        ? undefined
        : (durationOf(rest) ?? this.#onOwnClocks(this.#read(line, rest)) - start),
    ];
  }

  /** The event's length in wall time, so that a day of 25 hours does not reach into the next day. */
  #lengthOf(event: Component, start: Written): number {
    const end = this.#first(event, 'DTEND');
    const length = end
      ? this.#onOwnClocks(end) - this.#onOwnClocks(start)
      : (durationOf(lineOf(event, 'DURATION')?.value.toUpperCase() ?? '') ?? 0);
    if (length < 0) throw new Error('it ends before it starts');
    return length;
  }

  #onOwnClocks({ time, clocks }: Written): number {
    const own = this.#start.form === 'day' ? undefined : (this.#start.clocks ?? this.zones.own);
    return clocks && own && clocks !== own ? own.wall(clocks.instant(time)) : time;
  }

  #first(event: Component, name: string): Written | undefined {
    const [line] = linesOf(event, name);
    return line && this.#read(line, itemsOf(line).join());
  }

  #read(line: NumberedLine, item: string): Written {
    const date = atLine(line, () => readDate(item));
    const id = date.form === 'wall' ? parameterOf(line, 'TZID') : undefined;
    return {
      ...date,
      clocks: date.form === 'instant' ? zoneNamed('UTC') : id ? this.zones.of(id) : undefined,
    };
  }
}

export function isCancelled(event: Component): boolean {
  return lineOf(event, 'STATUS')?.value.toUpperCase() === 'CANCELLED';
}

/** Fills in a yearly rule's month or weekday from the start, as calendar programs do in their files. */
function asFilesMeanIt(rule: Rule, start: number): Rule {
  const { FREQ, BYMONTH, BYWEEKNO, BYYEARDAY, BYMONTHDAY, BYDAY, BYSETPOS } = rule;
  if (FREQ !== 'YEARLY' || BYYEARDAY || BYDAY || BYSETPOS) return rule;
  if (BYMONTHDAY)
    return BYMONTH || BYWEEKNO ? rule : { ...rule, BYMONTH: [(monthOf(dayOf(start)) % 12) + 1] };
  return BYWEEKNO ? { ...rule, BYDAY: [{ weekday: weekdayOf(floorTo(start, DAY)), nth: 0 }] } : rule;
}

function durationOf(text: string): number | undefined {
  const [, sign, ...counts] = DURATION.exec(text) ?? [];
  if (sign === undefined) return undefined;
  return (
    [WEEK, DAY, HOUR, MINUTE, SECOND].reduce(
      (sum, unit, index) => sum + unit * Number(counts[index] ?? 0),
      0,
    ) * (sign === '-' ? -1 : 1)
  );
}

function atLine<T>({ number }: NumberedLine, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new Error(`line ${number} ${messageOf(error)}`);
  }
}
