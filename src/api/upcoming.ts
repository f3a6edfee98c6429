import type { DateTime } from 'luxon';
import { asGiven, CALENDAR_READERS } from '../define/options.js';
import { readOptions, wholeNumber } from '../define/readers.js';
import type { StoredSchedule } from '../define/stored-schedule.js';
import { timingOf } from '../define/stored-schedule.js';
import { inWords } from '../english/words.js';
import type { Standing } from '../schedule/next-due.js';
import { anchorAfter, firstAnchor, forwards, justBefore, type Schedule } from '../time/schedule.js';
import { refuseAmbiguous } from '../time/typed/ambiguous.js';
import { NEVER } from '../time/units.js';
import { type Moment, type OneOff, parseMoment, parseWhen, type When, zoneIn } from '../time/when.js';
import type { ScheduleStatus } from './schedules.js';

type Series = [schedule: Schedule, dues: Iterable<number>];

export const readCount = wholeNumber(0, 100_000);

/** For each status that `get` returned, what no field shows: its zone, and what each of its times counts from. */
export const STANDINGS = new WeakMap<object, { text: string; events: Standing[]; from: number }>();

const WHEN = { cron: asGiven, rrule: asGiven, every: asGiven, at: asGiven, tz: asGiven, ...CALENDAR_READERS };

/**
 * The first `count` due times of a fresh clock started at `from` (inclusive, default now), or fewer if the
 * schedule ends. It also takes a stored schedule. A result of `schedules.get` continues from its `next`.
 *
 * @example upcoming({ cron: '0 9 * * MON', tz: 'Asia/Tokyo' }, { count: 3 })
 */
export function upcoming(
  given: When<string | readonly string[]> | OneOff | StoredSchedule,
  options: { from?: Moment; count: number },
): DateTime[] {
  const { stored, when, skipFirstRun } = timingIn(given, 'upcoming');
  readOptions(options ?? {}, { from: asGiven, count: asGiven }, 'upcoming');
  const wanted = readCount(options?.count, 'count');
  const standing = options.from === undefined ? STANDINGS.get(given) : undefined;
  if (
    standing &&
    standing.text === JSON.stringify(given) &&
    standing.events.every(({ schedule }) => schedule)
  )
    return earliest(
      standing.events.map((event) => [event.schedule as Schedule, duesOf(event, standing.from)]),
      wanted,
      Math.max(0, ...standing.events.map(({ counted = 0 }) => counted)),
    );
  const start = options.from ?? stored?.next ?? undefined;
  const from = start === undefined ? Date.now() : parseMoment(start, 'from', zoneIn(when, when.tz));
  const waits = skipFirstRun && !(stored?.next && options.from === undefined);
  const series = parseWhen(when, when.tz, stored?.job).map((schedule): Series => {
    const anchor = firstAnchor(schedule, from, waits);
    return [
      schedule,
      schedule.kind === 'reboot' ? [from] : forwards(schedule, anchor ?? justBefore(schedule, from), anchor),
    ];
  });
  return earliest(series, wanted, 0);
}

/**
 * Describes a schedule in English, without its zone, as `clockwork check` does. It takes what `upcoming` takes.
 *
 * @example describe({ cron: '0 9 * * MON' }) // 'At 09:00, on Monday'
 */
export function describe(given: When<string | readonly string[]> | OneOff | StoredSchedule): string {
  const { stored, when } = timingIn(given, 'describe');
  return parseWhen(when, when.tz, stored?.job)
    .map(({ text }) => inWords(text))
    .join('; ');
}

function timingIn(given: object, what: string) {
  const stored: Partial<ScheduleStatus> | undefined =
    typeof given === 'object' && given && 'id' in given ? (given as StoredSchedule) : undefined;
  if (stored) return { stored, ...timingOf(stored as StoredSchedule) };
  refuseAmbiguous(readOptions(given, WHEN, what));
  return { stored, when: given as When, skipFirstRun: false };
}

/** An event's due times, as its clock will compute them. Times before `from` are skipped for a pause. */
function* duesOf({ schedule, next, anchor, carried }: Standing, from: number): Generator<number> {
  if (!schedule || next === NEVER) return;
  if (next >= from) yield next;
  yield* forwards(schedule, Math.max(next, from - 1), anchorAfter(schedule, next, carried ? next : anchor));
}

/** The first `wanted` times of all the series, within a `limit` of which `counted` runs are used up. */
function earliest(series: Series[], wanted: number, counted: number): DateTime[] {
  const count = Math.min(wanted, Math.max(0, (series[0]?.[0].limit ?? NEVER) - counted));
  const times: DateTime[] = [];
  for (const [schedule, dues] of series) {
    let left = count;
    for (const due of dues) {
      if (left-- === 0) break;
      times.push(schedule.zone.dateTime(due));
    }
  }
  return series.length > 1 ? times.sort((a, b) => a.toMillis() - b.toMillis()).slice(0, count) : times;
}
