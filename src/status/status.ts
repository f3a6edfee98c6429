import type { HistoryEntry } from '../define/history-entry.js';

import { runId } from '../store/ids.js';
import { type EventRecord, type PauseRecord, pauseTargets } from '../store/records.js';
import { FAILURES, isBehindStuck, isCancelled, type RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';
import { iso, NEVER } from '../time/units.js';
import { latestRunsOf, openRunOf } from './event-runs.js';
import { FileOutline } from './file-outline.js';
import type { Processes } from './processes.js';

export type { HistoryEntry };

/** The state of an event. */
export interface EventStatus {
  job: string;
  /** The schedule as it would be written: `'0 1 * * *'`, or `'every 1 day at 01:30'`. */
  schedule: string;
  paused: boolean;
  /** The event's latest run. */
  last: HistoryEntry | null;
  next: string | null;
  /** When the event's pause ends by itself. */
  pausedUntil?: string;
  /** What the event waits for, if that is not a time: the job that it follows, or its `if`. */
  waitsFor?: string;
  /** When the current run started, if later due times have been skipped because it is still going. */
  runningSince?: string;
  /** The event's due times are being skipped, because an earlier run does not end. */
  stuck?: true;
  /** The zone's name, unless it is the host's. */
  tz?: string;
  /** The id of the stored schedule that the event comes from. */
  id?: string;
}

/** Which process holds a clock, and the state of the clock's events. */
export interface Status extends Processes {
  clock: {
    name: string;
    running: boolean;
    host: string | null;
    pid: number | null;
    /** Why every job is paused, if the clock paused them by itself. */
    held?: string;
  };
  events: EventStatus[];
}

export function entryOf(run: RunRecord): HistoryEntry {
  return {
    id: runId(run.event, run.due),
    job: run.job,
    due: new Date(run.due).toISOString(),
    started: timeOf(run.started),
    finished: timeOf(run.finished),
    outcome: run.outcome,
    attempt: run.attempt,
    error: run.error ?? null,
    host: run.host,
    ...(run.stack !== undefined && { stack: run.stack }),
    ...(run.output !== undefined && { output: run.output }),
    ...(run.args !== undefined &&
      run.kind !== undefined &&
      run.kind !== 'one-off' && { args: JSON.parse(run.args) }),
    ...(run.saved !== undefined && { saved: JSON.parse(run.saved) }),
    ...(run.parent !== undefined && { partOf: runId(run.parent, run.due) }),
    ...(run.state === 'pending' && FAILURES.includes(run.outcome) && { willRetry: true as const }),
    ...(isCancelled(run) && { cancelled: true as const }),
    ...(run.state === 'dismissed' && { dismissed: true as const }),
    ...(run.state === 'retried' && { retried: true as const }),
    ...(run.until !== undefined && { until: new Date(run.until).toISOString() }),
    ...(run.stored !== undefined && { schedule: run.stored }),
  };
}

/** Like `entryOf` for each run, with the counts of the run's parts. */
export async function entriesOf(store: Store, runs: RunRecord[]): Promise<HistoryEntry[]> {
  const fanned = runs.filter(({ parts }) => parts !== undefined);
  const counts = await store.runs.partsOf(fanned);
  const parts = new Map(fanned.map((run, index) => [run, counts[index]]));
  return runs.map((run) => (parts.has(run) ? { ...entryOf(run), parts: parts.get(run) } : entryOf(run)));
}

export async function fullEntryOf(store: Store, run: RunRecord): Promise<HistoryEntry> {
  return (await entriesOf(store, [run]))[0] as HistoryEntry;
}

export async function clockStatus(store: Store, name: string): Promise<Status['clock']> {
  const holder = await store.holder();
  const held = await store.pauses.hold();
  return {
    name,
    running: holder !== undefined,
    host: holder?.host ?? null,
    pid: holder?.pid ?? null,
    ...(held && { held }),
  };
}

export async function eventStatuses(store: Store, events: EventRecord[]): Promise<EventStatus[]> {
  const now = Date.now();
  const pauses = await store.pauses.current([...new Set(events.flatMap(pauseTargets))], now);
  const pauseOf = pauseFinder(pauses);
  const noted = events.some(({ next, stored }) => next <= now && !stored) && (await store.events.outline());
  const outline = new FileOutline(noted ? JSON.parse(noted) : undefined);
  const latest = await latestRunsOf(store, events);
  const stuck = await stuckAmong([...latest.values()], store);
  const entries = await entriesOf(store, [...latest.values()]);
  const lasts = new Map(Array.from(latest.keys(), (id, index) => [id, entries[index]]));
  const started = new Map<string, number | undefined>();
  for (const event of events) {
    const last = latest.get(event.id);
    const run = last?.state === 'skipped' ? await openRunOf(store, event, [last]) : undefined;
    if (run?.outcome === 'running') started.set(event.id, run.started);
  }
  return events.map((event) => {
    const { id, job, text, next, tz, stored } = event;
    const [pause, waitsFor, since] = [pauseOf(event), outline.awaitedBy(event, now), started.get(id)];
    const isPaused = pause !== undefined;
    return {
      job,
      schedule: text,
      paused: isPaused,
      last: lasts.get(id) ?? null,
      next: isPaused || next === NEVER ? null : timeOf(next),
      ...(pause?.until && { pausedUntil: iso(pause.until) }),
      ...(waitsFor && { waitsFor }),
      ...(since && { runningSince: iso(since) }),
      ...(stuck.has(id) && { stuck: true as const }),
      ...(tz !== undefined && { tz }),
      ...(stored !== undefined && { id: stored }),
    };
  });
}

/** Returns a function that finds an event's widest pause. Its `until` is when the last pause ends. */
export function pauseFinder(pauses: PauseRecord[]) {
  const byTarget = new Map(pauses.map((pause) => [pause.target, pause]));
  return (event: Pick<EventRecord, 'job' | 'stored'>): PauseRecord | undefined => {
    const own = pauseTargets(event).flatMap((target) => byTarget.get(target) ?? []);
    const end = Math.max(...own.map(({ until }) => until ?? NEVER));
    return own[0] && { ...own[0], until: end < NEVER ? end : undefined };
  };
}

/** The events whose latest run was skipped behind a stuck run that still has not ended. */
export async function stuckAmong(latest: RunRecord[], store: Store): Promise<Set<string>> {
  const skipped = latest.filter(isBehindStuck);
  if (skipped.length === 0 || !(await store.holder())) return new Set();
  const going = new Set((await store.runs.openCounts()).map(({ job }) => job));
  const stuck = new Set<string>();
  for (const { event, job, stored, cause } of skipped) {
    const isOpen = async (state: 'running' | 'waiting') =>
      stored === undefined || (await store.history.list({ stored, state, limit: 1 })).length > 0;
    if (
      cause === 'past-timeout' ||
      (going.has(job) && ((await isOpen('running')) || (await isOpen('waiting'))))
    )
      stuck.add(event);
  }
  return stuck;
}

function timeOf(time: number | undefined): string | null {
  return time === undefined ? null : new Date(time).toISOString();
}
