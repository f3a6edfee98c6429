// How stored schedules stand, for a process that need not have the clock file.

import { Declarations } from '../define/declarations.js';
import type { EventRecord, ScheduleRecord } from '../store/records.js';
import type { Store } from '../store/store.js';
import type { Schedule } from '../time/schedule.js';
import { NEVER } from '../time/units.js';
import type { Log } from '../util/log.js';
import { EventRegistry } from './event-registry.js';
import { forecastOf } from './forecast.js';
import { readSchedules } from './reading.js';

/** An event, with its schedule in the clock's zone. */
export type Standing = EventRecord & { readonly schedule?: Schedule | undefined };

const SILENT: Log = { shows: () => false, write() {} };

/**
 * The events of each of these schedules. If no leader has seen a schedule's current version, this works out what a leader
 * will make of it. A one-off that has been due gets an event that is never due again. An unreadable schedule has none.
 */
export async function standingOf(
  schedules: ScheduleRecord[],
  store: Store,
  now: number,
  /** The schedules are proposed changes, which are not in the store. */
  areProposed = false,
): Promise<Standing[][]> {
  const context = await store.events.context();
  // The zones and the weekend of the clock file, as its last leader noted them.
  const { zone, zones, weekend }: { zone?: string; zones?: [string, string][]; weekend?: string } =
    JSON.parse(context || '{}');
  const declarations = new Declarations();
  declarations.configure({ name: store.db.clock, tz: zone, weekend });
  for (const job of new Set(schedules.map(({ job }) => job)))
    declarations.job(job, { tz: new Map(zones).get(job) }, () => {});
  const registry = new EventRegistry(declarations, store.db.clock, SILENT);

  const standing = new Map<string | undefined, Standing[]>();
  const unseen = (
    await readSchedules(
      registry,
      store,
      schedules.map(({ id }) => id),
      undefined,
      areProposed ? schedules : [],
    )
  ).filter(({ id, record, declared, entry, events }) => {
    const own = entry ? [entry] : events;
    const isSeen = own.length > 0 && own.every(({ version }) => version === record?.version);
    const timed = (event: EventRecord) => ({
      ...event,
      schedule: declared?.find(({ text }) => text === event.text)?.schedule,
    });
    standing.set(id, isSeen ? own.map(timed) : []);
    return !isSeen;
  });
  for (const { event } of (await forecastOf(registry, unseen, [], store, now)).forecasts) {
    if (!event) continue;
    // Until a clock has recorded its zone, the times of a schedule that names no zone are unknown.
    const { kind, fixed, sieve } = event.schedule;
    const isInAnyZone = kind === 'interval' ? !sieve : kind === 'once' && !fixed;
    if (!context && event.tz === undefined && !isInAnyZone) event.next = NEVER;
    standing.get(event.stored)?.push(event);
  }
  return schedules.map(({ id }) => standing.get(id) ?? []);
}

/** The events of all a clock's stored schedules, or of one job's, by the schedules' ids. */
export async function storedEvents(store: Store, now: number, job?: string): Promise<EventRecord[]> {
  const events: EventRecord[] = [];
  for (let after: string | undefined = ''; after !== undefined; ) {
    const schedules: ScheduleRecord[] = await store.schedules.list({ job, after, limit: 1000 });
    events.push(...(await standingOf(schedules, store, now)).flat());
    after = schedules[999]?.id;
  }
  return events;
}
