import { realpathSync, rmSync, statSync, utimes, watch } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type Libsql from 'libsql';
import { codeOf, messageOf } from '../../util/errors.js';
import { FORMAT, type Obstacle, olderProcess } from '../migrations/index.js';
import type { Holder } from '../records.js';
import type { ColumnType, Database, Fence, Listening, Row, SignOfLife, Statement } from '../sql/database.js';
import { givesRows } from '../sql/database.js';
import { Store } from '../store.js';
import { BadContent, GivenUpOn, LeaseLost, StoreRefused, StoreTrouble } from '../trouble.js';
import { type Connection, connectTo, requireDriver, scalar, unlessBusy } from './driver.js';
import { checkIfLarge, formatOf, migrate, openFile, refusal } from './file.js';
import { type FileLock, fileLock, privateLock } from './lock.js';
import { type Mode, Transactions } from './transactions.js';

/** SQLite's own default. */
const FEWEST_LOG_PAGES = 1000;
const MOST_LOG_PAGES = 100_000;
const MOST_PREPARED = 500;
const IN_MEMORY = ':memory:';
const BAD_CONTENT = /^SQLITE_(CONSTRAINT|TOOBIG|MISMATCH)/;
/** How many unused pages are given back at a time. */
const PAGES_FREED = 2000;
/** To rewrite a larger file would make runs late. */
const LARGEST_REWRITTEN = 16 * 2 ** 20;

export async function openSqlite(path: string, clock: string): Promise<Store> {
  const transactions = await openFile(path);
  const format = await unlessBusy(() => transactions.run('DEFERRED', () => formatOf(transactions.db, path)));
  return new Store(new SqliteDatabase(transactions, realpathSync(path), clock, format));
}

/** The same SQL with no file, for what need not last. */
export function openSqliteInMemory(clock: string): Store {
  requireDriver('in memory');
  const db = connectTo(IN_MEMORY);
  migrate(db, IN_MEMORY);
  return new Store(new SqliteDatabase(new Transactions(db), IN_MEMORY, clock, FORMAT));
}

class SqliteDatabase implements Database {
  readonly expires = false;
  readonly inList = 'IN (SELECT value FROM json_each(?))';
  readonly indexesLate = true;
  readonly apart = 'LIMIT -1 OFFSET 0';
  readonly rowId = 'rowid';
  readonly snapshot =
    "'0:' || coalesce((SELECT seq + 1 FROM sqlite_sequence WHERE name = 'notices'), 0) || ':'";
  /** A marker that is never run. A write that has it touches the lock file after its commit, which the leader watches. */
  readonly wake: Statement = [''];
  readonly unlessLocked = '';
  readonly keptUnlessLocked = '';
  readonly isInMemory: boolean;
  readonly db: Connection;
  readonly #prepared = new Map<string, Libsql.Statement>();
  readonly #lock: FileLock;
  /** A lock for each of our rows in the register. A process counts as alive while its lock is held. */
  readonly #lives = new Map<string, FileLock>();
  /** Settles when a commit that awaits its time is over. */
  #held: Promise<unknown> | undefined;
  #checked = false;
  #isShrinking = false;
  #epoch = 0;
  #logPages = 0;

  constructor(
    readonly transactions: Transactions,
    readonly place: string,
    readonly clock: string,
    public format: number,
  ) {
    this.db = transactions.db;
    this.isInMemory = place === IN_MEMORY;
    this.#lock = this.#lockNamed(encodeURIComponent(clock));
  }

  rows(types: ColumnType[]): string {
    return `SELECT ${types.map((_, index) => `value ->> ${index} AS c${index}`).join(', ')} FROM json_each(?)`;
  }

  timeToClaim(runs: number): number {
    return Math.min(runs / 16, 130 + runs / 52);
  }

  by(table: string, index?: string): string {
    return index ? `${table} INDEXED BY ${index}` : table;
  }

  packed(columns: string): string {
    return `json_array(${columns})`;
  }

  byBytes(column: string): string {
    return column;
  }

  lookUp(table: string, key: string, index?: string): string {
    return `CROSS JOIN ${this.by(table, index)} ON ${key}`;
  }

  among(select: string): string {
    return `IN (${select})`;
  }

  listen(topic: 'due' | 'free', heard: () => void): Listening | undefined {
    if (topic !== 'due' || this.isInMemory) return undefined;
    try {
      const watcher = watch(this.#lock.path, { persistent: false }, heard).on('error', () => {});
      return { isOn: () => true, stop: () => watcher.close() };
    } catch {
      // The system may allow no more watches. Polling still finds everything.
      return undefined;
    }
  }

  read(statements: Statement[]): Promise<Row[][]> {
    return this.#transaction('DEFERRED', () => statements.map((statement) => this.#select(...statement)));
  }

  async write(statements: Statement[], fence?: Fence, notBefore?: Promise<void>): Promise<Row[]> {
    const given: Row[] = [];
    const work = () => {
      // The file lock keeps other clocks out. The epoch keeps them out even where that lock can be lost.
      if (typeof fence === 'number' && fence !== this.#own('term')) throw new LeaseLost();
      if (typeof fence === 'object' && !this.#processes().includes(fence.process)) throw new GivenUpOn();
      let rows = 0;
      given.length = 0;
      for (const statement of statements) {
        if (statement === this.wake) continue;
        if (givesRows(statement)) for (const row of this.#select(...statement)) given.push(row);
        else rows += this.#execute(...statement);
      }
      // Runs are waiting for a held commit, so that commit must not checkpoint the log.
      this.#checkpointAt(notBefore ? 0 : Math.min(Math.max(4 * rows, FEWEST_LOG_PAGES), MOST_LOG_PAGES));
    };
    await (notBefore ? this.#hold(work, notBefore) : this.#transaction('IMMEDIATE', work));
    if (!this.isInMemory && statements.includes(this.wake))
      utimes(this.#lock.path, new Date(), new Date(), () => {});
    return given;
  }

  #hold(work: () => void, notBefore: Promise<void>): Promise<void> {
    return this.#inTurn(() => {
      const committed = this.transactions.runAt(work, notBefore).finally(() => {
        this.#held = undefined;
      });
      this.#held = committed.catch(() => {});
      return committed;
    });
  }

  // The lock is taken, and asked about, only inside a write transaction. So whoever finds it taken also finds
  // its holder on record, and never the pid of an earlier one.
  async acquire(holder: Holder): Promise<number | undefined> {
    if (!this.#checked && !this.isInMemory) checkIfLarge(this.db, this.place);
    this.#checked = true;
    const mine = this.#lock.mine;
    try {
      return await this.#transaction('IMMEDIATE', () => {
        if ((this.#own('term') as number) > this.#epoch) this.#lock.release();
        if (!this.#lock.take()) return undefined;
        this.#execute(
          `INSERT INTO clocks (name, term, holder) VALUES (?, 1, ?)
           ON CONFLICT (name) DO UPDATE SET term = term + 1, holder = excluded.holder`,
          this.clock,
          JSON.stringify(holder),
        );
        this.#epoch = this.#own('term') as number;
        return this.#epoch;
      });
    } catch (error) {
      if (!mine) this.#lock.release();
      throw error;
    }
  }

  async renew(epoch: number): Promise<void> {
    await this.write([], epoch);
  }

  async release(epoch: number): Promise<void> {
    if (epoch !== this.#epoch) return;
    try {
      await this.write([
        ['UPDATE clocks SET term = term + 1 WHERE name = ? AND term = ?', this.clock, epoch],
      ]);
    } finally {
      this.#lock.release();
    }
  }

  holder(): Promise<Holder | undefined> {
    return this.#transaction('IMMEDIATE', () =>
      this.#lock.isTaken() ? JSON.parse(this.#own('holder') as string) : undefined,
    );
  }

  async enrol(id: string, insert: Statement): Promise<SignOfLife> {
    const lock = this.#lockOf(id);
    if (!(await this.#inTurn(() => lock.take()))) throw new Error(`${lock.path} could not be locked`);
    this.#lives.set(id, lock);
    try {
      await this.write([insert]);
    } catch (error) {
      this.forget(id);
      throw error;
    }
    return {
      remaining: () => (lock.mine ? Number.POSITIVE_INFINITY : Number.NEGATIVE_INFINITY),
      stop: () => lock.release(),
    };
  }

  async lifeless(): Promise<Statement> {
    const ids = await this.#transaction('DEFERRED', () => this.#processes());
    const dead = ids.filter((id) => !(this.#lives.get(id) ?? this.#lockOf(id)).isTaken());
    return [`id ${this.inList}`, JSON.stringify(dead)];
  }

  forget(id: string): void {
    this.#lives.get(id)?.release();
    this.#lives.delete(id);
    if (!this.isInMemory) rmSync(this.#lockOf(id).path, { force: true });
  }

  async upgrade(): Promise<Obstacle | undefined> {
    const obstacle = await this.#transaction('IMMEDIATE', () => {
      const format = formatOf(this.db, this.place);
      const older = format < FORMAT ? this.#anyoneAlive(format) : undefined;
      if (!older) migrate(this.db, this.place);
      return older && olderProcess(older);
    });
    if (!obstacle) this.format = FORMAT;
    return obstacle;
  }

  /** Finds a living process of any clock in this file. Format 1 had no register. */
  #anyoneAlive(format: number): Holder | undefined {
    const holders = this.#select('SELECT name, holder FROM clocks');
    const members = format > 1 ? this.#select("SELECT 'process.' || id, record FROM processes") : [];
    const [, record] =
      [...holders, ...members].find(([name]) =>
        this.#lockNamed(encodeURIComponent(name as string)).isTaken(),
      ) ?? [];
    return record ? JSON.parse(record as string) : undefined;
  }

  async shrink(): Promise<boolean> {
    const { db } = this;
    const [free = 0, all = 0, canShrink] = await this.#transaction('DEFERRED', () =>
      ['freelist_count', 'page_count', 'auto_vacuum'].map((name) => scalar(db, `PRAGMA ${name}`) as number),
    );
    // A busy clock frees pages and fills them again all the time.
    if (!canShrink || (!this.#isShrinking && free < Math.max(PAGES_FREED / 10, all / 2))) return true;
    await this.#transaction('IMMEDIATE', () => db.exec(`PRAGMA incremental_vacuum(${PAGES_FREED})`));
    this.#isShrinking = free > PAGES_FREED;
    if (!this.#isShrinking) await this.#inTurn(() => this.transactions.emptyLog());
    return !this.#isShrinking;
  }

  /** Deleted rows are overwritten, but a row that has moved can leave a copy behind. Only rewriting the file reaches those. */
  async wipe(): Promise<void> {
    if (this.isInMemory) return;
    if (statSync(this.place).size <= LARGEST_REWRITTEN)
      await this.#inTurn(() => this.transactions.alone('VACUUM'));
    for (let tries = 0; tries < 50; tries++) {
      await this.#inTurn(() => this.transactions.emptyLog());
      if (statSync(`${this.place}-wal`).size === 0) return;
      await sleep(10);
    }
  }

  async close(): Promise<void> {
    for (const id of this.#lives.keys()) this.forget(id);
    this.#lock.release();
    if (!this.db.open) return;
    try {
      // The driver closes the file only once its statements are collected, which is too late to tidy up.
      this.transactions.tidyUp();
    } catch {
      // The log stays beside the file, and the next to open it reads both.
    }
    this.#prepared.clear();
    this.db.close();
  }

  #lockOf(process: string): FileLock {
    return this.#lockNamed(`process.${encodeURIComponent(process)}`);
  }

  #lockNamed(name: string): FileLock {
    return this.isInMemory ? privateLock() : fileLock(this.place, name, this.transactions.guard);
  }

  #processes(): string[] {
    return this.#select('SELECT id FROM processes').flat() as string[];
  }

  #own(column: 'term' | 'holder'): unknown {
    return this.#select(`SELECT ${column} FROM clocks WHERE name = ?`, this.clock)[0]?.[0];
  }

  #transaction<T>(mode: Mode, work: () => T): Promise<T> {
    return this.#inTurn(() => this.transactions.run(mode, work));
  }

  async #inTurn<T>(begin: () => T | Promise<T>): Promise<T> {
    while (this.#held) await this.#held;
    try {
      return await unlessBusy(begin);
    } catch (error) {
      if (error instanceof LeaseLost || error instanceof GivenUpOn || error instanceof StoreRefused)
        throw error;
      const code = codeOf(error) ?? '';
      if (BAD_CONTENT.test(code))
        throw new BadContent(messageOf(error), refusal(this.place, error), /PRIMARYKEY|UNIQUE/.test(code));
      throw this.db.open ? new StoreTrouble(messageOf(error), refusal(this.place, error)) : error;
    }
  }

  #select(...[sql, ...values]: Statement): Row[] {
    return this.#prepare(sql, true).all(values) as Row[];
  }

  /** Gives the number of rows that it changed. */
  #execute(...[sql, ...values]: Statement): number {
    return this.#prepare(sql, false).run(values).changes;
  }

  /** A busy clock rewrites the same pages at each tick, so a longer log means fewer copies of them. */
  #checkpointAt(pages: number): void {
    if (pages !== this.#logPages && !this.transactions.checkpoints)
      this.db.exec(`PRAGMA wal_autocheckpoint = ${pages}`);
    this.#logPages = pages;
  }

  #prepare(sql: string, reads: boolean): Libsql.Statement {
    let statement = this.#prepared.get(sql);
    if (!statement) {
      statement = reads ? this.db.prepare(sql).raw() : this.db.prepare(sql);
      if (this.#prepared.size >= MOST_PREPARED) this.#prepared.clear();
      this.#prepared.set(sql, statement);
    }
    return statement;
  }
}
