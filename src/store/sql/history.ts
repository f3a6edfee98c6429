import { eventIdRange, FAILURES, type HistoryQuery, newestFirst, type RunRecord } from '../store.js';
import type { Database, Statement, Value } from './database.js';
import { namesOf, RUN } from './rows.js';

const SELECT = `SELECT ${namesOf(RUN)} FROM runs`;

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
  if (query.failed) narrow(`outcome IN (${FAILURES.map((outcome) => `'${outcome}'`).join(', ')})`);
  if (query.job !== undefined) {
    const { after, before, longer } = eventIdRange(query.job);
    narrow('event > ? AND event < ? AND length(event) = ?', after, before, [...query.job].length + longer);
  }
  // "+ 0" tells a planner not to read back through time, where another index is far cheaper.
  const statement = (condition: string, byTime = query.job === undefined): Statement => [
    `WITH found AS MATERIALIZED (
       SELECT due AS found_due, event AS found_event FROM runs
       WHERE ${conditions.join(' AND ')} AND ${condition} ORDER BY due ${byTime ? '' : '+ 0'} DESC, event DESC LIMIT ?
     ) SELECT ${namesOf(RUN)} FROM found CROSS JOIN runs WHERE clock = ? AND due = found_due AND event = found_event`,
    ...values,
    query.since ?? 0,
    query.limit,
    clock,
  ];
  const stretches = query.since === undefined ? [] : [statement('open = 0 AND until >= ?', false)];
  const rows = await db.read([
    statement('open = 1 AND due >= ?'),
    statement('open = 0 AND due >= ?'),
    ...stretches,
  ]);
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
