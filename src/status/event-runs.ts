// The runs of events. Most have their event's id, but a follower's have an id for each event that it follows.
import type { EventRecord, RunRecord } from '../store/records.js';
import type { HistoryQuery, Store } from '../store/store.js';

export type Named = Pick<EventRecord, 'id' | 'job' | 'kind'>;

/** Newest first. */
export function runsOfEvent(
  store: Store,
  { id, job, kind }: Named,
  query: Pick<HistoryQuery, 'limit' | 'since'>,
): Promise<RunRecord[]> {
  return store.history({ ...query, ...(kind === 'after' ? { job, follower: id } : { event: id }) });
}

/** By the event's id. */
export async function latestRunsOf(store: Store, events: Named[]): Promise<Map<string, RunRecord>> {
  const latest = new Map((await store.latestRuns(events.map(({ id }) => id))).map((run) => [run.event, run]));
  for (const event of events.filter(({ kind }) => kind === 'after'))
    for (const run of await runsOfEvent(store, event, { limit: 1 })) latest.set(event.id, run);
  return latest;
}

/** For each event, its latest `limit` runs. */
export async function recentRunsOf(store: Store, events: Named[], limit: number): Promise<RunRecord[][]> {
  const recent = await store.queries.recentRuns(
    events.map(({ id }) => id),
    limit,
  );
  for (const [index, event] of events.entries())
    if (event.kind === 'after') recent[index] = await runsOfEvent(store, event, { limit });
  return recent;
}
