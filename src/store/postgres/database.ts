import { randomUUID } from 'node:crypto';
import { codeOf, messageOf } from '../../util/errors.js';
import { FORMAT, type Obstacle } from '../migrations/index.js';
import type { PgPool } from '../place.js';
import type { Holder } from '../records.js';
import type {
  ColumnType,
  Database,
  Fence,
  Listening,
  Row,
  SignOfLife,
  Statement,
  Writer,
} from '../sql/database.js';
import { Store } from '../store.js';
import { asRefusal, GivenUpOn, LeaseLost, StoreRefused } from '../trouble.js';
import { Connections, leaseLimit } from './connections.js';
import { Heartbeat, NOW, SERVER } from './heartbeat.js';
import { IS_COPY, settleIn } from './home.js';
import { formatOf, upgrade } from './migrate.js';
import { LIMIT, SCHEMA } from './settings.js';
import { writerIn } from './transaction.js';
import { troubleOf } from './trouble.js';
import { Unreadable } from './url.js';

/**
 * A condition on a row of `clocks`: the server has seen the holder's connection end. That frees the lease, since
 * a leader's writes are fenced. It does not free the holder's runs, since a process can outlive a connection.
 */
const HUNG_UP = `coalesce((
  SELECT bool_and(server = ${SERVER} AND backend IS NOT NULL AND NOT EXISTS (SELECT FROM pg_stat_get_activity(backend::int)))
  FROM processes WHERE clock = clocks.name AND processes.session = clocks.session
), false)`;

const DIVISION_BY_ZERO = '22012';

export async function openPostgres(url: string | PgPool, clock: string): Promise<Store> {
  let connections: Connections;
  try {
    connections = new Connections(url);
  } catch (error) {
    // In a URL that cannot be read, there is no telling where the password is.
    throw new StoreRefused(error instanceof Unreadable ? 'postgres://…' : String(url), messageOf(error));
  }
  const database = new PostgresDatabase(connections, clock);
  try {
    database.format = await formatOf(connections).catch(database.explain);
  } catch (error) {
    connections.close();
    throw asRefusal(error);
  }
  return new Store(database);
}

export class PostgresDatabase implements Database {
  readonly expires = true;
  readonly indexesLate = false;
  readonly apart = 'OFFSET 0';
  readonly rowId = 'ctid';
  readonly snapshot = 'txid_current_snapshot()::text';
  readonly storedNext = 'stored_next';
  readonly unlessLocked = 'FOR UPDATE SKIP LOCKED';
  readonly keptUnlessLocked = 'FOR SHARE SKIP LOCKED';
  readonly inList = '= ANY (ARRAY(SELECT jsonb_array_elements_text(?::jsonb)))';
  readonly impatience: Statement = ["SET LOCAL lock_timeout = '20ms'"];
  readonly wake = tell('due');
  readonly isCopy = IS_COPY;
  /** Lets this process take back a lease whose grant it never heard of. */
  readonly #session = randomUUID();
  readonly #heartbeats = new Map<string, Heartbeat>();
  format = 0;

  constructor(
    readonly connections: Connections,
    readonly clock: string,
  ) {}

  get place(): string {
    return this.connections.url;
  }

  timeToClaim(runs: number): number {
    return Math.min(runs / 4, 200 + runs / 30);
  }

  by(table: string): string {
    return table;
  }

  among(select: string): string {
    return `= ANY (ARRAY(${select}))`;
  }

  packed(columns: string): string {
    return columns;
  }

  byBytes(column: string): string {
    return `${column} COLLATE "C"`;
  }

  lookUp(table: string, key: string): string {
    // OFFSET keeps the planner from making it a join, which on a young table it may do by scanning.
    return `CROSS JOIN LATERAL (SELECT * FROM ${table} WHERE ${key} OFFSET 0) AS ${table}`;
  }

  rows(types: ColumnType[]): string {
    const columns = types.map((type, index) => `(value ->> ${index})::${type} AS c${index}`);
    return `SELECT ${columns.join(', ')} FROM jsonb_array_elements(?::jsonb)`;
  }

  read(statements: Statement[]): Promise<Row[][]> {
    return this.#run(statements, limitFor(statements));
  }

  async write(statements: Statement[], fence?: Fence, notBefore?: Promise<void>): Promise<Row[]> {
    // No row means a division by zero, which undoes the whole message. The epoch is part of a unique key, so
    // the row's lock holds off a takeover until this commits, and does not hold off a renewal.
    const [row, key] =
      typeof fence === 'object'
        ? ['processes WHERE clock = ? AND id = ?', fence.process]
        : ['clocks WHERE name = ? AND term = ?', fence];
    const check = `SELECT 1 / count(*) FROM (SELECT 1 FROM ${row} FOR KEY SHARE) AS held`;
    const all: Statement[] = key === undefined ? statements : [[check, this.clock, key], ...statements];
    try {
      const { connections } = this;
      const results = await (notBefore
        ? connections.held(all, limitFor(all), notBefore)
        : connections.transaction(all, limitFor(all)));
      return results.slice(all.length - statements.length).flat();
    } catch (error) {
      if (codeOf(error) === DIVISION_BY_ZERO)
        throw typeof fence === 'object' ? new GivenUpOn() : new LeaseLost();
      throw await troubleOf(this.connections, error);
    }
  }

  async acquire(holder: Holder, leaseMs: number): Promise<number | undefined> {
    const [, rows] = await this.#run(
      [
        [
          `INSERT INTO clocks (name, term, expires) SELECT ?, 0, 0
           WHERE NOT EXISTS (SELECT FROM clocks WHERE name = ?) ON CONFLICT DO NOTHING`,
          this.clock,
          this.clock,
        ],
        [
          `UPDATE clocks SET term = term + 1, holder = ?, session = ?, expires = ${NOW} + ?
           WHERE name = ? AND (expires <= ${NOW} OR session = ? OR ${HUNG_UP}) RETURNING term`,
          ...[JSON.stringify(holder), this.#session, leaseMs, this.clock, this.#session],
        ],
      ],
      leaseLimit(leaseMs),
    );
    return rows?.[0]?.[0] as number | undefined;
  }

  async renew(epoch: number, leaseMs: number): Promise<void> {
    const sql = `UPDATE clocks SET expires = ${NOW} + ? WHERE name = ? AND term = ? RETURNING term`;
    const [rows] = await this.#run([[sql, leaseMs, this.clock, epoch]], leaseLimit(leaseMs));
    if (rows?.length === 0) throw new LeaseLost();
  }

  async release(epoch: number): Promise<void> {
    const sql = 'UPDATE clocks SET term = term + 1, expires = 0 WHERE name = ? AND term = ?';
    await this.#run([[sql, this.clock, epoch], tell('free')], leaseLimit(0), leaseLimit(0));
  }

  async holder(): Promise<Holder | undefined> {
    const [rows] = await this.read([
      [`SELECT holder FROM clocks WHERE name = ? AND expires > ${NOW} AND NOT ${HUNG_UP}`, this.clock],
    ]);
    return rows?.[0] && JSON.parse(rows[0][0] as string);
  }

  async enrol(id: string, insert: Statement, leaseMs: number): Promise<SignOfLife> {
    const heartbeat = new Heartbeat({ url: this.connections.url, clock: this.clock, id, leaseMs });
    const sql = `UPDATE processes SET session = ?, expires = ${NOW} + ? WHERE clock = ? AND id = ?`;
    await heartbeat.start(this.connections, () =>
      this.write([insert, [sql, this.#session, leaseMs, this.clock, id]]),
    );
    this.#heartbeats.set(id, heartbeat);
    return heartbeat;
  }

  async lifeless(): Promise<Statement> {
    return [`expires <= ${NOW}`];
  }

  forget(id: string): void {
    this.#heartbeats.get(id)?.stop();
    this.#heartbeats.delete(id);
  }

  async upgrade(): Promise<Obstacle | undefined> {
    const obstacle = await upgrade(this.connections).catch(this.explain);
    if (!obstacle) this.format = FORMAT;
    return obstacle;
  }

  listen(topic: 'due' | 'free', heard: () => void): Listening {
    const { listener } = this.connections;
    return { stop: listener.add((told) => told === topic && heard()), isOn: () => listener.isListening };
  }

  holdIfCopy(): Promise<void> {
    return settleIn(this);
  }

  joining(transaction: unknown): Writer {
    return writerIn(transaction, this);
  }

  async close(): Promise<void> {
    for (const id of this.#heartbeats.keys()) this.forget(id);
    this.connections.close();
  }

  #run(...transaction: Parameters<Connections['transaction']>): Promise<Row[][]> {
    return this.connections.transaction(...transaction).catch(this.explain);
  }

  readonly explain = async (error: unknown): Promise<never> => {
    throw await troubleOf(this.connections, error);
  };
}

function tell(topic: 'due' | 'free'): Statement {
  return [`NOTIFY ${SCHEMA}, '${topic}'`];
}

/** A query with much to write gets a second more for each megabyte. */
function limitFor(statements: Statement[]): number {
  let bytes = 0;
  for (const values of statements) for (const value of values) bytes += String(value).length;
  return LIMIT + bytes / 1000;
}
