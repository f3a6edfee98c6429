import { UsageError } from '../../util/errors.js';
import { FORMAT, type Obstacle } from '../migrations/index.js';
import type {
  EventRecord,
  Holder,
  PauseRecord,
  Permit,
  Rename,
  RunKey,
  RunRecord,
  ScheduleRecord,
} from '../records.js';
import type {
  Answer,
  Changes,
  HistoryQuery,
  Lease,
  Listening,
  RequestRecord,
  ScheduleQuery,
  Store,
  Topic,
} from '../store.js';
import { sqlAlertStore } from './alert-store.js';
import { cancel } from './cancel.js';
import { changesSince } from './changes.js';
import { commit } from './commit.js';
import { type Database, type Statement, select, type Writer } from './database.js';
import { dismiss } from './dismiss.js';
import { hasAnyJob, liveEvents, removedEvents } from './events.js';
import { history } from './history.js';
import { paused, putPause } from './pauses.js';
import { Pruner } from './pruner.js';
import { answers, closeRequest, dropRequests, openRequests, putRequests } from './requests.js';
import { namesOf, RUN, tuple } from './rows.js';
import { latestRuns, openRuns, renames, runsByKey } from './runs.js';
import {
  listSchedules,
  putSchedules,
  removeSchedules,
  replaceSchedule,
  unservedClocks,
} from './schedules.js';
import { SharedWrites } from './shared-writes.js';
import { SqlDueIndex } from './sql-due-index.js';
import { SqlQueries } from './sql-queries.js';
import { SqlRegister } from './sql-register.js';

/** The store on SQLite and on PostgreSQL: the SQL that they share. */
export class SqlStore implements Store {
  readonly lasts: boolean;
  readonly register: SqlRegister;
  readonly dueIndex: SqlDueIndex;
  readonly queries: SqlQueries;
  /** It outlasts a lease, so that a process which leads for one tick at a time gets round all the events. */
  #pruner: Pruner | undefined;
  readonly #sets = new SharedWrites((schedules, isShared) => {
    const { db } = this;
    const write = (statements: Statement[]) =>
      db.write(isShared && db.impatience ? [db.impatience, ...statements] : statements);
    return putSchedules(
      { write, rows: db.rows, by: db.by, inList: db.inList, wake: db.wake },
      this.clock,
      schedules,
    );
  });

  constructor(
    readonly db: Database,
    readonly clock: string,
  ) {
    this.lasts = !db.isInMemory;
    this.register = new SqlRegister(db, clock);
    this.dueIndex = new SqlDueIndex(db, clock);
    this.queries = new SqlQueries(db, clock);
  }

  async acquire(holder: Holder, leaseMs: number): Promise<Lease | undefined> {
    const { db, clock } = this;
    const epoch = await db.acquire(holder, leaseMs);
    if (epoch === undefined) return undefined;
    this.#pruner ??= new Pruner(db, clock);
    const pruner = this.#pruner;

    return {
      expires: db.expires,
      renew: () => db.renew(epoch, leaseMs),
      commit: (batch, notBefore) => commit(db, clock, epoch, batch, notBefore),
      timeToClaim: (runs) => db.timeToClaim(runs),
      prune: (retention, added) => pruner.step(epoch, retention, added),
      alertStore: () => sqlAlertStore(db, clock, epoch),
      release: () => db.release(epoch),
    };
  }

  holder(): Promise<Holder | undefined> {
    return this.db.holder();
  }

  async clocks(): Promise<string[]> {
    return (await select(this.db, 'SELECT name FROM clocks ORDER BY name')).map(([name]) => name as string);
  }

  async lastHolder(): Promise<Holder | undefined> {
    const [[holder] = []] = await select(this.db, 'SELECT holder FROM clocks WHERE name = ?', this.clock);
    return holder ? JSON.parse(holder as string) : undefined;
  }

  events(): Promise<EventRecord[]> {
    return liveEvents(this.db, this.clock);
  }

  async eventsFor(stored: string[]): Promise<EventRecord[]> {
    return [...(await this.dueIndex.fileEvents()), ...(await this.dueIndex.take(stored)).events];
  }

  hasAnyJob(jobs: string[]): Promise<boolean | undefined> {
    return hasAnyJob(this.db, this.clock, jobs);
  }

  removed(ids: string[]): Promise<EventRecord[]> {
    return removedEvents(this.db, this.clock, ids);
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

  changes(since: number): Promise<Changes | undefined> {
    return changesSince(this.db, this.clock, since);
  }

  async putSchedules(schedules: ScheduleRecord[], transaction?: unknown): Promise<void> {
    if (transaction === undefined && this.db.impatience) await this.#sets.put(schedules);
    else await putSchedules(this.#writer(transaction), this.clock, schedules);
  }

  listen(topic: Topic, heard: () => void): Listening | undefined {
    return this.db.listen?.(topic, heard);
  }

  async removeSchedules(
    ...[query, now, { jobs = [], transaction } = {}]: Parameters<Store['removeSchedules']>
  ): Promise<number> {
    await this.#sets.flush();
    return removeSchedules(this.#writer(transaction), this.clock, query, now, jobs);
  }

  replaceSchedule(was: ScheduleRecord, schedule: ScheduleRecord): Promise<boolean> {
    return replaceSchedule(this.db, this.clock, was, schedule);
  }

  dismiss(runs: RunKey[], time: number): Promise<number> {
    return dismiss(this.db, this.clock, runs, time);
  }

  unservedClocks(time: number): Promise<string[]> {
    return unservedClocks(this.db, time);
  }

  schedules(query: ScheduleQuery): Promise<ScheduleRecord[]> {
    return listSchedules(this.db, this.clock, query);
  }

  putPause(pause: PauseRecord): Promise<void> {
    return putPause(this.db, this.clock, pause);
  }

  paused(among?: string[], now = Date.now()): Promise<string[]> {
    return paused(this.db, this.clock, among, now);
  }

  cancel(...given: Parameters<Store['cancel']>): Promise<number> {
    return cancel(this.db, this.clock, ...given);
  }

  async toFollow(limit: number): Promise<RunRecord[]> {
    const sql = `SELECT ${namesOf(RUN)} FROM ${this.db.by('runs', 'runs_to_follow')}
        WHERE clock = ? AND passes_on IS NOT NULL AND open <> 1 ORDER BY due, event LIMIT ?`;
    return (await select(this.db, sql, this.clock, limit)).map(RUN.fromRow);
  }

  async permits(now: number): Promise<Permit[]> {
    const rows = await select(
      this.db,
      'SELECT id, rate, every, until FROM permits WHERE clock = ? AND coalesce(until, ?) >= ?',
      this.clock,
      now,
      now,
    );
    return rows
      .map(tuple<[string, string, number, number]>)
      .map(([id, rate, every, until]) => ({ id, rate, every, until }));
  }

  putRequests(requests: RequestRecord[]): Promise<void> {
    return putRequests(this.db, this.clock, requests);
  }

  openRequests(limit: number): Promise<RequestRecord[]> {
    return openRequests(this.db, this.clock, limit);
  }

  answers(ids: string[]): Promise<Answer[]> {
    return answers(this.db, this.clock, ids);
  }

  dropRequests(ids: string[]): Promise<void> {
    return dropRequests(this.db, this.clock, ids);
  }

  closeRequest(answer: Answer): Promise<void> {
    return closeRequest(this.db, this.clock, answer);
  }

  async skipIfPending({ due, event }: RunKey, reason: string): Promise<boolean> {
    const sql = `UPDATE runs SET outcome = 'skipped', open = 0, offered = NULL, error = ?
        WHERE clock = ? AND due = ? AND event = ? AND open = 1 AND attempt = 0 RETURNING 1`;
    return (await this.db.write([[sql, reason, this.clock, due, event]])).length > 0;
  }

  get isCurrent(): boolean {
    return this.db.format === FORMAT;
  }

  async upgrade(): Promise<Obstacle | undefined> {
    return this.isCurrent ? undefined : this.db.upgrade();
  }

  async close(): Promise<void> {
    await this.#sets.flush();
    return this.db.close();
  }

  #writer(transaction: unknown): Writer {
    if (transaction === undefined) return this.db;
    if (this.db.joining) return this.db.joining(transaction);
    throw new UsageError(
      'db is a PostgreSQL transaction, and this store is on SQLite. Leave db out, or keep the store in that database.',
      { code: 'UNSUPPORTED', field: 'db' },
    );
  }
}
