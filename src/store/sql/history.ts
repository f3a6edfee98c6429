import { setImmediate } from 'node:timers/promises';
import { type EventIdRange, eventIdRanges } from '../ids.js';
import { FAILURES, type HistoryQuery, newestFirst, type RunRecord } from '../store.js';
import type { Database, Statement, Value } from './database.js';
import { namesOf, RUN } from './rows.js';

export async function openRuns(db: Database, clock: string): Promise<RunRecord[]> {
  const sql = `SELECT ${namesOf(RUN)} FROM ${db.by('runs', 'runs_open')} WHERE clock = ? AND open = 1`;
  const [rows = []] = await db.read([[sql, clock]]);
  return rows.map(RUN.fromRow).sort(newestFirst).reverse();
}

export async function history(db: Database, clock: string, query: HistoryQuery): Promise<RunRecord[]> {
  // A run that closes between two statements is in both, and the later row wins.
  const runs = new Map<string, RunRecord>();
  // A job may have a million runs, and SQLite reads on the clock's thread: so in slices, with turns between.
  for (const range of query.job === undefined ? [undefined] : eventIdRanges(query.job)) {
    const rows = await db.read(statementsOf(db, clock, query, range));
    for (const row of rows.flat()) runs.set(`${row[0]} ${row[1]}`, RUN.fromRow(row));
    if (range) await setImmediate();
  }
  return [...runs.values()].sort(newestFirst).slice(0, query.limit);
}

/** Open runs, closed runs and stretches have indexes of their own, so each is asked for apart. */
function statementsOf(
  db: Database,
  clock: string,
  query: HistoryQuery,
  range: EventIdRange | undefined,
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
  // "+ 0" tells a planner not to read back through time, where another index is far cheaper.
  const due = range ? 'due + 0' : 'due';
  const statement = (index: string | undefined, condition: string, order = due): Statement => [
    `WITH found AS MATERIALIZED (
       SELECT due AS found_due, event AS found_event FROM ${index ? db.by('runs', index) : 'runs'}
       WHERE ${conditions.join(' AND ')} AND ${condition} ORDER BY ${order} DESC, event DESC LIMIT ?
     ) SELECT ${namesOf(RUN)} FROM found CROSS JOIN runs WHERE clock = ? AND due = found_due AND event = found_event`,
    ...values,
    query.since ?? 0,
    query.limit,
    clock,
  ];
  const stretches =
    query.since === undefined ? [] : [statement('runs_stretches', 'open = 0 AND until >= ?', 'due + 0')];
  return [
    statement('runs_open', `open = 1 AND ${due} >= ?`),
    statement(indexOfClosed(query), `open = 0 AND ${due} >= ?`),
    ...stretches,
  ];
}

function indexOfClosed({ event, job, stored, failed }: HistoryQuery): string | undefined {
  if (event !== undefined || job !== undefined) return 'runs_by_event';
  if (stored !== undefined) return 'runs_by_schedule';
  return failed ? 'runs_failed' : undefined;
}

export async function latestRuns(db: Database, clock: string, events: string[]): Promise<RunRecord[]> {
  const open = await openRuns(db, clock);
  const [closed = []] = await db.read([
    [
      `WITH latest AS MATERIALIZED (
         SELECT c0 AS id, (SELECT max(due) FROM runs WHERE clock = ? AND event = c0 AND open = 0) AS time
         FROM (${db.rows(['text'])}) AS input
       ) SELECT ${namesOf(RUN)} FROM latest CROSS JOIN runs WHERE clock = ? AND due = time AND event = id`,
      clock,
      JSON.stringify(events.map((id) => [id])),
      clock,
    ],
  ]);
  const latest = new Map<string, RunRecord>();
  for (const run of [...open, ...closed.map(RUN.fromRow)]) {
    if (run.due >= (latest.get(run.event)?.due ?? 0)) latest.set(run.event, run);
  }
  return events.flatMap((id) => latest.get(id) ?? []);
}
