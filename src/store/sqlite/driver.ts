import { setTimeout as sleep } from 'node:timers/promises';
import type Libsql from 'libsql';
import { messageOf } from '../../util/errors.js';
import { IS_PORTABLE, requireOwn } from '../../util/own-files.js';
import { StoreRefused } from '../trouble.js';

export type Connection = Libsql.Database;

const BUSY_TRIES = 1500;
const prepared = new WeakMap<Connection, Map<string, Libsql.Statement>>();

/** Loads the driver, which is an optional dependency so that a clock on PostgreSQL installs anywhere. */
export function requireDriver(store: string): typeof Libsql {
  try {
    // Required, since importing it has Node parse it twice.
    return requireOwn('libsql');
  } catch (error) {
    const [cause] = messageOf(error).split('\n');
    throw new StoreRefused(
      store,
      `SQLite's driver, libsql, is not installed for ${process.platform}-${process.arch} (${cause}). ` +
        (IS_PORTABLE ? 'A bundle cannot hold it, so install clockwork beside the bundle. ' : '') +
        'On this machine, run: npm install --include=optional. Or use PostgreSQL, with --store postgres://…',
    );
  }
}

export function connectTo(path: string): Connection {
  return new (requireDriver(path))(path);
}

/**
 * The first column of a query's first row. While a statement is open, its connection cannot drop a table. So this reads
 * every row, and it reuses its statements, because the driver leaves one that was busy open until it is run again.
 */
export function scalar(db: Connection, sql: string): unknown {
  const statements = prepared.get(db) ?? new Map<string, Libsql.Statement>();
  const statement = statements.get(sql) ?? db.prepare(sql).raw();
  prepared.set(db, statements.set(sql, statement));
  return (statement.all([]) as unknown[][])[0]?.[0];
}

export function isBusy(error: unknown): boolean {
  return /database is locked/.test(messageOf(error));
}

/** Retries while another process writes. SQLite's own busy timeout would block this thread. */
export async function unlessBusy<T>(work: () => T): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return work();
    } catch (error) {
      if (!isBusy(error) || tries === BUSY_TRIES) throw error;
      await sleep(Math.min(tries, 10));
    }
  }
}
