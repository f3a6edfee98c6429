// Finds the runs of events. Most runs have their event's id. A follower has an id per followed event.
import type { EventRecord } from '../store/records.js';
import type { HistoryQuery } from '../store/runs/history.js';
import { isOpen, type RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';

export type Named = Pick<EventRecord, 'id' | 'job' | 'kind' | 'stored'>;

/** The event's runs, newest first. */
export function runsOfEvent(
  store: Store,
  event: Named,
  query: Pick<HistoryQuery, 'limit' | 'since' | 'state'>,
): Promise<RunRecord[]> {
  const { id, job, kind, stored } = event;
  const own = kind === 'after' ? { job, follower: id } : isOneOff(event) ? { stored } : { event: id };
  return store.history.list({ ...query, ...own });
}

/** The event's running run, or else a waiting run. That run may be older than all the runs in `latest`. */
export async function openRunOf(store: Store, event: Named, latest: RunRecord[]) {
  const open = latest.filter(isOpen);
  if (latest[0]?.state === 'skipped')
    for (const state of ['running', 'waiting'] as const)
      if (open.length === 0) open.push(...(await runsOfEvent(store, event, { state, limit: 1 })));
  return open.findLast(({ outcome }) => outcome === 'running') ?? open.at(-1);
}

/** The latest run of each event, by the event's id. */
export async function latestRunsOf(store: Store, events: Named[]): Promise<Map<string, RunRecord>> {
  const recent = await recentRunsOf(store, events, 1);
  return new Map(events.flatMap(({ id }, index) => recent[index]?.map((run) => [id, run] as const) ?? []));
}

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

/** A stored one-off's runs are found by its schedule's id, since its job may have changed. */
function isOneOff({ kind, stored }: Named): boolean {
  return kind === 'once' && stored !== undefined;
}
