// What the log says of schedules.

import type { EventRecord } from '../store/records.js';
import { iso, NEVER } from '../time/units.js';
import type { Log } from '../util/log.js';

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
