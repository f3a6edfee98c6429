import { randomUUID } from 'node:crypto';
import { codeOf, messageOf } from '../errors.js';
import { MIGRATIONS, tooNew } from './migrations/index.js';
import { Connections, SCHEMA } from './postgres-connection.js';
import { type ColumnType, type Database, DuplicateKey, type Row, type Statement } from './sql/database.js';
import { SqlStore } from './sql/sql-store.js';
import { type Holder, LeaseLost, type Store, StoreRefused } from './store.js';

const DIALECT = { key: 'TEXT COLLATE "C" NOT NULL', clustered: '' };
/** The database's own time, in ms: hosts' clocks have no say in a lease. */
const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';
const MIGRATION_LOCK = 0x636c6b77;
const UNIQUE_VIOLATION = '23505';
const UNDEFINED_TABLE = '42P01';
const DIVISION_BY_ZERO = '22012';

/** The time limit of a query, in ms. One with much to write gets a second more for each megabyte. */
const LIMIT = 5000;
const MIGRATION_LIMIT = 60_000;

export async function openPostgres(url: string, clock: string): Promise<Store> {
  const connections = new Connections(url);
  try {
    await migrate(connections);
  } catch (error) {
    connections.close();
    throw new StoreRefused(url, messageOf(error));
  }
  return new SqlStore(new PostgresDatabase(connections, clock), clock);
}

async function migrate(connections: Connections): Promise<void> {
  let version = await versionOf(connections);
  const reason = tooNew(version);
  if (reason) throw new Error(reason);
  for (const migration of MIGRATIONS.slice(version)) {
    try {
      await connections.transaction(
        [
          ['SELECT pg_advisory_xact_lock(?)', MIGRATION_LOCK],
          // Unlike IF NOT EXISTS, this lets a user who may not create schemas use one that was made for it.
          [
            `DO $$ BEGIN IF to_regnamespace('${SCHEMA}') IS NULL THEN CREATE SCHEMA ${SCHEMA}; END IF; END $$`,
          ],
          ['CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)'],
          ['INSERT INTO migrations VALUES (?)', ++version],
          [migration(DIALECT)],
        ],
        MIGRATION_LIMIT,
      );
    } catch (error) {
      // Another clock may have got there first.
      if ((await versionOf(connections)) < version) throw error;
    }
  }
}

async function versionOf(connections: Connections): Promise<number> {
  const [[[encoding] = []] = []] = await connections.transaction([['SHOW server_encoding']], LIMIT);
  if (encoding !== 'UTF8' && encoding !== 'SQL_ASCII') {
    throw new Error(
      `its encoding is ${encoding}, which cannot hold every error message. Use a UTF8 database.`,
    );
  }
  try {
    const [rows] = await connections.transaction([['SELECT max(version) FROM migrations']], LIMIT);
    return (rows?.[0]?.[0] ?? 0) as number;
  } catch (error) {
    if (codeOf(error) === UNDEFINED_TABLE) return 0;
    throw error;
  }
}

class PostgresDatabase implements Database {
  readonly expires = true;
  readonly inList = '= ANY (ARRAY(SELECT jsonb_array_elements_text(?::jsonb)))';
  /** Lets this process take back a lease whose grant it never heard of. */
  readonly #session = randomUUID();

  constructor(
    readonly connections: Connections,
    readonly clock: string,
  ) {}

  by(table: string): string {
    return table;
  }

  rows(types: ColumnType[]): string {
    const columns = types.map((type, index) => `(value ->> ${index})::${type} AS c${index}`);
    return `SELECT ${columns.join(', ')} FROM jsonb_array_elements(?::jsonb)`;
  }

  read(statements: Statement[]): Promise<Row[][]> {
    return this.connections.transaction(statements, limitFor(statements));
  }

  async write(statements: Statement[], epoch?: number, notBefore?: Promise<void>): Promise<void> {
    await notBefore;
    // No row means a division by zero, which undoes the whole message. The epoch is part of a unique key, so
    // the row's lock holds off a takeover until this commits, and does not hold off a renewal.
    const fence = `SELECT 1 / count(*) FROM (SELECT 1 FROM clocks WHERE name = ? AND epoch = ? FOR KEY SHARE) AS held`;
    const all: Statement[] = epoch === undefined ? statements : [[fence, this.clock, epoch], ...statements];
    try {
      await this.connections.transaction(all, limitFor(all));
    } catch (error) {
      if (codeOf(error) === DIVISION_BY_ZERO) throw new LeaseLost();
      throw codeOf(error) === UNIQUE_VIOLATION ? new DuplicateKey() : error;
    }
  }

  async acquire(holder: Holder, leaseMs: number): Promise<number | undefined> {
    const [, rows] = await this.connections.transaction(
      [
        [
          `INSERT INTO clocks (name, epoch, expires) SELECT ?, 0, 0
           WHERE NOT EXISTS (SELECT FROM clocks WHERE name = ?) ON CONFLICT DO NOTHING`,
          this.clock,
          this.clock,
        ],
        [
          `UPDATE clocks SET epoch = epoch + 1, holder = ?, session = ?, expires = ${NOW} + ?
           WHERE name = ? AND (expires <= ${NOW} OR session = ?) RETURNING epoch`,
          ...[JSON.stringify(holder), this.#session, leaseMs, this.clock, this.#session],
        ],
      ],
      leaseLimit(leaseMs),
    );
    return rows?.[0]?.[0] as number | undefined;
  }

  async renew(epoch: number, leaseMs: number): Promise<void> {
    const sql = `UPDATE clocks SET expires = ${NOW} + ? WHERE name = ? AND epoch = ? RETURNING epoch`;
    const [rows] = await this.connections.transaction(
      [[sql, leaseMs, this.clock, epoch]],
      leaseLimit(leaseMs),
    );
    if (rows?.length === 0) throw new LeaseLost();
  }

  async release(epoch: number): Promise<void> {
    const sql = 'UPDATE clocks SET epoch = epoch + 1, expires = 0 WHERE name = ? AND epoch = ?';
    await this.connections.transaction([[sql, this.clock, epoch]], leaseLimit(0));
  }

  async holder(): Promise<Holder | undefined> {
    const [rows] = await this.read([
      [`SELECT holder FROM clocks WHERE name = ? AND expires > ${NOW}`, this.clock],
    ]);
    return rows?.[0] && JSON.parse(rows[0][0] as string);
  }

  async close(): Promise<void> {
    this.connections.close();
  }
}

function limitFor(statements: Statement[]): number {
  let bytes = 0;
  for (const values of statements) for (const value of values) bytes += String(value).length;
  return LIMIT + bytes / 1000;
}

/** Short enough that a renewal lost on a silent connection leaves time for another. */
function leaseLimit(leaseMs: number): number {
  return Math.min(LIMIT, Math.max(1000, leaseMs / 4));
}
