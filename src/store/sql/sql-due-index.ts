import { END_OF_TIME } from '../../time/units.js';
import type { DueIndex, DueMark, Taken } from '../due-index.js';
import type { EventRecord } from '../records.js';
import type { Batch, Versioned } from '../store.js';
import { inResult } from './bulk.js';
import { type Database, type Statement, select, type Value } from './database.js';
import { EVENT, namesOf, SCHEDULE, scheduleFromRow, tuple } from './rows.js';

export const UNSEEN = 'coalesce(seen, -1) <> revision';
const LIVE_STORED = 'stored IS NOT NULL AND removed = 0';

const TAKEN = { columns: { at_start: 'bigint', revived: 'bigint', revision: 'bigint', ...SCHEDULE.columns } };

export class SqlDueIndex implements DueIndex {
  constructor(
    readonly db: Database,
    readonly clock: string,
  ) {}

  async hasMoreThan(count: number): Promise<boolean> {
    const sql = 'SELECT id FROM schedules WHERE clock = ? ORDER BY id LIMIT 1 OFFSET ?';
    return (await this.#column(sql, this.clock, count)).length > 0;
  }

  unseen(limit: number, until = END_OF_TIME): Promise<string[]> {
    const from = this.db.by('schedules', 'schedules_unseen');
    return this.#column(
      `SELECT id FROM ${from} WHERE clock = ? AND ${UNSEEN} AND coalesce(guess, 0) <= ? ORDER BY coalesce(guess, 0) LIMIT ?`,
      this.clock,
      until,
      limit,
    );
  }

  ids(after: string, limit: number): Promise<string[]> {
    return this.#column(
      'SELECT id FROM schedules WHERE clock = ? AND id > ? ORDER BY id LIMIT ?',
      this.clock,
      after,
      limit,
    );
  }

  async due(mark: DueMark, until: number, limit: number): ReturnType<DueIndex['due']> {
    const next = this.db.storedNext ?? 'next';
    const rows = await select(
      this.db,
      `SELECT next, id, job, stored, lane FROM ${this.db.by('events', 'events_due')}
       WHERE clock = ? AND ${LIVE_STORED} AND (${next}, id) > (?, ?) AND ${next} <= ? ORDER BY ${next}, id LIMIT ?`,
      ...[this.clock, mark.next, mark.event, until, limit],
    );
    return rows

      .map(tuple<[number, string, string, string, string?]>)
      .map(([next, event, job, stored, lane]) => ({
        next,
        event,
        job,
        stored,
        isDeferred: lane === undefined ? undefined : true,
      }));
  }

  async deferredJobs(most: number): Promise<Map<string, number>> {
    const jobs = await this.#distinct('job', 'true', [], '', Number.MAX_SAFE_INTEGER);
    const count = `SELECT count(*) FROM (SELECT 1 ${this.#deferred} AND job = ? ORDER BY lane LIMIT ?) AS found`;
    const counts =
      jobs.length > 0 ? await this.db.read(jobs.map((job) => [count, this.clock, job, most])) : [];
    return new Map(jobs.map((job, index) => [job, counts[index]?.[0]?.[0] as number]));
  }

  lanes(job: string, after: string, limit: number): Promise<string[]> {
    return this.#distinct('lane', 'job = ?', [job], after, limit);
  }

  async deferred(lanes: Parameters<DueIndex['deferred']>[0]): Promise<string[][]> {
    const sql = `SELECT stored ${this.#deferred} AND job = ? AND lane = ? ORDER BY ${this.db.storedNext ?? 'next'}, id LIMIT ?`;
    const rows = await this.db.read(lanes.map(({ job, lane, limit }) => [sql, this.clock, job, lane, limit]));
    return rows.map((ids) => ids.flat() as string[]);
  }

  atStart(): Promise<string[]> {
    const from = this.db.by('schedules', 'schedules_at_start');
    return this.#column(`SELECT id FROM ${from} WHERE clock = ? AND at_start = 1`, this.clock);
  }

  async take(ids: string[]): Promise<Taken> {
    const { db, clock } = this;
    if (ids.length === 0) return { schedules: [], unseen: [], atStart: [], events: [], removed: [] };
    const list = JSON.stringify([...new Set(ids)].sort().map((id) => [id]));
    const wanted = (table: string, column: string) =>
      `FROM (${db.rows(['text'])}) AS wanted ${db.lookUp(table, `clock = ? AND ${column} = c0`)}`;
    const ofSchedule = wanted(db.by('events', 'events_by_schedule'), db.byBytes('stored'));
    const [schedules = [], events = []] = await db.read([
      [
        `SELECT CAST(CASE WHEN ${UNSEEN} THEN 1 END AS BIGINT), ${namesOf(TAKEN)} ${wanted('schedules', 'id')}`,
        ...[list, clock],
      ],
      [`SELECT ${namesOf(EVENT)} ${ofSchedule}`, list, clock],
    ]);
    return {
      schedules: schedules.map((row) => ({
        ...scheduleFromRow(row.slice(4)),
        version: row[3] as number,
        revived: row[2] ? true : undefined,
      })),
      unseen: schedules.flatMap(([isUnseen, , , , id]) => (isUnseen ? (id as string) : [])),
      atStart: schedules.flatMap(([, isAtStart, , , id]) => (isAtStart ? (id as string) : [])),
      events: events.filter((row) => row.at(-1) === 0).map(EVENT.fromRow),
      removed: events.filter((row) => row.at(-1) === 1).map(EVENT.fromRow),
    };
  }

  async fileEvents(): Promise<EventRecord[]> {
    const columns = namesOf(EVENT);
    const packed = this.db.packed?.(columns);
    const sql = `SELECT ${packed ?? columns} FROM ${this.db.by('events', 'events_by_schedule')}
      WHERE clock = ? AND ${this.db.byBytes('stored')} IS NULL AND removed = 0`;
    return (await select(this.db, sql, this.clock)).map((row) =>
      EVENT.fromRow(packed ? JSON.parse(row[0] as string) : row),
    );
  }

  async context(): Promise<string | undefined> {
    return (await this.#column('SELECT context FROM clocks WHERE name = ?', this.clock))[0] ?? undefined;
  }

  get #deferred(): string {
    return `FROM ${this.db.by('events', 'events_deferred')} WHERE clock = ? AND lane IS NOT NULL AND removed = 0`;
  }

  /** Steps from each value to the next, however many rows have it. */
  #distinct(
    column: string,
    condition: string,
    values: string[],
    after: string,
    limit: number,
  ): Promise<string[]> {
    const next = (last: string) =>
      `(SELECT ${column} ${this.#deferred} AND ${condition} AND ${column} > ${last} ORDER BY ${column} LIMIT 1)`;
    return this.#column(
      `WITH RECURSIVE found (value, n) AS (SELECT ${next('?')}, 1 UNION ALL SELECT ${next('value')}, n + 1 FROM found WHERE value IS NOT NULL AND n < ?)
        SELECT value FROM found WHERE value IS NOT NULL`,
      ...[this.clock, ...values, after, this.clock, ...values, limit],
    );
  }

  async #column(...statement: Statement): Promise<string[]> {
    return (await select(this.db, ...statement)).flat() as string[];
  }
}

/** A schedule that an application is writing just now is passed over, so that no tick waits for it. It is seen again later. */
export function markSchedules(
  db: Database,
  clock: string,
  { checked, reset, atStart, context }: Batch,
): Statement[] {
  const among = (change: string, ids: string[], condition = 'true', ...values: Value[]): Statement[] => {
    const these = `SELECT id FROM schedules WHERE clock = ? AND id ${db.inList} AND ${condition} ${db.unlessLocked}`;
    return ids.length === 0
      ? []
      : [[`${change} clock = ? AND id ${inResult(db, these)}`, clock, clock, JSON.stringify(ids), ...values]];
  };
  const unchanged = (change: string, schedules: Versioned[]) =>
    among(
      change,
      schedules.map(({ id }) => id),
      `(revision || ' ' || id) ${db.inList}`,
      JSON.stringify(schedules.map(({ id, version }) => `${version} ${id}`)),
    );
  // A schedule that is set after its row has gone must not have a version that it has had.
  const last = checked.reduce(
    (most, { version = 0, definition }) => (definition === undefined ? Math.max(most, version) : most),
    0,
  );
  const raise: Statement = [
    `INSERT INTO revisions (clock, revision) VALUES (?, ?)
      ON CONFLICT (clock) DO UPDATE SET revision = excluded.revision WHERE revisions.revision < excluded.revision`,
    clock,
    last,
  ];
  return [
    ...unchanged(
      `DELETE FROM schedules WHERE coalesce(definition, '') = '' AND`,
      checked.filter(({ definition }) => definition === undefined),
    ),
    ...unchanged(
      'UPDATE schedules SET seen = revision, revived = NULL WHERE',
      checked.filter(({ definition }) => definition !== undefined),
    ),
    ...unchanged('UPDATE schedules SET revived = NULL WHERE', reset),
    ...atStart.flatMap(({ ids, is }) =>
      among(`UPDATE schedules SET at_start = ${is ? 1 : 'NULL'} WHERE`, ids),
    ),
    ...(last > 0 ? [raise] : []),
    ...context.map((text): Statement => ['UPDATE clocks SET context = ? WHERE name = ?', text, clock]),
  ];
}
