import type {
  Answer,
  Changes,
  EventRecord,
  EventState,
  HistoryQuery,
  Holder,
  Lease,
  PauseRecord,
  RunRecord,
  ScheduleRecord,
  Store,
} from '../store.js';
import { commit } from './commit.js';
import type { Database, Row, Statement } from './database.js';
import { history, latestRuns, openRuns } from './history.js';
import { Pruner } from './pruner.js';
import { EVENT, namesOf, STATE, tuple } from './rows.js';

const REVISION = 'SELECT revision FROM revisions WHERE clock = ?';

/** The store on SQLite and on PostgreSQL: the SQL that they share. */
export class SqlStore implements Store {
  readonly lasts = true;

  constructor(
    readonly db: Database,
    readonly clock: string,
  ) {}

  async acquire(holder: Holder, leaseMs: number): Promise<Lease | undefined> {
    const { db, clock } = this;
    const epoch = await db.acquire(holder, leaseMs);
    if (epoch === undefined) return undefined;
    const pruner = new Pruner(db, clock);
    return {
      expires: db.expires,
      renew: () => db.renew(epoch, leaseMs),
      commit: (batch, notBefore) => commit(db, clock, epoch, batch, notBefore),
      prune: (retention, added) => pruner.step(epoch, retention, added),
      release: () => db.release(epoch),
    };
  }

  holder(): Promise<Holder | undefined> {
    return this.db.holder();
  }

  async events(): Promise<EventRecord[]> {
    const sql = `SELECT ${namesOf(EVENT)} FROM events WHERE clock = ? AND removed = 0`;
    return (await this.#select(sql, this.clock)).map(EVENT.fromRow);
  }

  async removed(ids: string[]): Promise<EventState[]> {
    const sql = `SELECT ${namesOf(STATE)} FROM events WHERE clock = ? AND removed = 1 AND id ${this.db.inList}`;
    return (await this.#select(sql, this.clock, JSON.stringify(ids))).map(STATE.fromRow);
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
    const [schedules = [], pauses = [], requests = []] = await this.db.read([
      changed('SELECT id, job, definition FROM schedules'),
      changed('SELECT target, resumed FROM pauses'),
      changed('SELECT id, target FROM requests', 'AND answer IS NULL ORDER BY revision'),
    ]);
    return {
      revision,
      schedules: schedules.map(scheduleOf),
      pauses: pauses.map(tuple<[string, number]>).map(([target, resumed]) => ({ target, resumed })),
      requests: requests.map(tuple<[string, string]>).map(([id, target]) => ({ id, target })),
    };
  }

  putSchedules(schedules: ScheduleRecord[]): Promise<void> {
    return this.#revise([
      `INSERT INTO schedules (clock, revision, id, job, definition)
       SELECT ?, (${REVISION}), input.* FROM (${this.db.rows(['text', 'text', 'text'])}) AS input WHERE true
       ON CONFLICT (clock, id) DO UPDATE
       SET job = excluded.job, definition = excluded.definition, revision = excluded.revision`,
      this.clock,
      this.clock,
      JSON.stringify(schedules.map(({ id, job, definition }) => [id, job, definition])),
    ]);
  }

  async schedules(filter: { job?: string; id?: string }): Promise<ScheduleRecord[]> {
    const given = (['job', 'id'] as const).filter((column) => filter[column] !== undefined);
    const rows = await this.#select(
      `SELECT id, job, definition FROM schedules WHERE clock = ? AND definition IS NOT NULL
       ${given.map((column) => `AND ${column} = ?`).join(' ')} ORDER BY id`,
      this.clock,
      ...given.map((column) => filter[column] as string),
    );
    return rows.map(scheduleOf);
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

function scheduleOf(row: Row): ScheduleRecord {
  const [id, job, definition] = tuple<[string, string, string]>(row);
  return { id, job, definition };
}
