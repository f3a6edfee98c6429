// What the log says of schedules.

import type { EventRecord } from '../store/records.js';
import { iso, NEVER } from '../time/units.js';
import type { Log } from '../util/log.js';
import type { ScheduledEvent } from './scheduled-event.js';

export const TWINS =
  'It has the same job and schedule as an earlier event, so these twins are told apart by their order. Moving, adding or removing one can run the wrong one. Give each a name of its own.';

export function edited(log: Log, event: EventRecord, was: EventRecord): void {
  if (!log.shows('info')) return;
  const { job, stored, last, next } = event;
  const zoned = event.tz !== was.tz || event.hostZone !== (was.hostZone ?? event.hostZone);
  const words = ({ text, tz, hostZone }: EventRecord) =>
    `"${text}"${zoned ? ` (${tz ?? hostZone ?? "the host's zone"})` : ''}`;
  const changes = [
    was.job !== job && `formerly ${was.job}`,
    words(was) !== words(event) && `${words(was)} is now ${words(event)}`,
  ].filter(Boolean);
  const times = `Last run: ${last === undefined ? 'never' : iso(last)}. Next run: ${next === NEVER ? 'never' : iso(next)}`;
  const name = stored === undefined ? job : `${job} (schedule ${stored})`;
  log.write('info', `Edited ${name}: ${changes.join('; ') || words(event)}. ${times}`, {
    job,
    schedule: stored,
  });
}

/** Warns of a one-off that has just been seen, and will never run. */
export function ifPassed(log: Log, { job, schedule, next, anchor, carried }: ScheduledEvent): void {
  if (schedule.kind !== 'once' || next !== NEVER) return;
  const due = schedule.next(-1);
  if (due === NEVER || due === anchor || schedule.zone.wall(due) === carried?.wall) return;
  const advice = `To run it now, use: clockwork trigger ${job}`;
  log.write(
    'warn',
    `${job} will not run, since its time, ${iso(due)}, had passed when a clock first saw it. ${advice}`,
    { job },
  );
}
