import { Events } from './events.js';
import { Lease } from './lease.js';
import { FORMAT, type Obstacle } from './migrations/index.js';
import { Notices } from './notices.js';
import { Pauses } from './pauses.js';
import type { Holder } from './records.js';
import { Register } from './register.js';
import { Requests } from './requests.js';
import { History } from './runs/history.js';
import { Pruner } from './runs/pruner.js';
import { Runs } from './runs/runs.js';
import { Waiting } from './runs/waiting.js';
import { Schedules } from './schedules.js';
import { type Database, select } from './sql/database.js';

/** What one named clock remembers, in the SQL that SQLite and PostgreSQL share. */
export class Store {
  readonly events: Events;
  readonly schedules: Schedules;
  readonly runs: Runs;
  readonly waiting: Waiting;
  readonly history: History;
  readonly pauses: Pauses;
  readonly notices: Notices;
  readonly requests: Requests;
  readonly register: Register;
  /** The pruner outlasts a lease, so that a process that leads one tick at a time still visits all events. */
  readonly #pruner: Pruner;

  constructor(readonly db: Database) {
    this.events = new Events(db);
    this.schedules = new Schedules(db);
    this.runs = new Runs(db);
    this.waiting = new Waiting(db);
    this.history = new History(db, this.events);
    this.pauses = new Pauses(db);
    this.notices = new Notices(db);
    this.requests = new Requests(db);
    this.register = new Register(db);
    this.#pruner = new Pruner(db);
  }

  /** Whether the store's contents outlive the process. */
  get lasts(): boolean {
    return !this.db.isInMemory;
  }

  /** Whether the store has this format. Until then, only `upgrade` and the queries on holders may be used. */
  get isCurrent(): boolean {
    return this.db.format === FORMAT;
  }

  async upgrade(): Promise<Obstacle | undefined> {
    return this.isCurrent ? undefined : this.db.upgrade();
  }

  /** Takes the clock unless another process holds it. Taking it again voids this store's earlier lease. */
  async acquire(holder: Holder, leaseMs: number): Promise<Lease | undefined> {
    const epoch = await this.db.acquire(holder, leaseMs);
    return epoch === undefined ? undefined : new Lease(this.db, epoch, leaseMs, this.#pruner);
  }

  holder(): Promise<Holder | undefined> {
    return this.db.holder();
  }

  /** Who holds the clock or, if nobody does, who held it last. */
  async lastHolder(): Promise<Holder | undefined> {
    const [[holder] = []] = await select(this.db, 'SELECT holder FROM clocks WHERE name = ?', this.db.clock);
    return holder ? JSON.parse(holder as string) : undefined;
  }

  /** The names of all the clocks that have run on the same file or database. */
  async clocks(): Promise<string[]> {
    return (await select(this.db, 'SELECT name FROM clocks ORDER BY name')).flat() as string[];
  }

  async close(): Promise<void> {
    await this.schedules.flush();
    return this.db.close();
  }
}
