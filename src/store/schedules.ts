// Stored schedules. Applications write these rows, and the leader only reads them, until a one-off is long over.

import { MINUTE, NEVER } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import { merged } from '../util/merged.js';
import { WHERE } from './migrations/004-waiting.js';
import { LOT, type Notice, newToken, posting } from './notices.js';
import { EVENTS, type EventRecord, SCHEDULES, type ScheduleRecord, scheduleTarget } from './records.js';
import { inserts } from './sql/bulk.js';
import { type Database, names, type Statement, select, type Writer } from './sql/database.js';
import { SharedWrites } from './sql/shared-writes.js';

/** Each lot is one short transaction. */
const REMOVED_AT_ONCE = 10 * LOT;
/** A schedule that is due within this many ms could be due before the leader's next poll. */
const URGENT = 1500;

export interface ScheduleQuery {
  id?: string | undefined;
  job?: string | undefined;
  /** How the id starts. */
  prefix?: string | undefined;
  /** Only ids that sort after this id. */
  after?: string | undefined;
  limit?: number | undefined;
}

/** Stored schedules, with all that a leader must know of each. */
export interface Taken {
  schedules: ScheduleRecord[];
  /** Their events that are not removed, which a schedule that has gone may still have. */
  events: EventRecord[];
  removed: EventRecord[];
  /** The ids of the schedules that have any run on record. */
  withRuns: Set<string>;
}

/** An SQL condition that a schedule has a version. It locks the row until the commit, and is false during a change. */
export function hasVersion(db: Database, clock: string, id: string, version: string): string {
  return `EXISTS (SELECT 1 FROM schedules AS own WHERE own.clock = ${clock} AND own.id = ${id} AND own.version = ${version} ${db.keptUnlessLocked})`;
}

export class Schedules {
  readonly #sets = new SharedWrites((schedules, isShared) => {
    const { db } = this;
    return db.write([...(isShared && db.impatience ? [db.impatience] : []), ...setting(db, schedules)]);
  });

  constructor(readonly db: Database) {}

  /** `transaction` is an application's own, as its library gives it. */
  async put(schedules: ScheduleRecord[], transaction?: unknown): Promise<void> {
    if (transaction === undefined && this.db.impatience && !schedules[0]?.ifNew)
      return void (await this.#sets.put(schedules));
    if (transaction === undefined) await this.flush();
    const db = this.writer(transaction);
    await db.write(setting(db, schedules));
  }

  /** Sets a schedule only if it is still as it `was`. Tells whether it did. */
  async replace(was: ScheduleRecord, { definition, changed = 0 }: ScheduleRecord): Promise<boolean> {
    const { db } = this;
    const rows = await db.write([
      [
        'UPDATE schedules SET definition = ?, changed = ?, version = ? WHERE clock = ? AND id = ? AND version = ? RETURNING id',
        ...[definition, changed, newToken(), db.clock, was.id, was.version ?? 0],
      ],
      ...posting(db, [{ topic: 'schedules', job: was.job, items: [was.id] }]),
    ]);
    return rows.length > 0;
  }

  /** Those of these one-offs that have a `firstSet`, each with the due time of its latest run that has begun or is over. */
  async debounced(
    ids: string[],
    transaction?: unknown,
  ): Promise<[id: string, definition: string, firstSet: number, begun: number][]> {
    const db = this.writer(transaction);
    const begun = `SELECT max(due) FROM ${db.by('runs', 'runs_by_schedule')} WHERE runs.clock = schedules.clock AND stored = schedules.id
      AND ${WHERE.bySchedule} AND kind = 'one-off' AND (attempt > 0 OR (state NOT IN ('pending', 'offered') AND coalesce(cause, '') <> 'replaced'))`;
    const sql = `SELECT id, definition, first_set, coalesce((${begun}), 0) AS begun FROM ${db.by('schedules')} WHERE clock = ? AND id ${db.inList} AND first_set IS NOT NULL`;
    return (await db.write([[sql, db.clock, JSON.stringify(ids)]])) as [string, string, number, number][];
  }

  /** Removes them with their pauses, and gives how many there were. */
  async remove(query: ScheduleQuery, now: number, transaction?: unknown): Promise<number> {
    await this.flush();
    const db = this.writer(transaction);
    if (query.id !== undefined) return (await db.write(removing(db, [query.id], now))).length;
    for (let count = 0, after = ''; ; ) {
      const [found, ...values] = finding(db, { ...query, after, limit: REMOVED_AT_ONCE });
      const ids = (await db.write([[`SELECT id ${found}`, ...values]])).flat() as string[];
      if (ids.length > 0) count += (await db.write(removing(db, ids, now, query.job))).length;
      if (ids.length < REMOVED_AT_ONCE) return count;
      after = ids.at(-1) as string;
    }
  }

  /** Lets the earlier calls of `put` be written before some other change. */
  flush(): Promise<void> {
    return this.#sets.flush();
  }

  /** The matching schedules, in id order. */
  async list(query: ScheduleQuery): Promise<ScheduleRecord[]> {
    const [found, ...values] = finding(this.db, query);
    return (await select(this.db, `SELECT ${SCHEDULES.columns} ${found}`, ...values)).map(SCHEDULES.read);
  }

  /** The schedules that exist among `ids`. */
  async find(ids: Iterable<string>): Promise<ScheduleRecord[]> {
    const [list] = this.#listOf(ids);
    return list ? (await select(this.db, ...this.#byId(list))).map(SCHEDULES.read) : [];
  }

  async take(ids: Iterable<string>): Promise<Taken> {
    const { db } = this;
    const [list] = this.#listOf(ids);
    const wanted = `FROM (${db.rows(['text'])}) AS wanted`;
    const [schedules = [], events = [], withRuns = []] = !list
      ? []
      : await db.read([
          this.#byId(list),
          [
            `SELECT ${EVENTS.columns}, removed ${wanted} ${db.lookUp('events', `clock = ? AND ${db.byBytes('stored')} = c0`, 'events_by_schedule')}`,
            ...[list, db.clock],
          ],
          [
            `SELECT c0 ${wanted} WHERE (SELECT 1 FROM ${db.by('runs', 'runs_by_schedule')} WHERE clock = ? AND stored = c0 AND ${WHERE.bySchedule} LIMIT 1) = 1
              OR (SELECT 1 FROM ${db.by('runs', 'runs_by_origin')} WHERE clock = ? AND origin = c0 LIMIT 1) = 1`,
            ...[list, db.clock, db.clock],
          ],
        ]);
    return {
      schedules: schedules.map(SCHEDULES.read),
      events: events.filter((row) => row.at(-1) === 0).map(EVENTS.read),
      removed: events.filter((row) => row.at(-1) === 1).map(EVENTS.read),
      withRuns: new Set(withRuns.flat() as string[]),
    };
  }

  /** Counts up to `limit` of a job's schedules, starting past `after`. `last` is the id to continue from. */
  async count(job: string, after: string, limit: number): Promise<{ count: number; last?: string }> {
    const [found, ...values] = finding(this.db, { job, after, limit });
    const [[count, last] = []] = await select(
      this.db,
      `SELECT count(*), max(id) FROM (SELECT id ${found}) AS found`,
      ...values,
    );
    return { count: count as number, last: count === limit ? (last as string) : undefined };
  }

  /** The names of the jobs that have a stored schedule. */
  jobs(limit: number): Promise<string[]> {
    const { db } = this;
    return names(db, 'job', [`${db.by('schedules', 'schedules_by_job')} WHERE clock = ?`, db.clock], limit);
  }

  /** The writer for an application's `transaction`, or the store's own writer if there is none. */
  writer(transaction: unknown): Writer {
    if (transaction === undefined) return this.db;
    if (this.db.joining) return this.db.joining(transaction);
    throw new UsageError(
      'db is a PostgreSQL transaction, and this store is on SQLite. Leave db out, or keep the store in that database.',
      { code: 'UNSUPPORTED', field: 'db' },
    );
  }

  #listOf(ids: Iterable<string>): string[] {
    const sorted = [...new Set(ids)].sort();
    return sorted.length > 0 ? [JSON.stringify(sorted.map((id) => [id]))] : [];
  }

  #byId(list: string): Statement {
    const { db } = this;
    const found = db.lookUp('schedules', 'clock = ? AND id = c0');
    return [`SELECT ${SCHEDULES.columns} FROM (${db.rows(['text'])}) AS wanted ${found}`, list, db.clock];
  }
}

function setting(db: Writer, schedules: ScheduleRecord[]): Statement[] {
  const version = newToken();
  const conflict = `ON CONFLICT (clock, id) DO UPDATE SET job = excluded.job, definition = excluded.definition, changed = excluded.changed,
    first_set = excluded.first_set, version = excluded.version WHERE schedules.job <> excluded.job OR schedules.definition <> excluded.definition`;
  // In the order of their keys, so that two lists cannot deadlock.
  const rows = schedules
    .toSorted((a, b) => (a.id < b.id ? -1 : 1))
    .map((row) => merged(row, { version, born: version }));
  const waitOf = ({ guess = NEVER, changed = 0 }: ScheduleRecord) => guess - changed;
  const notices = schedules.map(
    (row): Notice => ({ topic: waitOf(row) < MINUTE ? 'schedules' : 'later', job: row.job, items: [row.id] }),
  );
  const lengths = new Map(schedules.map(({ id, definition }) => [id, definition.length]));
  return [
    ...inserts(db, SCHEDULES, rows, schedules[0]?.ifNew ? 'ON CONFLICT DO NOTHING' : conflict),
    ...posting(db, notices, (id) => lengths.get(id) ?? 0),
    ...(schedules.some((row) => waitOf(row) < URGENT) ? [db.wake] : []),
  ];
}

/** `ids` must be in the store's order. The statements return a row for each schedule that existed. */
export function removing(db: Writer, ids: string[], now: number, job?: string): Statement[] {
  const [ofJob, ...named]: Statement = job === undefined ? ['true'] : ["job || '' = ?", job];
  // In a small table PostgreSQL would read every row to try it against a list, and under SERIALIZABLE each read is a conflict.
  const among = (column: string) => `clock = ? AND ${column} BETWEEN ? AND ? AND ${column} ${db.inList}`;
  const values = (keys: string[]) => [db.clock, keys[0] ?? '', keys.at(-1) ?? '', JSON.stringify(keys)];
  return [
    [
      `DELETE FROM ${db.by('schedules')} WHERE ${among('id')} AND ${ofJob} RETURNING id`,
      ...values(ids),
      ...named,
    ],
    // Pauses that have ended are left for the leader to delete.
    [
      `DELETE FROM ${db.by('pauses')} WHERE ${among('target')} AND resumed IS NULL AND coalesce(until > ?, true)`,
      ...[...values(ids.map(scheduleTarget)), now],
    ],
    ...posting(db, [{ topic: 'schedules', job: '', items: ids }]),
  ];
}

/** What follows the columns of a SELECT of schedules, by id. */
export function finding(db: Writer, { id, job, prefix, after, limit }: ScheduleQuery): Statement {
  const given = Object.entries({
    'id = ?': id,
    'job = ?': job,
    'id >= ?': prefix,
    'id < ?': prefix && `${prefix}\u{10ffff}`,
    'id > ?': after,
  }).filter(([, value]) => value);
  const table = db.by('schedules', job !== undefined && id === undefined ? 'schedules_by_job' : undefined);
  return [
    `FROM ${table} WHERE clock = ? ${given.map(([condition]) => `AND ${condition}`).join(' ')} ORDER BY id LIMIT ?`,
    ...[db.clock, ...given.map(([, value]) => value as string), limit ?? Number.MAX_SAFE_INTEGER],
  ];
}
