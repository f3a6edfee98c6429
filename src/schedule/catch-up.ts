import { MOST_CAUGHT_UP } from '../define/options.js';
import { anchorAfter, backwards, forwards } from '../time/schedule.js';
import { floorTo, MINUTE } from '../time/units.js';
import type { ScheduledEvent } from './scheduled-event.js';

/** After a long outage `if` is asked about this many due times at most. Older ones count as missed. */
const MOST_QUESTIONS = 100_000;
const MOST_WALKED = 10_000;

/** What to do about an event's due times up to the present. */
export interface Plan {
  /** The due times to run, oldest first. */
  runs: number[];
  missed: [from: number, until: number] | undefined;
  /** The last due time that the plan deals with, and whether `if` refused it. */
  through: number;
  refused: boolean;
}

/** Yields each due time that `if` must be asked about, and is sent the answer. */
export type Planning = Generator<number, Plan, boolean>;

/** Whether the event has just one due time to run, and nothing to ask: nearly always, so it is kept cheap. */
export function isOnTime(event: ScheduledEvent, now: number): boolean {
  const late = now - event.next;
  // No two due times are less than a second apart.
  return late < 1000 && !event.edit && late <= event.rules.catchUpWithin && !event.declared.options.if;
}

/** Plans for an event whose `next` has come. `grain` is how finely "the present" is told. */
export function plan(event: ScheduledEvent, now: number, grain: number): Planning {
  event.settle();
  const until = Math.min(now, event.edit?.at ?? now);
  if (!event.declared.options.if) return planBackwards(event, now, until, false);
  if (event.schedule.kind === 'interval') {
    const due = Math.max(event.next, floorTo(until, grain));
    return planForOne(
      due,
      due === event.next || !event.schedule.sieve || event.schedule.next(due - 1) === due,
    );
  }
  if (event.schedule.kind === 'reboot') return planForOne(event.next);
  return event.schedule.kind === 'at'
    ? planForwards(event, now, until)
    : planBackwards(event, now, until, true);
}

/** `if` is not asked about a time that the schedule's calendar rules out. */
function* planForOne(due: number, isAllowed = true): Planning {
  const accepted = isAllowed && (yield due);
  return { runs: accepted ? [due] : [], missed: undefined, through: due, refused: !accepted };
}

/** Where the due times do not depend on the answers, only the newest need be looked at. */
function* planBackwards(event: ScheduledEvent, now: number, until: number, asks: boolean): Planning {
  const { schedule, next } = event;
  const result: Plan = { runs: [], missed: undefined, through: next, refused: false };
  const dues = schedule.kind === 'reboot' ? [next] : duesSince(event, until);
  let questions = 0;
  for (const due of dues) {
    const newest = due >= result.through;
    if (newest) result.through = due;
    if (event.isUsed(due)) continue;
    const tooMany = ++questions > MOST_QUESTIONS;
    if (asks && !tooMany && !(yield due)) {
      result.refused ||= newest;
    } else if (!tooMany && isWanted(event, now, due, result.runs.length)) {
      result.runs.push(due);
    } else {
      result.missed = [asks && !tooMany ? yield* firstAccepted(event, due) : next, due];
      break;
    }
  }
  result.runs.reverse();
  return result;
}

/** Due times, newest first. The first after an edit is due even if the schedule does not match it. */
function* duesSince({ schedule, next, anchor }: ScheduledEvent, until: number): Generator<number, void> {
  yield* backwards(schedule, next + 1, until, anchor ?? next);
  yield next;
}

function* firstAccepted(event: ScheduledEvent, accepted: number): Generator<number, number, boolean> {
  let questions = 0;
  for (const due of forwards(event.schedule, event.next - 1)) {
    if (due >= accepted) break;
    if (++questions > MOST_QUESTIONS || (yield due)) return due;
  }
  return accepted;
}

/** With `at`, a refusal by `if` does not use up the period, so each answer decides the next due time. */
function* planForwards(event: ScheduledEvent, now: number, until: number): Planning {
  const { schedule, next } = event;
  let { anchor } = event;
  let due = next;
  let walked = 0;
  for (due of backwards(schedule, next, until, anchor)) if (++walked === MOST_WALKED) break;
  const [unasked] = backwards(schedule, next, due - 1, anchor);
  const accepted: number[] = [];
  let through = due;
  for (; due <= until; due = schedule.next(due, anchor)) {
    through = due;
    if (event.isUsed(due) || !(yield due)) {
      anchor = undefined;
    } else {
      accepted.push(due);
      anchor = anchorAfter(schedule, due, anchor);
    }
  }
  const runs = accepted.filter((time, index) => isWanted(event, now, time, accepted.length - 1 - index));
  const lastMissed = accepted[accepted.length - runs.length - 1] ?? unasked;
  const firstMissed = unasked === undefined ? (accepted[0] as number) : next;
  const missed: Plan['missed'] = lastMissed === undefined ? undefined : [firstMissed, lastMissed];
  return { runs, missed, through, refused: anchor === undefined };
}

/** Whether `catchUp` and `catchUpWithin` let `due` run, when `newer` runs are ahead of it. */
export function isWanted(
  { rules, heldUntil = 0 }: ScheduledEvent,
  now: number,
  due: number,
  newer: number,
): boolean {
  const late = now - Math.max(due, heldUntil);
  if (late > rules.catchUpWithin) return false;
  if (rules.catchUp === 'all') return newer < MOST_CAUGHT_UP;
  return newer === 0 && (rules.catchUp === 'latest' || late < MINUTE);
}

/** Moves the event past all that the plan deals with. */
export function follow(event: ScheduledEvent, { runs, through, refused }: Plan): void {
  for (const due of runs) {
    event.advance(due);
    event.last = due;
  }
  if (refused) {
    event.refuse(through);
  } else if (through > event.through) {
    event.anchor = anchorAfter(event.schedule, through, event.anchor ?? event.next);
    event.passOver(through);
  }
}
