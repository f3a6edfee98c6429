import { inResult } from './bulk.js';
import type { Database, Statement } from './database.js';
import { NEXT_VERSION, nextRevision } from './schedules.js';

/**
 * Of `events`, finds those of stored one-offs that were over before `since`, and gives the statements that delete them with
 * their history. Each schedule is marked as removed, as a user's would be, so that every process hears of it.
 * One that no leader has seen as it is now is left alone, since its event may not show that yet.
 */
export async function deletionsOfSpent(
  db: Database,
  clock: string,
  events: string[],
  since: number,
): Promise<Statement[]> {
  if (events.length === 0) return [];
  const [rows = []] = await db.read([
    [
      `SELECT events.id, events.stored FROM (${db.rows(['text'])}) AS input
       ${db.lookUp('events', 'events.clock = ? AND events.id = c0')}
       WHERE events.stored IS NOT NULL AND events.next IS NULL AND events.kind = 'once'
         AND NOT EXISTS (SELECT 1 FROM ${db.by('runs', 'runs_by_event')} WHERE clock = ? AND event = c0 AND open = 0 AND (finished >= ? OR passes_on IS NOT NULL))
         AND c0 NOT IN (SELECT event FROM ${db.by('runs', 'runs_open')} WHERE clock = ? AND open = 1)`,
      JSON.stringify(events.map((id) => [id])),
      ...[clock, clock, since, clock],
    ],
  ]);
  if (rows.length === 0) return [];
  const [ids, schedules] = [0, 1].map((column) => JSON.stringify(rows.map((row) => row[column]))) as [
    string,
    string,
  ];
  const unchanged = `SELECT id FROM schedules WHERE clock = ? AND id ${db.inList} AND seen = revision AND coalesce(changed, 0) < ? ${db.unlessLocked}`;
  // With "definition IS NULL", PostgreSQL would go through the index of removed schedules for each row.
  const isMarked = (table: string) =>
    `(SELECT coalesce(definition, '') FROM schedules WHERE clock = ${table}.clock AND id = ${table}.stored) = ''`;
  return [
    [
      `UPDATE schedules SET definition = NULL, revision = ${NEXT_VERSION} WHERE clock = ? AND id ${inResult(db, unchanged)}`,
      ...[clock, clock, clock, clock, schedules, since],
    ],
    nextRevision(clock),
    [
      `DELETE FROM ${db.by('runs', 'runs_by_event')} WHERE clock = ? AND open = 0 AND event ${db.inList} AND ${isMarked('runs')}`,
      ...[clock, ids],
    ],
    [`DELETE FROM events WHERE clock = ? AND id ${db.inList} AND ${isMarked('events')}`, clock, ids],
  ];
}
