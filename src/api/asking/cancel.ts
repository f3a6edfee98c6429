import { readName } from '../../define/readers.js';
import type { Store } from '../../store/store.js';
import { timeIn } from '../../time/calendar/once.js';
import { isMoment, parseMoment } from '../../time/when.js';
import { zoneNamed } from '../../time/zone.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { runNamed } from './backfills.js';

/** Cancels a run by its id, or every open run of a job or a stored schedule. Gives how many there were. */
export async function cancel(
  store: Store,
  given: unknown,
  known: (name: string) => Promise<string>,
  now: number,
): Promise<number> {
  const run = await runNamed(store, given, '"clockwork history" shows them.');
  if (run) return store.cancel({ event: run.event, due: run.due }, now);
  const name = await known(readName(given, 'job'));
  const [schedule] = await store.schedules({ id: name });
  return store.cancel(schedule && schedule.job !== name ? { stored: name } : { job: name }, now);
}

/** The end of a pause: a time, or a period from `now`. */
export function readUntil(given: unknown, now: number, tz?: string): number {
  const until = isMoment(given)
    ? parseMoment(given, 'until', tz)
    : timeIn(given, now, zoneNamed(tz), 'until');
  if (until > now) return until;
  throw new UsageError(`until ${quote(given)} has passed. Give a time to come, or a period like "2h".`, {
    field: 'until',
  });
}
