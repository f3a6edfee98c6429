// What a clock that started now would make of its file and its store. Nothing is written, and no `if` is asked.
import type { Declarations } from '../define/declarations.js';
import type { EventRecord } from '../store/records.js';
import { pauseTargets } from '../store/records.js';
import type { Store } from '../store/store.js';
import { backwards } from '../time/schedule.js';
import { NEVER } from '../time/units.js';
import type { Log } from '../util/log.js';
import { isWanted } from './catch-up.js';
import { owesRuns } from './edits/edits.js';
import { matchEvents } from './edits/matching.js';
import { isEdited, place, takeEffect } from './edits/placing.js';
import { EventRegistry } from './event-registry.js';
import { formerEvents, type Read, readSchedules } from './reading.js';
import { ScheduledEvent } from './scheduled-event.js';

export interface Forecast {
  change: 'added' | 'edited' | 'removed' | 'same';
  /** The event as it would be after the start, or undefined if it is removed. */
  event: ScheduledEvent | undefined;
  was: EventRecord | undefined;
  /** The due time of its last run, which may have been triggered. */
  last?: number | undefined;
  /** Whether a run would start as soon as the clock does. */
  atOnce: boolean;
  /** A due time that the edit would put in the past. */
  skipped?: number;
}

/** With `only`, it leaves out all stored schedules but those of that job. */
export async function forecast(
  declarations: Declarations,
  store: Store,
  log: Log,
  now: number,
  only?: { job: string | undefined },
): Promise<Forecast[]> {
  const registry = new EventRegistry(declarations, declarations.config.name, log);
  const schedules = only && only.job === undefined ? [] : await store.schedules.list({ job: only?.job });
  const ids = [...schedules.map(({ id }) => id), ...(only ? [] : await store.events.storedIds())];
  const reads = await readSchedules(registry, store, ids);
  const { forecasts, renamed } = await forecastOf(registry, reads, await store.events.ofFile(), store, now);
  const paused = new Set((await store.pauses.paused()).map((target) => renamed.get(target) ?? target));
  const unscheduled = forecasts.filter(({ event, was }) => event && was?.last === undefined && !event.stored);
  const latest = await store.history.recent(
    unscheduled.map(({ event }) => event?.id as string),
    1,
  );
  for (const [index, [run]] of latest.entries())
    if (run?.attempt) (unscheduled[index] as Forecast).last = run.due;
  for (const each of forecasts) {
    if (!each.event || !pauseTargets(each.event).some((target) => paused.has(target))) continue;
    each.event.next = NEVER;
    each.atOnce = false;
  }
  // The file's come first, in its order, and then stored schedules by id.
  const idOf = ({ event, was }: Forecast) => (event ?? was)?.stored ?? '';
  return forecasts.sort((a, b) => (idOf(a) < idOf(b) ? -1 : Number(idOf(a) > idOf(b))));
}

/** Like `forecast`, for these stored schedules and the registry's file, whose recorded events are `ofFile`. Ignores pauses. */
export async function forecastOf(
  registry: EventRegistry,
  reads: Read[],
  ofFile: EventRecord[],
  store: Store,
  now: number,
) {
  const recurring = reads.filter(({ oneOff }) => !oneOff);
  registry.update(new Map(recurring.map(({ id, declared = [] }) => [id, declared])));
  const records = [
    ...ofFile,
    ...recurring.flatMap((read) => (read.declared ? formerEvents(read) : read.events)),
  ];
  const { matches, removed, renamed } = await matchEvents(
    registry,
    registry.events.values(),
    records,
    store,
    now,
  );
  const forecasts = matches.map((match): Forecast => {
    const { event, record: was, is } = match;
    place(match, now, false);
    let atOnce = false;
    // What the old schedule still owes is caught up first.
    if (event.edit && owesRuns(event, event.edit)) {
      const latest = latestDue(event, event.edit.at);
      atOnce = isWanted(event, now, latest, 0);
      event.advance(latest);
      if (atOnce) event.tally(1);
    }
    const [skipped] = takeEffect(event) ?? [];
    atOnce ||=
      event.schedule.kind === 'reboot' ||
      (event.next <= now && isWanted(event, now, latestDue(event, now), 0));
    const change =
      !was || is === 'back' ? 'added' : is === 'edited' && isEdited(event, was) ? 'edited' : 'same';
    return { change, event, was: change === 'added' ? undefined : was, atOnce, skipped };
  });
  const gone = [
    ...removed.filter(({ kind, stored }) => kind !== 'once' || !stored),
    ...recurring.flatMap(({ record, entry }) => (record ? [] : (entry ?? []))),
  ];
  for (const { oneOff, entry, events, runs } of reads) {
    if (!oneOff) continue;
    const [hasRun, was = entry] = [oneOff.hasRun(runs), events[0]];
    const event = new ScheduledEvent(oneOff.id, oneOff.declared, registry.declarations.config);
    Object.assign(event, hasRun ? { last: oneOff.due } : { next: oneOff.onceAt });
    const change = hasRun || was?.text === event.text ? 'same' : was ? 'edited' : 'added';
    forecasts.push({ change, event, was: hasRun ? oneOff.event(NEVER) : was, atOnce: event.next <= now });
  }
  for (const was of gone) forecasts.push({ change: 'removed', event: undefined, was, atOnce: false });
  return { forecasts, renamed };
}

function latestDue({ schedule, next, anchor, carried }: ScheduledEvent, until: number): number {
  const [latest = next] = backwards(schedule, next, until, carried ? next : anchor);
  return latest;
}
