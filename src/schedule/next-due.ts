// When one stored schedule is next due, for a process that does not have the clock file.

import { Declarations } from '../define/declarations.js';
import type { ScheduleRecord } from '../store/records.js';
import type { Store } from '../store/store.js';
import { NEVER } from '../time/units.js';
import type { Log } from '../util/log.js';
import { owesRuns } from './edits/edits.js';
import { matchEvents } from './edits/matching.js';
import { place, takeEffect } from './edits/placing.js';
import { EventRegistry } from './event-registry.js';
import { latestDue } from './forecast.js';

const SILENT: Log = { shows: () => false, write() {} };

/** Where no leader has seen the schedule as it is, this works out what one will make of it. */
export async function nextOf(
  record: ScheduleRecord,
  store: Store,
  name: string,
  now: number,
): Promise<number> {
  const { events, unseen, schedules } = await store.dueIndex.take([record.id]);
  const revived = schedules[0]?.revived;
  if (unseen.length === 0) return Math.min(...events.map(({ next }) => next), NEVER);
  const declarations = new Declarations();
  const { zone, zones, weekend } = settingsIn(await store.dueIndex.context());
  declarations.configure({ tz: zone, weekend });
  declarations.job(record.job, { tz: new Map(zones).get(record.job) }, () => {});
  const registry = new EventRegistry(declarations, name, SILENT);
  registry.update([record]);
  const isOneOff = [...registry.events.values()].some(({ isStoredOneOff }) => isStoredOneOff);
  const { matches } = await matchEvents(
    registry,
    registry.events.values(),
    revived && !isOneOff ? [] : events,
    store,
    now,
  );
  for (const match of matches) {
    const { event } = match;
    place(match, now, false);
    // What the old schedule still owes is not this one's.
    if (event.edit && !event.isStoredOneOff && owesRuns(event, event.edit))
      event.advance(latestDue(event, event.edit.at));
    takeEffect(event);
    event.reopen();
  }
  return Math.min(...matches.map(({ event }) => event.next), NEVER);
}

/** The zones and the weekend of the clock file, as its last leader noted them. */
function settingsIn(context: string | undefined): {
  weekend?: string;
  zone?: string;
  zones?: [string, string][];
} {
  return JSON.parse(context || '{}');
}
