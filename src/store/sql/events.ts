// Reads a clock's events. Those that are due soon are read in `sql-due-index.ts`.
import type { EventRecord } from '../records.js';
import { type Database, type Statement, select } from './database.js';
import { EVENT, namesOf } from './rows.js';

export async function liveEvents(db: Database, clock: string): Promise<EventRecord[]> {
  const columns = namesOf(EVENT);
  const packed = db.packed?.(columns);
  const sql = `SELECT ${packed ?? columns} FROM events WHERE clock = ? AND removed = 0 ORDER BY id`;
  const rows = await select(db, sql, clock);
  return rows.map((row) => EVENT.fromRow(packed ? JSON.parse(row[0] as string) : row));
}

export async function hasAnyJob(db: Database, clock: string, jobs: string[]): Promise<boolean | undefined> {
  const any = 'SELECT 1 FROM events WHERE clock = ? AND removed = 0';
  // Without an order, PostgreSQL gathers all of a million rows before it takes the first.
  const first = 'ORDER BY id LIMIT 1';
  const ofJobs: Statement = [`${any} AND job ${db.inList} ${first}`, clock, JSON.stringify(jobs)];
  const [events = [], shared = []] = await db.read([
    [`${any} ${first}`, clock],
    ...(jobs.length > 0 ? [ofJobs] : []),
  ]);
  return events.length === 0 ? undefined : shared.length > 0;
}

export async function removedEvents(db: Database, clock: string, ids: string[]): Promise<EventRecord[]> {
  const head = `SELECT ${namesOf(EVENT)} FROM`;
  const among = (table: string, column: string): Statement => [
    `${head} ${table} WHERE clock = ? AND ${column} IS NOT NULL AND removed + 0 = 1 AND ${column} ${db.inList}`,
    clock,
    list,
  ];
  const [any] = await select(
    db,
    `SELECT 1 FROM ${db.by('events', 'events_removed')} WHERE clock = ? AND removed = 1 LIMIT 1`,
    clock,
  );
  if (!any) return [];
  const list = JSON.stringify(ids);
  const respelled = [among(db.by('events', 'events_by_spelling'), 'spelling')];
  return (await db.read([among('events', 'id'), ...respelled])).flat().map(EVENT.fromRow);
}
