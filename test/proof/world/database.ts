// A database that behaves as PostgreSQL does for clockwork. The product's own SQL runs on SQLite, in memory.
import { FORMAT, scriptsFrom } from '../../../src/store/migrations/index.js';
import { type Database, givesRows, type Statement, type Writer } from '../../../src/store/sql/database.js';
import { connectTo } from '../../../src/store/sqlite/driver.js';
import { BadContent, GivenUpOn, LeaseLost } from '../../../src/store/trouble.js';
import { COLUMNS, Ledger, type Moment } from './ledger.js';
import type { Link } from './link.js';

export const CLOCK = 'world';
const LIMIT = 5000;
const WAKE: Statement = [''];
/** Stands for the ids of the processes whose sign of life has run out when the statement arrives. */
const LAPSED = '\0lapsed';

/** One connection serves every world in turn, since the driver frees a closed one only much later. */
let sqlite: ReturnType<typeof connectTo>;
let tableNames: string[];
const prepared = new Map();

const NO_NAMES = { found: [], literal: String, written: String };

/**
 * The notices of one transaction share its number as their stamp, which it may get long before it commits. `snapshot` has the
 * next number and those that are still open, and `locked` has the schedules that those are changing.
 */
const AS_ON_POSTGRES = `DROP TABLE notices;
  CREATE TABLE notices (stamp BIGINT NOT NULL DEFAULT 0, id BIGINT NOT NULL, clock TEXT, topic TEXT, job TEXT, size BIGINT, body TEXT);
  CREATE INDEX notices_by_topic ON notices (clock, topic, job, stamp);
  CREATE TABLE snapshot (now TEXT);
  CREATE TABLE locked (schedule TEXT)`;

/** An application's transaction that has not been committed. */
export interface OpenTransaction {
  stamp: number;
  ids: string[];
  statements: Statement[];
}

function emptied() {
  if (!sqlite) {
    sqlite = connectTo(':memory:');
    for (const script of scriptsFrom(0, { key: 'TEXT NOT NULL', clustered: 'WITHOUT ROWID' }, NO_NAMES))
      sqlite.exec(script);
    sqlite.exec(AS_ON_POSTGRES);
    tableNames = sqlite.prepare("SELECT name FROM sqlite_master WHERE type = 'table'").raw().all([]).flat();
    const note = (change: string, values: string, columns = COLUMNS) =>
      `CREATE TRIGGER note_${change} AFTER ${change} ON runs BEGIN INSERT INTO noted (was, ${columns}) VALUES (${values}); END;`;
    const row = COLUMNS.replace(/\w+/g, 'new.$&');
    sqlite.exec(`CREATE TABLE noted (was, ${COLUMNS});
      ${note('INSERT', `NULL, ${row}`)} ${note('UPDATE', `old.event, ${row}`)} ${note('DELETE', 'old.event, old.due', 'due')}`);
  }
  for (const table of [...tableNames, 'noted']) sqlite.exec(`DELETE FROM ${table}`);
  sqlite.exec(`INSERT INTO clocks (name, term) VALUES ('${CLOCK}', 0); INSERT INTO snapshot VALUES ('0:1:')`);
}

function prepare(sql: string, reads: boolean) {
  if (!prepared.has(sql)) {
    const statement = reads ? sqlite.prepare(sql).raw() : sqlite.prepare(sql);
    const words = new Set(sql.match(/\w+/g));
    const changes = sql.match(/^(?:INSERT INTO|UPDATE|DELETE FROM) (\w+)/)?.[1];
    prepared.set(sql, { statement, tables: tableNames.filter((name) => words.has(name)), changes });
  }
  return prepared.get(sql);
}

export class Server {
  downUntil = 0;
  lease = { epoch: 0, expires: 0, holder: undefined, session: undefined as Session | undefined };
  /** When the sign of life of each process in the register runs out. */
  readonly lives = new Map<string, number>();
  /** Told of each transaction, with the tables that it changed. */
  readonly observers: ((session: Session | undefined, tables: Set<string>) => void)[] = [];
  readonly ledger = new Ledger();
  /** When each lease was granted. */
  readonly leases: number[] = [];
  /** Those that listen for work that is due. */
  readonly listeners = new Map<Session, () => void>();
  readonly #open = new Set<OpenTransaction>();
  #nextStamp = 1;
  /** Most reads are polls, which get the same answer until a table of theirs is written. */
  readonly #answers = new Map<string, { values: string; rows: unknown[][]; at: number }>();
  readonly #writtenAt = new Map<string, number>();
  #writes = 0;

  constructor(
    readonly timeline,
    /** The longest that a message takes, in ms, when all is well. */
    readonly slowest: number,
    /** Behind a pooler, the end of a connection shows nothing. */
    readonly isPooled: boolean,
    readonly lot: number | undefined,
  ) {
    emptied();
  }

  get isHeld(): boolean {
    const { expires, session } = this.lease;
    return expires > this.timeline.now && (this.isPooled || session.isConnected);
  }

  /** That of the latest transaction. */
  get moment(): Moment {
    return { at: this.timeline.now, order: this.#writes };
  }

  select(...[sql, ...given]: Statement) {
    const { statement, tables } = prepare(sql, true);
    const bound = this.#bind(given);
    const values = bound.join();
    const known = this.#answers.get(sql);
    const isFresh = (table) => (this.#writtenAt.get(table) ?? 0) <= known.at;
    if (known?.values === values && tables.length > 0 && tables.every(isFresh)) return known.rows;
    const rows = statement.all(bound);
    this.#answers.set(sql, { values, rows, at: this.#writes });
    return rows;
  }

  begin(ids: string[]): OpenTransaction {
    const transaction = { stamp: this.#nextStamp++, ids, statements: [] };
    this.#open.add(transaction);
    this.#noteOpen();
    return transaction;
  }

  transact(session: Session | undefined, all: Statement[], open?: OpenTransaction): unknown[][] {
    const statements = all.filter((statement) => statement !== WAKE);
    const given = [];
    const changed = new Set<string>();
    const isSeveral = statements.length > 1;
    if (isSeveral) prepare('BEGIN', false).statement.run([]);
    try {
      for (const [sql, ...values] of statements) {
        const { statement, changes } = prepare(sql, givesRows([sql]));
        const rows = givesRows([sql]) ? statement.all(this.#bind(values)) : undefined;
        if (rows) given.push(...rows);
        if ((rows?.length ?? statement.run(this.#bind(values)).changes) > 0 && changes) changed.add(changes);
      }
    } catch (error) {
      if (isSeveral) sqlite.exec('ROLLBACK');
      throw /UNIQUE constraint/.test(error.message) ? new BadContent(error.message, error, true) : error;
    }
    if (isSeveral) prepare('COMMIT', false).statement.run([]);
    this.#writes++;
    for (const table of changed) this.#writtenAt.set(table, this.#writes);
    if (changed.has('notices') || open) {
      prepare('UPDATE notices SET stamp = ? WHERE stamp = 0', false).statement.run([
        open?.stamp ?? this.#nextStamp++,
      ]);
      this.#open.delete(open);
      this.#noteOpen();
    }
    for (const [{ link }, heard] of all.includes(WAKE) ? this.listeners : [])
      if (link.cutUntil <= this.timeline.now) link.thread.at(this.timeline.now + this.slowest, heard);
    if (changed.has('processes')) {
      const listed = this.select('SELECT id FROM processes').flat();
      for (const id of this.lives.keys()) if (!listed.includes(id)) this.lives.delete(id);
    }
    if (changed.has('runs')) {
      this.ledger.commit(this.select('SELECT * FROM noted ORDER BY rowid'), this.moment, session?.askedAt);
      prepare('DELETE FROM noted', false).statement.run([]);
    }
    for (const observer of this.observers) observer(session, changed);
    return given;
  }

  #noteOpen(): void {
    const open = [...this.#open];
    const run = (sql: string, ...values: string[]) => prepare(sql, false).statement.run(values);
    run('UPDATE snapshot SET now = ?', `0:${this.#nextStamp}:${open.map(({ stamp }) => stamp)}`);
    run('DELETE FROM locked');
    for (const id of open.flatMap(({ ids }) => ids)) run('INSERT INTO locked VALUES (?)', id);
    this.#writes++;
    for (const table of ['snapshot', 'locked']) this.#writtenAt.set(table, this.#writes);
  }

  #bind(values) {
    if (!values.includes(LAPSED)) return values;
    const lapsed = [...this.lives].flatMap(([id, expires]) => (expires <= this.timeline.now ? id : []));
    return values.map((value) => (value === LAPSED ? JSON.stringify(lapsed) : value));
  }
}

/** One process's use of the database. */
export class Session implements Database {
  readonly clock = CLOCK;
  readonly place = 'the world';
  readonly format = FORMAT;
  readonly apart = '';
  readonly wake = WAKE;
  readonly snapshot = '(SELECT now FROM snapshot)';
  readonly expires = true;
  readonly indexesLate = false;
  readonly unlessLocked = 'AND id NOT IN (SELECT schedule FROM locked)';
  readonly keptUnlessLocked = 'AND own.id NOT IN (SELECT schedule FROM locked)';
  readonly inList = 'IN (SELECT value FROM json_each(?))';
  /** Its connection has dropped, and is made again at this time. */
  droppedUntil = 0;
  /** When it last asked for a lease that it got. */
  askedAt = 0;
  /** Each spell in which others had the right to take it for dead. */
  readonly lapses: [from: number, until: number][] = [];
  readonly #hearts = new Map<string, () => void>();

  constructor(
    readonly server: Server,
    readonly link: Link,
    readonly self?: { host: string; pid: number },
  ) {}

  get isConnected(): boolean {
    return this.link.thread.isAlive && this.droppedUntil <= this.server.timeline.now;
  }

  get lot(): number | undefined {
    return this.server.lot;
  }

  /** Nothing of what is written in it is seen until it is committed. */
  joining({ statements }: OpenTransaction): Writer {
    const write = async (more: Statement[]) => {
      statements.push(...more);
      return [];
    };
    return Object.create(this, { write: { value: write } });
  }

  listen(topic, heard) {
    const { server } = this;
    if (topic !== 'due' || server.isPooled) return undefined;
    server.listeners.set(this, heard);
    return { isOn: () => true, stop: () => void server.listeners.delete(this) };
  }

  packed(columns) {
    return `json_array(${columns})`;
  }

  among(select) {
    return `IN (${select})`;
  }

  rows(types) {
    return `SELECT ${types.map((_, index) => `value ->> ${index} AS c${index}`).join(', ')} FROM json_each(?)`;
  }

  timeToClaim(runs) {
    return runs * 3;
  }

  by(table, index) {
    return index ? `${table} INDEXED BY ${index}` : table;
  }

  byBytes(column) {
    return column;
  }

  lookUp(table, key, index?) {
    return `CROSS JOIN ${index ? this.by(table, index) : table} ON ${key}`;
  }

  read(statements) {
    const { server } = this;
    const work = () => statements.map((statement) => server.select(...statement));
    return this.link.ask(work, LIMIT, false);
  }

  async write(statements, fence?, notBefore?) {
    const { server } = this;
    await notBefore;
    const work = () => {
      if (typeof fence === 'number' && fence !== server.lease.epoch) throw new LeaseLost();
      if (typeof fence === 'object' && !server.lives.has(fence.process)) throw new GivenUpOn();
      return server.transact(this, statements);
    };
    return this.link.ask(work, LIMIT, true);
  }

  acquire(holder, leaseMs) {
    const { server } = this;
    const asked = this.link.thread.elapsed();
    const work = () => {
      if (server.isHeld && server.lease.session !== this) return undefined;
      this.askedAt = asked;
      server.leases.push(server.timeline.now);
      const epoch = server.lease.epoch + 1;
      const expires = server.timeline.now + leaseMs;
      server.lease = { epoch, expires, holder: { ...holder, ...this.self }, session: this };
      return epoch;
    };
    return this.link.ask(work, leaseLimit(leaseMs), false);
  }

  renew(epoch, leaseMs) {
    const { server } = this;
    const work = () => {
      if (epoch !== server.lease.epoch) throw new LeaseLost();
      server.lease.expires = server.timeline.now + leaseMs;
    };
    return this.link.ask(work, leaseLimit(leaseMs), false);
  }

  release(epoch) {
    const { server } = this;
    const work = () => {
      if (epoch === server.lease.epoch) Object.assign(server.lease, { epoch: epoch + 1, expires: 0 });
    };
    return this.link.ask(work, leaseLimit(0), true);
  }

  holder() {
    const { server } = this;
    return this.link.ask(() => (server.isHeld ? server.lease.holder : undefined), LIMIT, false);
  }

  /** The heartbeat has a thread of its own: it goes on while the process is blocked, and not while it is frozen. */
  async enrol(id, insert, leaseMs) {
    const { server, link } = this;
    const { thread } = link;
    const { timeline } = server;
    let validUntil = thread.elapsed() + leaseMs;
    let lapse: [number, number] = [validUntil, Infinity];
    const work = () => {
      server.lives.set(id, timeline.now + leaseMs);
      server.transact(this, [insert]);
    };
    await link.ask(work, LIMIT, true);
    this.lapses.push(lapse);
    const stop = () => {
      validUntil = -Infinity;
    };
    const beat = () => {
      const { now } = timeline;
      if (!thread.isAlive || validUntil === -Infinity) return;
      if (now < thread.frozenUntil) return timeline.at(thread.frozenUntil + server.slowest, beat);
      if (now < link.cutUntil) return timeline.after(leaseLimit(leaseMs) + leaseMs / 5, beat);
      timeline.after(leaseMs / 5, beat);
      if (now < server.downUntil) return;
      if (!server.lives.has(id)) return stop();
      validUntil = now + leaseMs;
      server.lives.set(id, validUntil);
      if (lapse[0] <= now) {
        lapse[1] = now;
        lapse = [validUntil, Infinity];
        this.lapses.push(lapse);
      }
      lapse[0] = validUntil;
    };
    timeline.after(server.slowest, beat);
    this.#hearts.set(id, stop);
    return { remaining: () => validUntil - timeline.now, stop };
  }

  async lifeless(): Promise<Statement> {
    return [`id ${this.inList}`, LAPSED];
  }

  forget(id) {
    this.#hearts.get(id)?.();
  }

  async upgrade() {
    return undefined;
  }

  async close() {
    for (const stop of this.#hearts.values()) stop();
  }
}

function leaseLimit(leaseMs: number): number {
  return Math.min(LIMIT, Math.max(1000, leaseMs / 4));
}
