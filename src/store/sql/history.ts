import { eventIdRange, FAILURES, type HistoryQuery, newestFirst, type RunRecord } from '../store.js';
import type { Database, Statement, Value } from './database.js';
import { namesOf, RUN } from './rows.js';

const SELECT = `SELECT ${namesOf(RUN)} FROM runs`;
const NEWEST_FIRST = 'ORDER BY due DESC, event DESC';

export async function openRuns(db: Database, clock: string): Promise<RunRecord[]> {
  const [rows = []] = await db.read([[`${SELECT} WHERE clock = ? AND open = 1`, clock]]);
  return rows.map(RUN.fromRow).sort(newestFirst).reverse();
}

/** Open and closed runs have indexes of their own, so each is asked for apart. */
export async function history(db: Database, clock: string, query: HistoryQuery): Promise<RunRecord[]> {
  const conditions = ['clock = ?'];
  const values: Value[] = [clock];
  const narrow = (condition: string, ...given: Value[]) => {
    conditions.push(condition);
    values.push(...given);
  };
  if (query.event !== undefined) narrow('event = ?', query.event);
  if (query.stored !== undefined) narrow('stored = ?', query.stored);
  if (query.due !== undefined) narrow('due = ?', query.due);
  if (query.since !== undefined) narrow('due >= ?', query.since);
  if (query.failed) narrow(`outcome IN (${FAILURES.map((outcome) => `'${outcome}'`).join(', ')})`);
  if (query.job !== undefined) {
    const { after, before, longer } = eventIdRange(query.job);
    narrow('event > ? AND event < ? AND length(event) = ?', after, before, [...query.job].length + longer);
  }
  // By job, the index of events is far cheaper than reading back through time, and "+ 0" tells a planner so.
  const order = query.job === undefined ? NEWEST_FIRST : 'ORDER BY due + 0 DESC, event DESC';
  const statement = (open: number): Statement => [
    `WITH found AS MATERIALIZED (
       SELECT due AS found_due, event AS found_event FROM runs
       WHERE ${conditions.join(' AND ')} AND open = ${open} ${order} LIMIT ?
     ) SELECT ${namesOf(RUN)} FROM found CROSS JOIN runs WHERE clock = ? AND due = found_due AND event = found_event`,
    ...values,
    query.limit,
    clock,
  ];
  const rows = await db.read([statement(1), statement(0)]);
  // A run that closed between the two statements is in both, and the later row wins.
  const runs = new Map(rows.flat().map((row) => [`${row[0]} ${row[1]}`, RUN.fromRow(row)]));
  return [...runs.values()].sort(newestFirst).slice(0, query.limit);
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
