// How stored schedules are written. A row's `revision` is its version: it goes up with each change of the row.

import type { ScheduleRecord } from '../records.js';
import type { Store } from '../store.js';
import type { Database, Row, Statement } from './database.js';
import { hasFormat } from './format.js';
import { SCHEDULE, tuple } from './rows.js';

export const REVISION = 'SELECT revision FROM revisions WHERE clock = ?';
const NEXT = `coalesce((${REVISION}), 0) + 1`;
/** A leader of format 2 also needs it to be above the clock's revision. */
export const NEXT_VERSION = `CASE WHEN schedules.revision < ${NEXT} THEN ${NEXT} ELSE schedules.revision + 1 END`;

/** Tells the leader that there is something to read. */
export function nextRevision(clock: string): Statement {
  return [
    `INSERT INTO revisions (clock, revision) VALUES (?, 1)
        ON CONFLICT (clock) DO UPDATE SET revision = revisions.revision + 1`,
    clock,
  ];
}

/** A condition that a schedule has a version, which keeps it so until the commit. One that is being changed has none. */
export function hasVersion(db: Database, clock: string, id: string, version: string): string {
  return `EXISTS (SELECT 1 FROM schedules WHERE clock = ${clock} AND id = ${id} AND revision + 0 = ${version} ${db.keptUnlessLocked})`;
}

export async function putSchedules(db: Database, clock: string, schedules: ScheduleRecord[]): Promise<void> {
  const format = await db.format();
  const columns = Object.entries({ ...SCHEDULE.columns, guess: 'bigint' } as const).slice(
    0,
    format > 1 ? undefined : 3,
  );
  const changes = [
    `job = excluded.job, definition = excluded.definition, revision = ${NEXT_VERSION}`,
    // A change is read first, since the old schedule may be due sooner.
    'changed = excluded.changed, guess = CASE WHEN schedules.seen IS NULL THEN excluded.guess ELSE 0 END',
    'revived = CASE WHEN schedules.definition IS NULL THEN 1 ELSE schedules.revived END',
  ].slice(0, format);
  // In the order of their keys, so that two lists cannot deadlock.
  const rows = schedules
    .toSorted((a, b) => (a.id < b.id ? -1 : 1))
    .map(({ id, job, definition, changed, guess }) => [id, job, definition, changed, guess]);
  await change(db, clock, [
    `INSERT INTO schedules (clock, revision, ${columns.map(([name]) => name).join(', ')})
        SELECT ?, ${NEXT}, input.* FROM (${db.rows(columns.map(([, type]) => type))}) AS input WHERE true
        ON CONFLICT (clock, id) DO UPDATE SET ${changes.join(', ')}
        WHERE schedules.job <> excluded.job OR coalesce(schedules.definition, '') <> coalesce(excluded.definition, '')`,
    ...[clock, clock, JSON.stringify(rows), clock, clock],
  ]);
}

/** A removed schedule keeps its row until a leader has seen that. */
export async function removeSchedules(
  db: Database,
  clock: string,
  ids: string[],
  now: number,
): ReturnType<Store['removeSchedules']> {
  const more = (await hasFormat(db, 2)) ? `, guess = 0, changed = ${Math.floor(now)}` : '';
  const rows = await change(db, clock, [
    `UPDATE schedules SET definition = NULL, revision = ${NEXT_VERSION} ${more}
        WHERE clock = ? AND id ${db.inList} AND definition IS NOT NULL RETURNING id, job`,
    ...[clock, clock, clock, JSON.stringify(ids)],
  ]);
  return rows.map(tuple<[string, string]>).map(([id, job]) => ({ id, job }));
}

export async function unservedClocks(db: Database, time: number): Promise<string[]> {
  const [rows = []] = await db.read([
    [
      `WITH RECURSIVE names (name) AS (
          SELECT min(clock) FROM schedules
          UNION ALL SELECT (SELECT min(clock) FROM schedules WHERE clock > name) FROM names WHERE name IS NOT NULL
        )
        SELECT name FROM names WHERE name NOT IN (SELECT name FROM clocks) AND EXISTS (
          SELECT 1 FROM ${db.by('schedules', 'schedules_unseen')}
          WHERE clock = name AND coalesce(seen, -1) <> revision AND coalesce(guess, 0) < ? AND coalesce(definition, '') <> ''
        )`,
      time,
    ],
  ]);
  return rows.flat() as string[];
}

/** Every writer updates the clock's revision, so that comes last: one that waits for a schedule's row holds up no other. */
async function change(db: Database, clock: string, statement: Statement): Promise<Row[]> {
  if (await hasFormat(db, 3)) return db.write([statement, nextRevision(clock)]);
  // A leader of an older format needs versions to be committed in their order.
  const inTurn: Statement = ['UPDATE revisions SET revision = revision WHERE clock = ?', clock];
  return db.write([inTurn, statement, nextRevision(clock)]);
}
