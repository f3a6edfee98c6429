// Puts an event's cursor where the store says that it had got to, and carries it through an edit.
import type { EventRecord } from '../../store/records.js';
import { backwards } from '../../time/schedule.js';
import { floorTo, SECOND } from '../../time/units.js';
import { Cursor } from '../cursor.js';
import type { ScheduledEvent } from '../scheduled-event.js';
import { afterEdit } from './edits.js';
import { formerSchedule } from './former-schedule.js';
import { type Match, spellingOf } from './matching.js';

/** How long a running clock may take to see a stored schedule. */
const NOTICE = 2 * SECOND;

export type Stretch = [from: number, until: number];

/** An event that was edited is left on its old schedule, with `edit` set, until `takeEffect`. */
export function place({ event, record, is, replaces }: Match, now: number, onTheMinute: boolean): void {
  const { schedule, options, origin, folder } = event.declared;
  // A stored schedule starts, and changes, when it is set. If due at once, it is not late for being read late.
  const changed = schedule.kind === 'reboot' ? undefined : origin?.changed;
  const setAt =
    changed === undefined || (schedule.kind === 'interval' && now - changed < NOTICE) ? undefined : changed;
  const start = Math.min(setAt ?? event.seenAt ?? now, now);
  const at = replaces && setAt !== undefined && setAt > (record?.through ?? 0) ? start : now;
  const taken = replaces ? takenBy(replaces, at, folder) : Number.NEGATIVE_INFINITY;
  event.seenAt = start;
  event.edit = undefined;
  event.schedule = schedule;
  if (!record) {
    if (onTheMinute && setAt === undefined) event.beginOnTheMinute(now, options.skipFirstRun);
    else event.begin(start, options.skipFirstRun);
    if (event.next <= taken) event.passOver(taken);
  } else if (is === 'edited') {
    event.schedule = formerSchedule(record, folder);
    event.restore(record, now);
    event.edit = { schedule, was: record, at, taken, skipFirstRun: options.skipFirstRun };
  } else {
    event.restore(record, now);
    // An event that was removed and is back has nothing to catch up, but must not repeat what it ran.
    const floor = Math.max(floorTo(start, SECOND) - 1, taken);
    if (is === 'back' && event.next <= floor) event.passOver(floor);
  }
}

/** Moves an event that owes no runs to its new schedule. Gives the due times that the edit has put in the past. */
export function takeEffect(event: ScheduledEvent): Stretch | undefined {
  const { edit } = event;
  if (!edit) return undefined;
  const continuation = afterEdit(event, edit);
  event.edit = undefined;
  event.schedule = edit.schedule;
  if (continuation.is === 'new') {
    const { last, used, counted } = event;
    event.begin(Math.max(edit.at, event.through, edit.taken), edit.skipFirstRun);
    Object.assign(event, { last, used });
    event.count(counted);
  } else if (continuation.is === 'moved') {
    event.carry(continuation.carried, edit.schedule.period ? event.through : edit.at);
  } else {
    event.countFrom(continuation.anchor);
  }
  return continuation.is === 'skipping' && event.left > 0
    ? [continuation.from, continuation.anchor]
    : undefined;
}

/** Whether a user would call it an edit: more than another way to write the same schedule, or the same zone. */
export function isEdited(event: ScheduledEvent, was: EventRecord): boolean {
  if (event.spelledId !== spellingOf(was) || event.tz !== was.tz) return true;
  return formerSchedule(was, event.declared.folder).zone.wall(was.through) !== event.zone.wall(was.through);
}

/** The due times that a removed event's schedule gave up to `now`, and that have no record. */
export function owedBy(record: EventRecord, now: number, folder: string): Stretch | undefined {
  if (record.next > now) return undefined;
  const cursor = new Cursor(record.id, formerSchedule(record, folder));
  cursor.restore(record, now);
  cursor.settle();
  const [latest] = backwards(cursor.schedule, cursor.next, now, cursor.anchor);
  return latest === undefined ? undefined : [cursor.next, latest];
}

function takenBy(replaced: NonNullable<Match['replaces']>, now: number, folder: string): number {
  replaced.taken ??= replaced.records.reduce(
    (latest, record) => Math.max(latest, owedBy(record, now, folder)?.[1] ?? record.last ?? latest),
    Number.NEGATIVE_INFINITY,
  );
  return replaced.taken;
}
