// Reads runs by their keys, their events, or their being open.
import { newestFirst, type Rename, type RunKey, type RunRecord } from '../records.js';
import type { Database, Statement, Value } from './database.js';
import { namesOf, RUN, tuple } from './rows.js';
import { unindexedDues } from './unindexed.js';

export async function openRuns(db: Database, clock: string): Promise<RunRecord[]> {
  const sql = `SELECT ${namesOf(RUN)} FROM ${db.by('runs', 'runs_open')} WHERE clock = ? AND open = 1`;
  const [rows = []] = await db.read([[sql, clock]]);
  return rows.map(RUN.fromRow).sort(newestFirst).reverse();
}

export async function renames(db: Database, clock: string): Promise<Rename[]> {
  const [rows = []] = await db.read([['SELECT job, former, time FROM renames WHERE clock = ?', clock]]);
  return rows.map(tuple<[string, string, number]>).map(([job, former, time]) => ({ job, former, time }));
}

export async function runsByKey(db: Database, clock: string, keys: RunKey[]): Promise<RunRecord[]> {
  const [rows = []] = await db.read([
    [
      `WITH input AS MATERIALIZED (${db.rows(['bigint', 'text'])})
       SELECT ${namesOf(RUN)} FROM input ${db.lookUp('runs', 'clock = ? AND due = c0 AND event = c1')}`,
      JSON.stringify(keys.map(({ due, event }) => [due, event])),
      clock,
    ],
  ]);
  return rows.map(RUN.fromRow);
}

export async function latestRuns(db: Database, clock: string, events: string[]): Promise<RunRecord[]> {
  const columns = namesOf(RUN);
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
  const open = openAmong(db, clock, columns, events);
  const rows = (await db.read([open, newest('runs WHERE open = 0'), ...recent])).flat();
  const latest = new Map<string, RunRecord>();
  for (const run of rows.map(RUN.fromRow)) {
    if (run.due >= (latest.get(run.event)?.due ?? 0)) latest.set(run.event, run);
  }
  return events.flatMap((id) => latest.get(id) ?? []);
}

export async function recentRuns(
  db: Database,
  clock: string,
  events: string[],
  count: number,
): Promise<RunRecord[][]> {
  const columns = namesOf(RUN);
  const unindexed = await unindexedDues(db, clock);
  const [closed, input] = [db.by('runs', 'runs_by_event'), `(${db.rows(['text'])}) AS input`];
  const list = JSON.stringify(events.map((id) => [id]));
  const statements: Statement[] = [
    openAmong(db, clock, columns, events),
    [
      `WITH oldest AS MATERIALIZED (
        SELECT c0, coalesce((SELECT due FROM ${closed} WHERE clock = ? AND open = 0 AND event = c0 ORDER BY due DESC LIMIT 1 OFFSET ?), 0) AS time FROM ${input}
      ) SELECT ${columns} FROM oldest ${db.lookUp(closed, 'clock = ? AND open = 0 AND event = c0 AND due >= time')}`,
      ...[clock, count - 1, list, clock],
    ],
  ];
  if (unindexed !== undefined) {
    const found = db.lookUp(
      db.by('runs', 'runs_unfiled'),
      `clock = ? AND open = 2 AND due ${db.inList} AND event = c0`,
    );
    statements.push([`SELECT ${columns} FROM ${input} ${found}`, list, clock, unindexed]);
  }
  // A run that closes between two statements is in both, and the later row wins.
  const found = new Map(events.map((id) => [id, new Map<number, RunRecord>()]));
  for (const run of (await db.read(statements)).flat().map(RUN.fromRow))
    found.get(run.event)?.set(run.due, run);
  return events.map((id) => [...(found.get(id)?.values() ?? [])].sort(newestFirst).slice(0, count));
}

function openAmong(db: Database, clock: string, columns: string, events: string[]): Statement {
  const sql = `SELECT ${columns} FROM ${db.by('runs', 'runs_open')} WHERE clock = ? AND open = 1 AND event || '' ${db.inList}`;
  return [sql, clock, JSON.stringify(events)];
}
