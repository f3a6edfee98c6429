import { setImmediate } from 'node:timers/promises';
import { type EventIdRange, eventIdRanges } from '../ids.js';
import { FAILURES, newestFirst, type Rename, type RunKey, type RunRecord } from '../records.js';
import type { HistoryQuery } from '../store.js';
import type { Database, Statement, Value } from './database.js';
import { hasFormat, selectable } from './format.js';
import { RUN, tuple } from './rows.js';
import { unindexedDues } from './unindexed.js';

export async function openRuns(db: Database, clock: string): Promise<RunRecord[]> {
  const sql = `SELECT ${await selectable(db, RUN)} FROM ${db.by('runs', 'runs_open')} WHERE clock = ? AND open = 1`;
  const [rows = []] = await db.read([[sql, clock]]);
  return rows.map(RUN.fromRow).sort(newestFirst).reverse();
}

export async function history(db: Database, clock: string, query: HistoryQuery): Promise<RunRecord[]> {
  // A run that closes between two statements is in both, and the later row wins.
  const runs = new Map<string, RunRecord>();
  const columns = await selectable(db, RUN);
  const unindexed = query.failed ? undefined : await unindexedDues(db, clock);
  // A job may have a million runs, and SQLite reads on the clock's thread: so in slices, with turns between.
  for (const range of query.job === undefined ? [undefined] : rangesOf(query.job, await renames(db, clock))) {
    const rows = await db.read(statementsOf(db, clock, query, columns, range, unindexed));
    for (const row of rows.flat()) runs.set(`${row[0]} ${row[1]}`, RUN.fromRow(row));
    if (range) await setImmediate();
  }
  return [...runs.values()].sort(newestFirst).slice(0, query.limit);
}

/** Where jobs have been renamed, a range may hold runs of another name, which count only up to `until`. */
type JobRange = EventIdRange & { renamed?: { until: number } };

/** An event keeps its id through a rename, so a job's runs may be under any name that it has had. */
function rangesOf(job: string, all: Rename[]): JobRange[] {
  const formers = all.filter((rename) => rename.job === job);
  if (formers.length === 0 && !all.some(({ former }) => former === job)) return eventIdRanges(job);
  const own = { former: job, time: Math.max(0, ...formers.map(({ time }) => time)) };
  return [own, ...formers].flatMap(({ former, time }) =>
    eventIdRanges(former).map((range) => ({ ...range, renamed: { until: time } })),
  );
}

export async function renames(db: Database, clock: string): Promise<Rename[]> {
  if (!(await hasFormat(db, 2))) return [];
  const [rows = []] = await db.read([['SELECT job, former, time FROM renames WHERE clock = ?', clock]]);
  return rows.map(tuple<[string, string, number]>).map(([job, former, time]) => ({ job, former, time }));
}

export async function runsByKey(db: Database, clock: string, keys: RunKey[]): Promise<RunRecord[]> {
  const [rows = []] = await db.read([
    [
      `WITH input AS MATERIALIZED (${db.rows(['bigint', 'text'])})
       SELECT ${await selectable(db, RUN)} FROM input ${db.lookUp('runs', 'clock = ? AND due = c0 AND event = c1')}`,
      JSON.stringify(keys.map(({ due, event }) => [due, event])),
      clock,
    ],
  ]);
  return rows.map(RUN.fromRow);
}

/** Open runs, closed runs and stretches have indexes of their own, so each is asked for apart. */
function statementsOf(
  db: Database,
  clock: string,
  query: HistoryQuery,
  columns: string,
  range: JobRange | undefined,
  unindexed: string | undefined,
): Statement[] {
  const conditions = ['clock = ?'];
  const values: Value[] = [clock];
  const narrow = (condition: string, ...given: Value[]) => {
    conditions.push(condition);
    values.push(...given);
  };
  if (query.event !== undefined) narrow('event = ?', query.event);
  if (query.stored !== undefined) narrow('stored = ?', query.stored);
  if (query.due !== undefined) narrow('due = ?', query.due);
  if (query.failed) narrow(`outcome IN (${FAILURES.map((outcome) => `'${outcome}'`).join(', ')})`);
  if (range) narrow('event >= ? AND event < ? AND length(event) = ?', range.from, range.before, range.length);
  if (range?.renamed) narrow('(job = ? OR due <= ?)', query.job as string, range.renamed.until);
  // "+ 0" tells a planner not to read back through time, where another index is far cheaper.
  const due = range ? 'due + 0' : 'due';
  const statement = (index: string | undefined, condition: string, order = due): Statement => [
    `WITH found AS MATERIALIZED (
       SELECT due AS found_due, event AS found_event FROM ${index ? db.by('runs', index) : 'runs'}
       WHERE ${conditions.join(' AND ')} AND ${condition} ORDER BY ${order} DESC, event DESC LIMIT ?
     ) SELECT ${columns} FROM found CROSS JOIN runs WHERE clock = ? AND due = found_due AND event = found_event`,
    ...values,
    query.since ?? 0,
    query.limit,
    clock,
  ];
  const stretches =
    query.since === undefined ? [] : [statement('runs_stretches', 'open = 0 AND until >= ?', 'due + 0')];
  const open = statement('runs_open', `open = 1 AND ${due} >= ?`);
  const closed = statement(indexOfClosed(query), `open = 0 AND ${due} >= ?`);
  if (unindexed === undefined) return [open, closed, ...stretches];
  if (query.stored !== undefined) {
    narrow(
      `event IN (SELECT id FROM ${db.by('events', 'events_by_schedule')} WHERE clock = ? AND stored = ?)`,
      clock,
      query.stored,
    );
  }
  narrow(`due ${db.inList}`, unindexed);
  return [open, statement('runs_unfiled', 'open = 2 AND due + 0 >= ?'), closed, ...stretches];
}

function indexOfClosed({ event, job, stored, failed }: HistoryQuery): string | undefined {
  if (event !== undefined || job !== undefined) return 'runs_by_event';
  if (stored !== undefined) return 'runs_by_schedule';
  return failed ? 'runs_failed' : undefined;
}

export async function latestRuns(db: Database, clock: string, events: string[]): Promise<RunRecord[]> {
  const open = await openRuns(db, clock);
  const columns = await selectable(db, RUN);
  const unindexed = await unindexedDues(db, clock);
  const newest = (condition: string, ...values: Value[]): Statement => [
    `WITH latest AS MATERIALIZED (
       SELECT c0 AS id, (SELECT max(due) FROM ${condition} AND clock = ? AND event = c0) AS time FROM (${db.rows(['text'])}) AS input
     ) SELECT ${columns} FROM latest CROSS JOIN runs WHERE clock = ? AND due = time AND event = id`,
    ...[...values, clock, JSON.stringify(events.map((id) => [id])), clock],
  ];
  const recent =
    unindexed === undefined
      ? []
      : [newest(`${db.by('runs', 'runs_unfiled')} WHERE open = 2 AND due ${db.inList}`, unindexed)];
  const closed = (await db.read([newest('runs WHERE open = 0'), ...recent])).flat();
  const latest = new Map<string, RunRecord>();
  for (const run of [...open, ...closed.map(RUN.fromRow)]) {
    if (run.due >= (latest.get(run.event)?.due ?? 0)) latest.set(run.event, run);
  }
  return events.flatMap((id) => latest.get(id) ?? []);
}
