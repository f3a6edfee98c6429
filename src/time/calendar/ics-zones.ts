import { itemsOf, readDate, zoneOfId } from '../recurrence/content-lines.js';
import { newBudget, Recurrence } from '../recurrence/recurrence.js';
import { parseRule } from '../recurrence/rule.js';
import { DAY, HOUR, MINUTE, NEVER, SECOND } from '../units.js';
import type { Zone } from '../zone.js';
import { type Component, lineOf, linesOf } from './ics-components.js';

/** The part of a zone that converts between instants and wall times. */
export type Clocks = Pick<Zone, 'wall' | 'instant'>;

export function knownZone(id: string | undefined): Zone | undefined {
  try {
    return id ? zoneOfId(id) : undefined;
  } catch {
    return undefined;
  }
}

/** Returns a function that finds a TZID's zone by its name, or else by the calendar's VTIMEZONE. */
export function zonesOf(calendar: Component): (id: string) => Clocks | undefined {
  const found = new Map<string, Clocks | undefined>();
  const defined = (id: string) => {
    const zone = calendar.parts.find(
      (part) =>
        part.name === 'VTIMEZONE' &&
        lineOf(part, 'TZID')?.value.replaceAll('\\', '').toLowerCase() === id.toLowerCase(),
    );
    try {
      return zone?.parts.length ? clocksOf(zone.parts.map(observanceOf)) : undefined;
    } catch {
      return undefined;
    }
  };
  return (id) => {
    if (!found.has(id)) found.set(id, knownZone(id) ?? defined(id));
    return found.get(id);
  };
}

/** An offset, and the latest moment up to `time` at which it came into force. */
interface Observance {
  offset: number;
  since(time: number): number;
}

function clocksOf(observances: Observance[]): Clocks {
  const offsetAt = (time: number) =>
    observances.reduce((a, b) => (b.since(time) > a.since(time) ? b : a)).offset;
  return {
    wall: (time) => time + offsetAt(time),
    instant: (wall) => wall - offsetAt(wall - offsetAt(wall - DAY)),
  };
}

function observanceOf(part: Component): Observance {
  const [before, offset] = ['TZOFFSETFROM', 'TZOFFSETTO'].map((name) => {
    const [, sign, hours, minutes] = /^([+-]?)(\d\d):?(\d\d)/.exec(
      lineOf(part, name)?.value ?? '',
    ) as RegExpExecArray;
    return (sign === '-' ? -1 : 1) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
  }) as [number, number];
  const onsets = ['DTSTART', 'RDATE']
    .flatMap((name) => linesOf(part, name).flatMap(itemsOf))
    .map((text) => readDate(text).time);
  const yearly = linesOf(part, 'RRULE').map(
    ({ value }) => new Recurrence(parseRule(value, []), onsets[0] as number, newBudget()),
  );
  return {
    offset,
    since(time) {
      const wall = time + before;
      const lately = yearly.flatMap((recurrence) => {
        const first = recurrence.from(wall - 372 * DAY, newBudget());
        return [first, recurrence.from(first + SECOND, newBudget())].filter(
          (each) => each - before <= (recurrence.rule.UNTIL?.time ?? NEVER),
        );
      });
      return Math.max(...onsets.concat(lately).filter((each) => each <= wall)) - before;
    },
  };
}
