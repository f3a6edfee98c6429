import { readlinkSync } from 'node:fs';
import type { EventRecord } from '../../store/records.js';
import { splitCalendar } from '../../time/calendar/calendar.js';
import { looksLikeRule } from '../../time/recurrence/rule-set.js';
import type { Schedule } from '../../time/schedule.js';
import { NEVER } from '../../time/units.js';
import { type OneOff, parseWhen, type When } from '../../time/when.js';
import { type Zone, zoneNamed } from '../../time/zone.js';

let linked: { name: string | undefined } | undefined;

/** The name of the host's zone, if it can be had without Intl, which would cost every start several megabytes. */
export function hostZoneName(): string | undefined {
  if (!linked) {
    try {
      linked = { name: /zoneinfo\/(.+)/.exec(readlinkSync('/etc/localtime'))?.[1] };
    } catch {
      linked = { name: undefined };
    }
  }
  return process.env.TZ || linked.name;
}

/** The schedule that an event had when it was put on record. Its files are looked for from `folder`. */
export function formerSchedule(record: EventRecord, folder: string): Schedule {
  const zone = zoneOf(record);
  try {
    return (parseWhen(whenOf(record.text), record.tz, '', folder)[0] as Schedule).in(zone);
  } catch {
    // The old schedule can no longer be parsed, but its next due time is on record.
    const only: Schedule = {
      kind: 'cron',
      key: record.text,
      text: record.text,
      zone,
      grain: 1,
      in: () => only,
      next: (after) => (record.next > after ? record.next : NEVER),
    };
    return only;
  }
}

function whenOf(text: string): When | OneOff {
  const [own, calendar] = splitCalendar(text);
  if (looksLikeRule(own)) return { ...calendar, rrule: own };
  const [, kind, every, at] = /^(once|every (.+?))(?: at (.+))?$/.exec(own) ?? [];
  if (kind === 'once') return { ...calendar, at: at as string };
  return every === undefined ? { ...calendar, cron: own } : { ...calendar, every, at };
}

function zoneOf({ tz, hostZone }: EventRecord): Zone {
  try {
    return zoneNamed(tz ?? (hostZone === hostZoneName() ? undefined : hostZone?.replace(/^:/, '')));
  } catch {
    return zoneNamed(undefined);
  }
}
