// Where an event goes on from when its schedule or its zone is edited. It is pure, and has five rules:
//
// 1. No instant is due twice for a job.
// 2. The old schedule holds until the edit is seen: see `owesRuns`.
// 3. `every` keeps count from its last due time.
// 4. `cron` runs at each matching time after the edit.
// 5. A change of zone is a change of the clocks.
import type { Carried, EventState } from '../../store/records.js';
import { IntervalSchedule } from '../../time/every.js';
import { totalOf } from '../../time/period.js';
import { backwards, firstDue, justBefore, type Schedule } from '../../time/schedule.js';
import { DAY, floorTo, NEVER, SECOND } from '../../time/units.js';

/** An event's place on the schedule that it had. */
export type Place = Pick<EventState, 'through' | 'anchor' | 'last' | 'next' | 'carried'> & {
  schedule: Schedule;
};

export interface Edit {
  schedule: Schedule;
  /** When it takes effect. */
  at: number;
  /** The latest instant that was due for any event of the job that this edit replaces. */
  taken: number;
  skipFirstRun?: boolean;
}

export type Continuation =
  /** The event has never been due, and starts as a new event does. */
  | { is: 'new' }
  /** It goes on from this due time, as if it had always had the new schedule. */
  | { is: 'steady'; anchor: number }
  /** Like `steady`, once the due times that the edit has put in the past are recorded. */
  | { is: 'skipping'; from: number; anchor: number }
  | { is: 'moved'; carried: Carried };

/** Whether the old schedule has due times that must be caught up, or recorded, before the edit takes effect. */
export function owesRuns(place: Place, edit: Edit): boolean {
  return place.next <= edit.at;
}

/** Decides how an event continues after an edit. The event must owe no runs. */
export function afterEdit(was: Place, edit: Edit): Continuation {
  const { schedule } = edit;
  const last = lastDue(was);
  const spent = Math.max(was.through, edit.taken);
  const now = Math.max(edit.at, spent);
  const atOnce = floorTo(now, SECOND) > spent ? floorTo(now, SECOND) : floorTo(now, SECOND) + SECOND;
  const moveTo = (next: number): Continuation => ({
    is: 'moved',
    carried: { ...last, ...(next !== NEVER && { next }) },
  });
  const wallBefore = was.schedule.zone.wall(now);

  if (last.due === undefined || !schedule.period) {
    if (schedule.fixed && schedule.zone.wall(now) > wallBefore) {
      const jumpedFrom = schedule.zone.instant(Math.max(wallBefore, last.wall ?? wallBefore));
      if (schedule.next(jumpedFrom) <= now) return moveTo(atOnce);
    }
    if (last.due === undefined && firstDue(schedule, now, edit.skipFirstRun) > spent) return { is: 'new' };
    const ran = schedule.fixed && last.wall !== undefined ? schedule.zone.instant(last.wall) : now;
    return moveTo(schedule.next(Math.max(now, ran)));
  }

  if (!was.carried && schedule.next(Math.max(last.due, was.through), last.due) === was.next) {
    return { is: 'steady', anchor: last.due };
  }
  const { sieve } = schedule;
  if (schedule.kind === 'interval') {
    return moveTo(Math.max(schedule.next(last.due, last.due), sieve ? schedule.next(atOnce - 1) : atOnce));
  }

  const byFace = schedule.fixed && last.wall !== undefined && schedule.zone.wall(last.due) !== last.wall;
  const origin = byFace ? schedule.zone.instant(last.wall as number) : last.due;
  const plain = sieve?.source ?? schedule;
  const nearest = nearestMatch(plain, onePeriodAfter(plain, origin), origin);
  const due = sieve && nearest !== NEVER ? sieve.from(nearest, origin) : nearest;
  const gone = Math.max(justBefore(schedule, now), spent);
  if (due > gone) return moveTo(due);
  if (schedule.fixed && schedule.zone.wall(due) > wallBefore) return moveTo(due > spent ? due : atOnce);
  const [latest = due] = backwards(schedule, due, gone, due);
  // A time that has been due already needs no second record.
  const from = due > spent ? due : schedule.next(spent, due);
  return from <= latest ? { is: 'skipping', from, anchor: latest } : { is: 'steady', anchor: latest };
}

/** The last due time that counts towards the period, whether or not it ran. */
function lastDue({ schedule, through, anchor, last, carried }: Place): Omit<Carried, 'next'> {
  if (carried) return { due: carried.due, wall: carried.wall };
  // With no anchor, `every` has not used up a period: it is new, or its `if` has said no.
  let due = anchor ?? (schedule.period ? undefined : last);
  if (anchor !== undefined && anchor < through) [due = anchor] = backwards(schedule, anchor, through, anchor);
  return { due, wall: due !== undefined && schedule.fixed ? schedule.zone.wall(due) : undefined };
}

/** The matching time after `above` that is nearest to `target`, and the later on a tie. */
export function nearestMatch(schedule: Schedule, target: number, above: number): number {
  const later = schedule.next(Math.max(target - 1, above));
  let low = Math.max(above, target - (later - target));
  if (schedule.next(low) >= target) return later;
  for (let high = target; high - low > 1; ) {
    const middle = Math.floor((low + high) / 2);
    if (schedule.next(middle) < target) low = middle;
    else high = middle;
  }
  return schedule.next(low);
}

function onePeriodAfter(schedule: Schedule, due: number): number {
  const { zone, period = { days: 0, ms: SECOND } } = schedule;
  const stride = schedule.stride?.(zone.wall(due)) ?? totalOf(period);
  return new IntervalSchedule(stride === totalOf(period) ? period : { days: stride / DAY, ms: 0 }, zone).next(
    due,
    due,
  );
}
