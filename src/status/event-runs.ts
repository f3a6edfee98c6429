// The runs of events. Most have their event's id, but a follower's have an id for each event that it follows.
import type { EventRecord } from '../store/records.js';
import type { HistoryQuery } from '../store/runs/history.js';
import type { RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';

export type Named = Pick<EventRecord, 'id' | 'job' | 'kind' | 'stored'>;

/** Newest first. */
export function runsOfEvent(
  store: Store,
  event: Named,
  query: Pick<HistoryQuery, 'limit' | 'since'>,
): Promise<RunRecord[]> {
  const { id, job, kind, stored } = event;
  const own = kind === 'after' ? { job, follower: id } : isOneOff(event) ? { stored } : { event: id };
  return store.history.list({ ...query, ...own });
}

/** By the event's id. */
export async function latestRunsOf(store: Store, events: Named[]): Promise<Map<string, RunRecord>> {
  const recent = await recentRunsOf(store, events, 1);
  return new Map(events.flatMap(({ id }, index) => recent[index]?.map((run) => [id, run] as const) ?? []));
}

/** For each event, its latest `limit` runs. */
export async function recentRunsOf(store: Store, events: Named[], limit: number): Promise<RunRecord[][]> {
  const [oneOffs, others] = [events.filter(isOneOff), events.filter((event) => !isOneOff(event))];
  const recent = [
    ...(await store.history.recentOfOneOffs(
      oneOffs.map(({ stored }) => stored as string),
      limit,
    )),
    ...(await store.history.recent(
      others.map(({ id }) => id),
      limit,
    )),
  ];
  const byEvent = new Map([...oneOffs, ...others].map((event, index) => [event, recent[index]]));
  for (const event of others)
    if (event.kind === 'after') byEvent.set(event, await runsOfEvent(store, event, { limit }));
  return events.map((event) => byEvent.get(event) ?? []);
}

/** Its runs are found by its schedule, whatever job it had at the time. */
function isOneOff({ kind, stored }: Named): boolean {
  return kind === 'once' && stored !== undefined;
}
