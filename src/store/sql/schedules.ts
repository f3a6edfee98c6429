// How stored schedules are written. A row's `revision` is its version: it goes up with each change of the row.

import { NEVER } from '../../time/units.js';
import type { ScheduleRecord } from '../records.js';
import type { ScheduleQuery } from '../store.js';
import { inResult, selectOf } from './bulk.js';
import type { Database, Row, Statement, Writer } from './database.js';
import { namesOf, SCHEDULE, scheduleFromRow } from './rows.js';

/** Each lot is one short transaction. */
const REMOVED_AT_ONCE = 5000;
/** A schedule that is due within this long could be due before the leader next asks for news. */
const URGENT = 1500;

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

export async function putSchedules(db: Writer, clock: string, schedules: ScheduleRecord[]): Promise<void> {
  const columns = Object.entries({ ...SCHEDULE.columns, guess: 'bigint' } as const);
  const changes = [
    `job = excluded.job, definition = excluded.definition, revision = CASE WHEN schedules.revision < excluded.revision THEN excluded.revision ELSE schedules.revision + 1 END`,
    // A change is read first, since the old schedule may be due sooner.
    'changed = excluded.changed, guess = CASE WHEN schedules.seen IS NULL THEN excluded.guess ELSE 0 END',
    'revived = CASE WHEN schedules.definition IS NULL THEN 1 ELSE schedules.revived END',
  ];
  // In the order of their keys, so that two lists cannot deadlock.
  const rows = schedules
    .toSorted((a, b) => (a.id < b.id ? -1 : 1))
    .map(({ id, job, definition, changed, guess }) => [id, job, definition, changed, guess]);
  const [input, ...values] = selectOf(
    db,
    columns.map(([, type]) => type),
    rows,
  );
  const isUrgent = schedules.some(({ guess = NEVER, changed = 0 }) => guess < changed + URGENT);
  await change(
    db,
    clock,
    [
      `INSERT INTO schedules (clock, revision, ${columns.map(([name]) => name).join(', ')})
        SELECT ?, ${NEXT}, input.* FROM (${input}) AS input WHERE true
        ON CONFLICT (clock, id) DO UPDATE SET ${changes.join(', ')}
        WHERE schedules.job <> excluded.job OR coalesce(schedules.definition, '') <> coalesce(excluded.definition, '')`,
      ...[clock, clock, ...values],
    ],
    ...(isUrgent && db.wake ? [db.wake] : []),
  );
}

export async function replaceSchedule(
  db: Database,
  clock: string,
  was: ScheduleRecord,
  { definition = '', changed = 0 }: ScheduleRecord,
): Promise<boolean> {
  const rows = await change(db, clock, [
    `UPDATE schedules SET definition = ?, changed = ?, guess = 0, revision = ${NEXT_VERSION}
      WHERE clock = ? AND id = ? AND job || '' = ? AND definition = ? RETURNING id`,
    ...[definition, changed, clock, clock, clock, was.id, was.job, was.definition ?? ''],
  ]);
  return rows.length > 0;
}

export async function listSchedules(
  db: Database,
  clock: string,
  query: ScheduleQuery,
): Promise<ScheduleRecord[]> {
  const [found, ...values] = finding(db, clock, query);
  const [rows = []] = await db.read([[`SELECT ${namesOf(SCHEDULE)} ${found}`, ...values]]);
  return rows.map(scheduleFromRow);
}

/** A removed schedule keeps its row until a leader has seen that. */
export async function removeSchedules(
  db: Writer,
  clock: string,
  query: ScheduleQuery,
  now: number,
  jobs: string[],
): Promise<number> {
  const more = `, guess = 0, changed = ${Math.floor(now)}`;
  let count = 0;
  for (let after = ''; ; ) {
    const [found, ...values] = finding(db, clock, { ...query, after, limit: REMOVED_AT_ONCE });
    const removal: Statement = [
      `UPDATE schedules SET definition = NULL, revision = ${NEXT_VERSION} ${more}
        WHERE clock = ? AND id ${inResult(db, `SELECT id ${found}`)} AND coalesce(definition, '') <> '' RETURNING id`,
      ...[clock, clock, clock, ...values],
    ];
    const ids = (
      await change(db, clock, removal, liftPauses(db, clock, query, now, jobs))
    ).flat() as string[];
    count += ids.length;
    if (ids.length === 0 || query.id !== undefined) return count;
    after = ids.reduce((a, b) => (Buffer.compare(Buffer.from(a), Buffer.from(b)) < 0 ? b : a));
  }
}

/** What follows the columns of a SELECT of the schedules that are not removed, by id. */
function finding(db: Writer, clock: string, { id, job, prefix, after, limit }: ScheduleQuery): Statement {
  const given = Object.entries({
    'id = ?': id,
    'job = ?': job,
    'id >= ?': prefix,
    'id < ?': prefix && `${prefix}\u{10ffff}`,
    'id > ?': after,
  }).filter(([, value]) => value);
  const table = job !== undefined && id === undefined ? db.by('schedules', 'schedules_by_job') : 'schedules';
  return [
    `FROM ${table} WHERE clock = ? AND definition IS NOT NULL ${given.map(([condition]) => `AND ${condition}`).join(' ')} ORDER BY id LIMIT ?`,
    ...[clock, ...given.map(([, value]) => value as string), limit ?? Number.MAX_SAFE_INTEGER],
  ];
}

/** Lifts the pauses of removed schedules. An id that is also a job's name shares that job's pause, which stays. */
function liftPauses(
  db: Writer,
  clock: string,
  { id, prefix = '' }: ScheduleQuery,
  now: number,
  jobs: string[],
): Statement {
  const own = 'WHERE clock = pauses.clock';
  const isJob = [
    `events ${own} AND id > target || '~' AND id < target || '~g' AND job = target AND removed = 0`,
    `schedules ${own} AND job = target`,
    `processes ${own} AND replace(jobs, '"' || target || '"', '') <> jobs`,
  ];
  return [
    `UPDATE pauses SET resumed = ?, revision = coalesce((${REVISION}), 0)
      WHERE clock = ? AND target >= ? AND target <= ? AND resumed IS NULL AND NOT (target ${db.inList})
      AND (SELECT coalesce(definition, '') FROM schedules ${own} AND id = target) = ''
      ${isJob.map((rows) => `AND (SELECT 1 FROM ${rows} LIMIT 1) IS NULL`).join(' ')}`,
    ...[now, clock, clock, id ?? prefix, id ?? `${prefix}\u{10ffff}`, JSON.stringify(jobs)],
  ];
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

/**
 * Every writer updates the clock's revision, so that comes late: one that waits for a schedule's row holds up no other. An
 * application's transaction leaves it alone, and the leader finds its changes by their being unseen.
 */
function change(db: Writer, clock: string, statement: Statement, ...more: Statement[]): Promise<Row[]> {
  return db.write([statement, ...(db.isApplications ? [] : [nextRevision(clock)]), ...more]);
}
