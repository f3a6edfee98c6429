// `maxWait`: setting a one-off again delays its run, but never past a limit counted from the first `set`.

import type { ScheduleRecord } from '../store/records.js';
import type { Store } from '../store/store.js';
import { floorTo, iso, SECOND } from '../time/units.js';

/** Sets `records`. `maxWaits` maps a schedule's id to its `maxWait` in ms, if it has one. */
export async function putDebounced(
  store: Store,
  records: ScheduleRecord[],
  maxWaits: Map<string, number>,
  transaction: unknown,
): Promise<void> {
  const before = await waitingAmong(store, [...maxWaits.keys()], transaction);
  const unmoved = new Set<string>();
  const limited = records.map((record) => {
    const { id, changed = 0 } = record;
    const [maxWait, was] = [maxWaits.get(id), before.get(id)];
    if (maxWait === undefined) return record;
    const firstSet = was?.firstSet ?? changed;
    const definition = JSON.parse(record.definition);
    const latest = Math.max(floorTo(firstSet + maxWait, SECOND), changed);
    // A one-off that is already due keeps its place among the waiting runs.
    const at = was && was.at <= changed ? was.at : Math.min(Date.parse(definition.at), latest);
    if (at === was?.at) unmoved.add(id);
    return { ...record, firstSet, guess: at, definition: JSON.stringify({ ...definition, at: iso(at) }) };
  });
  await store.schedules.put(limited, transaction);
  if (unmoved.size === 0) return;
  // A run that began meanwhile may have missed the change behind this `set`, so the `set` needs a new run.
  for (const id of (await waitingAmong(store, [...unmoved], transaction)).keys()) unmoved.delete(id);
  const overtaken = records.filter(({ id }) => unmoved.has(id));
  if (overtaken.length > 0) await putDebounced(store, overtaken, maxWaits, transaction);
}

/** Returns the debounced one-offs among `ids` whose run has not begun. */
async function waitingAmong(store: Store, ids: string[], transaction: unknown) {
  const waiting = new Map<string, { at: number; firstSet: number }>();
  for (const [id, definition, firstSet, begun] of await store.schedules.debounced(ids, transaction)) {
    const at = Date.parse(JSON.parse(definition).at);
    if (begun < at) waiting.set(id, { at, firstSet });
  }
  return waiting;
}
