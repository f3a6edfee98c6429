import type { DateTime } from 'luxon';
import { asGiven, CALENDAR_READERS } from '../define/options.js';
import { readOptions, wholeNumber } from '../define/readers.js';
import type { StoredSchedule } from '../define/stored-schedule.js';
import { timingOf } from '../define/stored-schedule.js';
import { firstAnchor, forwards, justBefore } from '../time/schedule.js';
import { refuseAmbiguous } from '../time/typed/ambiguous.js';
import { type Moment, type OneOff, parseMoment, parseWhen, type When, zoneIn } from '../time/when.js';
import type { ScheduleStatus } from './schedules.js';

export const readCount = wholeNumber(0, 100_000);

const WHEN = { cron: asGiven, rrule: asGiven, every: asGiven, at: asGiven, tz: asGiven, ...CALENDAR_READERS };

/**
 * The first `count` due times of a fresh clock started at `from`, which counts and defaults to now. There are
 * fewer if the schedule runs out. It also takes a stored schedule, and one from `schedules.get` goes on from its `next`.
 *
 * @example upcoming({ cron: '0 9 * * MON', tz: 'Asia/Tokyo' }, { count: 3 })
 */
export function upcoming(
  given: When<string | readonly string[]> | OneOff | StoredSchedule,
  options: { from?: Moment; count: number },
): DateTime[] {
  const stored: Partial<ScheduleStatus> | undefined =
    typeof given === 'object' && given && 'id' in given ? given : undefined;
  if (!stored) refuseAmbiguous(readOptions(given, WHEN, 'upcoming'));
  const { when, skipFirstRun } = stored ? timingOf(stored as StoredSchedule) : { when: given as When };
  readOptions(options ?? {}, { from: asGiven, count: asGiven }, 'upcoming');
  const wanted = readCount(options?.count, 'count');
  const start = options.from ?? stored?.next ?? undefined;
  const from = start === undefined ? Date.now() : parseMoment(start, 'from', zoneIn(when, when.tz));
  const times: DateTime[] = [];
  const schedules = parseWhen(when, when.tz, stored?.job);
  const count = Math.min(wanted, schedules[0]?.limit ?? wanted);
  for (const schedule of schedules) {
    const anchor = firstAnchor(schedule, from, skipFirstRun && !(stored?.next && options.from === undefined));
    const dues =
      schedule.kind === 'reboot' ? [from] : forwards(schedule, anchor ?? justBefore(schedule, from), anchor);
    let left = count;
    for (const due of dues) {
      if (left-- === 0) break;
      times.push(schedule.zone.dateTime(due));
    }
  }
  return schedules.length > 1 ? times.sort((a, b) => a.toMillis() - b.toMillis()).slice(0, count) : times;
}
