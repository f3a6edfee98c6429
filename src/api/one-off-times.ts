// Refuses the times at which a stored one-off may not be set.
import { configOf } from '../define/settings.js';
import { type StoredSchedule, scheduleOf } from '../define/stored-schedule.js';
import type { Outline } from '../schedule/outline.js';
import type { ScheduleRecord } from '../store/records.js';
import type { Store } from '../store/store.js';
import { parseStated, startOf } from '../time/calendar/stated.js';
import { MINUTE, roughly } from '../time/units.js';
import { zoneNamed } from '../time/zone.js';
import { UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';

/** The `keep` settings of each store's clock, as they were last read. */
const keeps = new WeakMap<Store, Pick<Outline, 'keep' | 'keeps'>>();
const USUAL_KEEP = configOf().keep.for;

export async function learnKeep(store: Store): Promise<void> {
  const { keep, keeps: ofJobs }: Partial<Outline> = JSON.parse((await store.events.outline()) ?? '{}');
  keeps.set(store, { keep, keeps: ofJobs });
}

/** Whether the schedule is a one-off whose time depends on the reader's zone. */
export function lacksZone(schedule: StoredSchedule): boolean {
  return isOneOff(schedule) && schedule.tz === undefined && parseStated(schedule.at, 'at').form !== 'instant';
}

/**
 * A one-off that has run is forgotten after `keep`, so a one-off with an older time may have run already. In
 * an application's transaction this reads nothing, since the pool may have no second connection.
 */
export async function checkOneOffs(
  store: Store,
  records: ScheduleRecord[],
  now: number,
  inTransaction = false,
): Promise<void> {
  let mayLearn = !inTransaction;
  for (const record of records) {
    const schedule = scheduleOf(record);
    const refusal = (reason: string, field: string) =>
      new UsageError(`schedule ${quote(record.id)}: at ${quote(schedule.at)} ${reason}`, { field });
    if (lacksZone(schedule))
      throw refusal(
        'has no zone, and the clock may be in another than you. Add a tz, or an offset as in "2030-06-01T09:00Z".',
        'tz',
      );
    if (!isOneOff(schedule) || timeOf(schedule) > now - MINUTE) continue;
    if (mayLearn) await learnKeep(store);
    mayLearn = false;
    const known = keeps.get(store);
    const keep = known?.keeps?.find(([job]) => job === record.job)?.[1] ?? known?.keep ?? USUAL_KEEP;
    if (timeOf(schedule) > now - keep) continue;
    const [was] = inTransaction ? [] : (await store.schedules.list({ id: record.id })).map(scheduleOf);
    if (!was || !isOneOff(was) || timeOf(was) !== timeOf(schedule))
      throw refusal(
        `is over ${roughly(keep)} ago, so the clock would not know if it has run. Leave it out, or to run it now write at: new Date().`,
        'at',
      );
  }
}

function isOneOff({ cron, rrule, every }: StoredSchedule): boolean {
  return (cron ?? rrule ?? every) === undefined;
}

function timeOf({ at, tz }: StoredSchedule): number {
  return startOf(parseStated(at, 'at'), zoneNamed(tz));
}
