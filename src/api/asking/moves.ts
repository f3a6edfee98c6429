// Moves a stored schedule to other times. The page's confirmation and the move use the same plan.
import { movedTo, timingField } from '../../define/moved-schedule.js';
import { type GivenSchedule, recordOf, scheduleOf } from '../../define/stored-schedule.js';
import { standingOf } from '../../schedule/next-due.js';
import type { Store } from '../../store/store.js';
import { NEVER, SECOND } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';

const IMMINENT = 10 * SECOND;

/** `text` is input for `movedTo`, or "now" for a future one-off. Undefined if nothing would change. */
export async function planMove(store: Store, id: string, text: string, now: number) {
  const [was] = await store.schedules.list({ id });
  if (!was) throw noSchedule(id);
  const [[before] = []] = await standingOf([was], store, now);
  const schedule = scheduleOf(was);
  if (text === timingField(schedule, before?.tz).text) return undefined;
  const hasBeenDue = before?.kind === 'once' && before.next === NEVER;
  const isNow = before?.kind === 'once' && text === 'now';
  // A one-off that is about to be due could begin between this check and the move.
  if (isNow && (hasBeenDue || before.next < now + IMMINENT))
    throw new UsageError(`${quote(id)} is due or has been already, so it is not run again.`);
  const given = isNow ? ({ ...schedule, at: new Date(now) } as GivenSchedule) : movedTo(schedule, text);
  const moved = { ...recordOf(given, undefined, now), changed: now };
  if (moved.definition === was.definition) return undefined;
  const [events = []] = await standingOf([{ ...was, ...moved, version: -1 }], store, now, true);
  const [event] = events.sort((a, b) => a.next - b.next);
  if (event?.kind === 'once' && !isNow && (event.next <= now || event.next === NEVER))
    throw new UsageError(`${quote(text)} has passed. Give a time to come, like "in 10 minutes".`);
  return { was, moved, event, hasBeenDue };
}

export async function move(store: Store, id: string, text: string, now: number): Promise<boolean> {
  const plan = await planMove(store, id, text, now);
  if (plan && !(await store.schedules.replace(plan.was, plan.moved)))
    throw new UsageError(`The schedule ${quote(id)} has just been changed, so it was not moved. Try again.`);
  return plan !== undefined;
}

export function noSchedule(id: string): UsageError {
  return new UsageError(`There is no schedule ${quote(id)}.`, { code: 'NOT_FOUND' });
}
