import type {
  EventRecord,
  Holder,
  PauseRecord,
  Rename,
  RunKey,
  RunRecord,
  ScheduleRecord,
} from '../records.js';
import type { Answer, Changes, HistoryQuery, Lease, Store } from '../store.js';
import { sqlAlertStore } from './alert-store.js';
import { commit } from './commit.js';
import type { Database, Row, Statement } from './database.js';
import { isCurrent, selectable, upgradeIfFree } from './format.js';
import { history, latestRuns, openRuns, renames, runsByKey } from './history.js';
import { Pruner } from './pruner.js';
import { EVENT, scheduleFromRow, tuple } from './rows.js';
import { SqlDueIndex } from './sql-due-index.js';
import { SqlRegister } from './sql-register.js';
import { Filer } from './unindexed.js';

const REVISION = 'SELECT revision FROM revisions WHERE clock = ?';
const SCHEDULE = { columns: { id: 'text', job: 'text', definition: 'text', changed: 'bigint' } } as const;

/** The store on SQLite and on PostgreSQL: the SQL that they share. */
export class SqlStore implements Store {
  readonly lasts = true;
  readonly register: SqlRegister;
  readonly dueIndex: SqlDueIndex;

  constructor(
    readonly db: Database,
    readonly clock: string,
  ) {
    this.register = new SqlRegister(db, clock);
    this.dueIndex = new SqlDueIndex(db, clock);
  }

  async acquire(holder: Holder, leaseMs: number): Promise<Lease | undefined> {
    const { db, clock } = this;
    if (!(await upgradeIfFree(db))) return undefined;
    const epoch = await db.acquire(holder, leaseMs);
    if (epoch === undefined) return undefined;
    const pruner = new Pruner(db, clock);
    const filer = new Filer(db, clock);
    return {
      expires: db.expires,
      renew: () => db.renew(epoch, leaseMs),
      commit: (batch, notBefore) => commit(db, clock, epoch, batch, filer.choose(batch), notBefore),
      async prune(retention, added) {
        const isFiled = await filer.step(epoch);
        return (await pruner.step(epoch, retention, added)) && isFiled;
      },
      alertStore: () => sqlAlertStore(db, clock, epoch),
      release: () => db.release(epoch),
    };
  }

  holder(): Promise<Holder | undefined> {
    return this.db.holder();
  }

  async clocks(): Promise<string[]> {
    return (await this.#select('SELECT name FROM clocks ORDER BY name')).map(([name]) => name as string);
  }

  async lastHolder(): Promise<Holder | undefined> {
    const [[holder] = []] = await this.#select('SELECT holder FROM clocks WHERE name = ?', this.clock);
    return holder ? JSON.parse(holder as string) : undefined;
  }

  async events(): Promise<EventRecord[]> {
    const columns = await selectable(this.db, EVENT);
    const packed = this.db.packed?.(columns);
    const sql = `SELECT ${packed ?? columns} FROM events WHERE clock = ? AND removed = 0 ORDER BY id`;
    const rows = await this.#select(sql, this.clock);
    return rows.map((row) => EVENT.fromRow(packed ? JSON.parse(row[0] as string) : row));
  }

  async hasAnyJob(jobs: string[]): Promise<boolean | undefined> {
    const any = 'SELECT 1 FROM events WHERE clock = ? AND removed = 0';
    // Without an order, PostgreSQL gathers all of a million rows before it takes the first.
    const first = 'ORDER BY id LIMIT 1';
    const ofJobs: Statement = [`${any} AND job ${this.db.inList} ${first}`, this.clock, JSON.stringify(jobs)];
    const [events = [], shared = []] = await this.db.read([
      [`${any} ${first}`, this.clock],
      ...(jobs.length > 0 ? [ofJobs] : []),
    ]);
    return events.length === 0 ? undefined : shared.length > 0;
  }

  async removed(ids: string[]): Promise<EventRecord[]> {
    const { db, clock } = this;
    const select = `SELECT ${await selectable(db, EVENT)} FROM`;
    const among = (table: string, column: string): Statement => [
      `${select} ${table} WHERE clock = ? AND ${column} IS NOT NULL AND removed + 0 = 1 AND ${column} ${db.inList}`,
      clock,
      list,
    ];
    const [any] = await this.#select(
      `SELECT 1 FROM ${db.by('events', 'events_removed')} WHERE clock = ? AND removed = 1 LIMIT 1`,
      clock,
    );
    if (!any) return [];
    const list = JSON.stringify(ids);
    const respelled = (await isCurrent(db)) ? [among(db.by('events', 'events_by_spelling'), 'spelling')] : [];
    return (await db.read([among('events', 'id'), ...respelled])).flat().map(EVENT.fromRow);
  }

  renames(): Promise<Rename[]> {
    return renames(this.db, this.clock);
  }

  runs(keys: RunKey[]): Promise<RunRecord[]> {
    return runsByKey(this.db, this.clock, keys);
  }

  openRuns(): Promise<RunRecord[]> {
    return openRuns(this.db, this.clock);
  }

  history(query: HistoryQuery): Promise<RunRecord[]> {
    return history(this.db, this.clock, query);
  }

  latestRuns(events: string[]): Promise<RunRecord[]> {
    return latestRuns(this.db, this.clock, events);
  }

  async changes(since: number): Promise<Changes | undefined> {
    const revision = ((await this.#select(REVISION, this.clock))[0]?.[0] ?? 0) as number;
    if (revision === since) return undefined;
    const changed = (select: string, rest = ''): Statement => [
      `${select} WHERE clock = ? AND revision > ? AND revision <= ? ${rest}`,
      this.clock,
      since,
      revision,
    ];
    const [pauses = [], requests = []] = await this.db.read([
      changed('SELECT target, resumed FROM pauses'),
      changed('SELECT id, target FROM requests', 'AND answer IS NULL ORDER BY revision'),
    ]);
    return {
      revision,
      pauses: pauses.map(tuple<[string, number]>).map(([target, resumed]) => ({ target, resumed })),
      requests: requests.map(tuple<[string, string]>).map(([id, target]) => ({ id, target })),
    };
  }

  async putSchedules(schedules: ScheduleRecord[]): Promise<void> {
    const { db, clock } = this;
    const current = await upgradeIfFree(db);
    const columns = Object.entries({ ...SCHEDULE.columns, guess: 'bigint' } as const).slice(
      0,
      current ? undefined : 3,
    );
    // A change is read first, since the old schedule may be due sooner. One that is set again as it was stays as it is.
    return this.#revise([
      `INSERT INTO schedules (clock, revision, ${columns.map(([name]) => name).join(', ')})
       SELECT ?, (${REVISION}), input.* FROM (${db.rows(columns.map(([, type]) => type))}) AS input WHERE true
       ON CONFLICT (clock, id) DO UPDATE
       SET job = excluded.job, definition = excluded.definition, revision = excluded.revision
         ${current ? ', changed = excluded.changed, guess = 0' : ''}
       WHERE schedules.job <> excluded.job OR coalesce(schedules.definition, '') <> coalesce(excluded.definition, '')`,
      clock,
      clock,
      JSON.stringify(
        schedules.map(({ id, job, definition, changed, guess }) => [id, job, definition, changed, guess]),
      ),
    ]);
  }

  async schedules(filter: { job?: string; id?: string }): Promise<ScheduleRecord[]> {
    const given = (['job', 'id'] as const).filter((column) => filter[column] !== undefined);
    const rows = await this.#select(
      `SELECT ${await selectable(this.db, SCHEDULE)} FROM schedules WHERE clock = ? AND definition IS NOT NULL
       ${given.map((column) => `AND ${column} = ?`).join(' ')} ORDER BY id`,
      this.clock,
      ...given.map((column) => filter[column] as string),
    );
    return rows.map(scheduleFromRow);
  }

  putPause({ target, resumed }: PauseRecord): Promise<void> {
    const { clock } = this;
    const pause = `INSERT INTO pauses (clock, target, revision) VALUES (?, ?, (${REVISION}))
      ON CONFLICT (clock, target) DO UPDATE SET resumed = NULL, revision = excluded.revision`;
    const resume = `UPDATE pauses SET resumed = ?, revision = (${REVISION})
      WHERE clock = ? AND target = ? AND resumed IS NULL`;
    return this.#revise(
      resumed === undefined ? [pause, clock, target, clock] : [resume, resumed, clock, clock, target],
    );
  }

  async paused(): Promise<string[]> {
    const rows = await this.#select(
      'SELECT target FROM pauses WHERE clock = ? AND resumed IS NULL',
      this.clock,
    );
    return rows.flat() as string[];
  }

  putRequest(id: string, target: string): Promise<void> {
    const sql = `INSERT INTO requests (clock, id, target, revision) VALUES (?, ?, ?, (${REVISION}))`;
    return this.#revise([sql, this.clock, id, target, this.clock]);
  }

  async answer(request: string): Promise<Answer | undefined> {
    const [row] = await this.#select(
      'SELECT answer FROM requests WHERE clock = ? AND id = ?',
      this.clock,
      request,
    );
    return row?.[0] ? JSON.parse(row[0] as string) : undefined;
  }

  dropRequest(id: string): Promise<void> {
    return this.db.write([['DELETE FROM requests WHERE clock = ? AND id = ?', this.clock, id]]);
  }

  async downgrade(): Promise<boolean> {
    if (!(await isCurrent(this.db))) return false;
    const names = await this.#select('SELECT name FROM clocks');
    for (const [name] of names) {
      const [process] = await new SqlRegister(this.db, name as string).sweep();
      if (process)
        throw new Error(`The store is in use by pid ${process.pid} on ${process.host}. Stop that first.`);
    }
    await this.db.migrate('down');
    return true;
  }

  close(): Promise<void> {
    return this.db.close();
  }

  async #select(...statement: Statement): Promise<Row[]> {
    return (await this.db.read([statement]))[0] ?? [];
  }

  /** Writers queue on the revision's row, so revisions become visible in order and the clock skips none. */
  #revise(statement: Statement): Promise<void> {
    const count = `INSERT INTO revisions (clock, revision) VALUES (?, 1)
      ON CONFLICT (clock) DO UPDATE SET revision = revisions.revision + 1`;
    return this.db.write([[count, this.clock], statement]);
  }
}
