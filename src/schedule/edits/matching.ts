// Finds what the store has for each event, through whatever has been edited or renamed since.

import type { EventRecord, Rename } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { isMasked } from '../../util/command-secrets.js';
import type { EventRegistry } from '../event-registry.js';
import type { ScheduledEvent } from '../scheduled-event.js';
import { hostZoneName } from './former-schedule.js';
import { pairOff } from './pairing.js';
import { type Renames, renamesOf } from './renames.js';

export interface Match {
  event: ScheduledEvent;
  record: EventRecord | undefined;
  /** `edited` is another schedule, zone or name. `back` was removed at an earlier start. */
  is: 'same' | 'edited' | 'new' | 'back';
  /** The events of its job that were removed as it was added, and the latest instant due for any of them. */
  replaces?: { records: EventRecord[]; taken?: number };
}

export interface Matching extends Renames {
  matches: Match[];
  removed: EventRecord[];
  /** Those of `removed` whose job goes on in other events. */
  merged: EventRecord[];
}

/** What has been read already. `removed` are the removed events of the stored schedules that are being matched. */
interface Known {
  renames: Rename[];
  removed: EventRecord[];
}

/** Matches `events` with `records`, and gives each the id that it keeps. Records that match none are removed. */
export async function matchEvents(
  registry: EventRegistry,
  events: Iterable<ScheduledEvent>,
  records: EventRecord[],
  store: Store,
  now: number,
  known?: Known,
): Promise<Matching> {
  const renames = renamesOf(registry.declarations, known?.renames ?? (await store.events.renames()), now);
  renames.news = await worthKeeping(renames.news, records, store);
  const { matches, come, removed } = matchBySpelling(events, records);
  const merged: EventRecord[] = [];
  for (const succession of pairOff([...removed], [...come.keys()], renames.renamed, now)) {
    const replaces = { records: succession.gone };
    for (const [event, record] of succession.come) {
      Object.assign(come.get(event) as Match, { replaces }, record && { record, is: 'edited' });
      if (!record) continue;
      come.delete(event);
      // A stored schedule that is given to another job keeps its count, but its runs were not that job's.
      if (event.job === record.job || event.job === renames.renamed.get(record.job)) removed.delete(record);
    }
    const paired = new Set(succession.come.values());
    for (const record of succession.gone) if (!paired.has(record)) merged.push(record);
  }

  const unknown = [...come.keys()].filter(({ stored }) => !known || stored === undefined);
  const earlier = [
    ...(known?.removed ?? []),
    ...(unknown.length > 0 ? await store.events.removed(unknown.map(({ spelledId }) => spelledId)) : []),
  ];
  const back = new Map(earlier.map((record) => [spellingOf(record), record]));
  for (const match of back.size > 0 ? come.values() : []) {
    const record = back.get(match.event.spelledId);
    if (record && !registry.isAnothers(record.id, match.event)) Object.assign(match, { record, is: 'back' });
  }
  registry.identify(matches, removed);
  return { ...renames, matches, removed: [...removed], merged };
}

/** Drops a rename from a name with a secret that the store never had, so that its digest is not written. */
async function worthKeeping(news: Rename[], records: EventRecord[], store: Store): Promise<Rename[]> {
  const kept: Rename[] = [];
  let named: Set<string> | undefined;
  for (const rename of news) {
    const { former } = rename;
    if (isMasked(former)) {
      named ??= new Set([...records.map(({ job }) => job), ...(await store.pauses.paused())]);
      if (!named.has(former) && (await store.history.list({ job: former, limit: 1 })).length === 0) continue;
    }
    kept.push(rename);
  }
  return kept;
}

export function spellingOf({ spelling, id }: EventRecord): string {
  return spelling ?? id;
}

/** Matches by spelled id. An event that has not changed costs only this one look-up. */
function matchBySpelling(
  events: Iterable<ScheduledEvent>,
  records: EventRecord[],
): { matches: Match[]; come: Map<ScheduledEvent, Match>; removed: Set<EventRecord> } {
  const bySpelling = new Map<string, EventRecord>();
  for (const record of records) bySpelling.set(spellingOf(record), record);
  const zone = hostZoneName();
  const matches: Match[] = [];
  const come = new Map<ScheduledEvent, Match>();
  for (const event of events) {
    const record = bySpelling.get(event.spelledId);
    const match: Match = {
      event,
      record,
      is: !record ? 'new' : isAsRecorded(event, record, zone) ? 'same' : 'edited',
    };
    matches.push(match);
    if (!record) come.set(event, match);
  }
  const removed = new Set(matches.length - come.size === records.length ? [] : records);
  if (removed.size > 0) for (const { record } of matches) if (record) removed.delete(record);
  return { matches, come, removed };
}

function isAsRecorded(
  event: ScheduledEvent,
  { text, tz, hostZone }: EventRecord,
  zone: string | undefined,
): boolean {
  return (
    event.declared.text === text &&
    event.tz === tz &&
    (hostZone === undefined || (tz === undefined && zone === hostZone))
  );
}
