import { AtSchedule } from '../every.js';
import { totalOf } from '../period.js';
import { forwards, type Schedule } from '../schedule.js';
import { DAY, HOUR, WEEK } from '../units.js';
import { CalendarSchedule } from './calendar-schedule.js';

/** The due times from `from` on, as if the schedule had always kept the count that it has at `anchor`. */
export function duesFrom(
  schedule: Schedule,
  from: number,
  anchor: number | undefined,
): Generator<number, void> {
  const core = schedule instanceof CalendarSchedule ? schedule.core : schedule;
  if (anchor === undefined || anchor < from || !core.period) return forwards(schedule, from - 1, anchor);
  const { zone, period } = core;
  const cycle = core instanceof AtSchedule ? cycleOf(core) : totalOf(period);
  const back = (Math.ceil((anchor - from) / cycle) + 2) * cycle;
  const isByDates = cycle % DAY === 0 && (core instanceof AtSchedule || period.ms === 0);
  let earlier = isByDates ? zone.instant(zone.wall(anchor) - back) : anchor - back;
  // If a clock change skips that time, go back one more cycle, so later days keep the right time.
  if (isByDates && zone.gapEndingAt(earlier) !== undefined)
    earlier = zone.instant(zone.wall(anchor) - back - cycle);
  return forwards(schedule, from - 1, earlier);
}

/** The time between two runs: the period, rounded up to the next match of `at`. */
function cycleOf({ period, at: { weekdays, hour } }: AtSchedule): number {
  const total = totalOf(period);
  const apart = weekdays ? WEEK : hour === undefined ? HOUR : DAY;
  return Math.ceil(total / apart) * apart;
}
