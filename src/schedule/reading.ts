// Reads stored schedules, with all that is on record of each.

import type { DeclaredEvent } from '../define/declared-event.js';
import { eventId } from '../store/ids.js';
import type { EventRecord, ScheduleRecord } from '../store/records.js';
import type { RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';
import { iso, NEVER, SECOND } from '../time/units.js';
import { groupBy } from '../util/collections/queue.js';
import type { EventRegistry } from './event-registry.js';
import { OneOff } from './one-offs.js';

export interface Read {
  id: string;
  /** Undefined if the schedule has been removed. */
  record: ScheduleRecord | undefined;
  /** Its events as it is set now. Undefined if it has been removed or cannot be read. */
  declared: DeclaredEvent[] | undefined;
  oneOff: OneOff | undefined;
  /** The entry that it has in the due index as a one-off. */
  entry: EventRecord | undefined;
  /** Its other events on record that are not removed, and those that are. */
  events: EventRecord[];
  removed: EventRecord[];
  /** For a one-off or a changed schedule: its pending runs, and the runs that show if it has been due. */
  runs: RunRecord[];
}

export async function readSchedules(
  registry: EventRegistry,
  store: Store,
  ids: Iterable<string>,
  isChanged: (id: string) => boolean = () => true,
  /** These are read in place of what the store has. */
  proposed: ScheduleRecord[] = [],
): Promise<Read[]> {
  const wanted = [...new Set(ids)];
  const taken = await store.schedules.take(wanted);
  const records = new Map([...taken.schedules, ...proposed].map((record) => [record.id, record]));
  const [live, removed] = [
    groupBy(taken.events, ({ stored }) => stored),
    groupBy(taken.removed, ({ stored }) => stored),
  ];
  const all = wanted.map((id): Read => {
    const record = records.get(id);
    const declared = record && registry.read(record);
    const own = live.get(id) ?? [];
    const entry = own.find(({ kind }) => kind === 'once');
    const oneOff =
      declared?.[0]?.schedule.kind === 'once'
        ? OneOff.of(declared[0], registry.declarations, entry)
        : undefined;
    return {
      id,
      record,
      declared,
      oneOff,
      entry,
      events: own.filter((event) => event !== entry),
      removed: removed.get(id) ?? [],
      runs: [],
    };
  });
  const withRuns = all.filter(({ id, oneOff }) => taken.withRuns.has(id) && (oneOff || isChanged(id)));
  const rangeOf = ({ record, oneOff, events }: Read): [number, number] =>
    oneOff?.range ?? [0, record && events.length === 0 ? Number.MAX_SAFE_INTEGER : 0];
  const runs = groupBy(
    await store.runs.ofSchedules(withRuns.map((read) => [read.id, ...rangeOf(read)])),
    (run) => run.stored ?? run.origin,
  );
  for (const read of withRuns) read.runs = runs.get(read.id) ?? [];
  return all;
}

/** The events that a recurring schedule continues from. If it was a one-off until now, it counts from the one-off's run. */
export function formerEvents({ record, events, runs }: Read): EventRecord[] {
  if (events.length > 0) return events.filter(({ born }) => born === record?.born);
  const [last] = runs
    .filter(({ kind, attempt, born }) => kind === 'one-off' && attempt > 0 && born === record?.born)
    .sort((a, b) => b.due - a.due);
  if (!last) return [];
  const { job, stored, event } = last;
  const due = Math.ceil(last.due / SECOND) * SECOND;
  const cursor = { through: due, since: due, anchor: due, last: due, next: NEVER };
  return [{ id: eventId(job, event), job, stored, kind: 'once', text: `once at ${iso(due)}`, ...cursor }];
}
