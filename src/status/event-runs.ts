// The runs of events. Most have their event's id, but a follower's have an id for each event that it follows.
import type { EventRecord } from '../store/records.js';
import type { HistoryQuery } from '../store/runs/history.js';
import { isOpen, type RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';

export type Named = Pick<EventRecord, 'id' | 'job' | 'kind' | 'stored'>;

/** Newest first. */
export function runsOfEvent(
  store: Store,
  event: Named,
  query: Pick<HistoryQuery, 'limit' | 'since' | 'state'>,
): Promise<RunRecord[]> {
  const { id, job, kind, stored } = event;
  const own = kind === 'after' ? { job, follower: id } : isOneOff(event) ? { stored } : { event: id };
  return store.history.list({ ...query, ...own });
}

/** The run that is going, or else one that waits. `latest` are its latest runs, which may all have been skipped for that one. */
export async function openRunOf(store: Store, event: Named, latest: RunRecord[]) {
  const open = latest.filter(isOpen);
  if (latest[0]?.state === 'skipped')
    for (const state of ['running', 'waiting'] as const)
      if (open.length === 0) open.push(...(await runsOfEvent(store, event, { state, limit: 1 })));
  return open.findLast(({ outcome }) => outcome === 'running') ?? open.at(-1);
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
