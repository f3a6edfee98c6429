import type { Holder } from '../store.js';

export type Value = string | number | null;
export type Row = Value[];
/** SQL with a `?` for each value. */
export type Statement = [sql: string, ...values: Value[]];
export type ColumnType = 'text' | 'bigint';

/** A write met a row with the same key, and changed nothing. */
export class DuplicateKey extends Error {}

/**
 * What SQLite and PostgreSQL do differently, for one named clock. A transaction is a list of statements
 * handed over whole, so that a stalled client can never sit on one of PostgreSQL's locks.
 */
export interface Database {
  /** Whether the clock is held by a lease that runs out, rather than by the operating system. */
  readonly expires: boolean;
  /** Gives each statement's rows. */
  read(statements: Statement[]): Promise<Row[][]>;
  /**
   * All or nothing, and committed once `notBefore` has resolved. With an `epoch`, it rejects with LeaseLost
   * unless that is still the clock's.
   */
  write(statements: Statement[], epoch?: number, notBefore?: Promise<void>): Promise<void>;
  /** A SELECT of columns `c0`, `c1`… from the `?` that holds a JSON list of rows. */
  rows(types: ColumnType[]): string;
  /** A table, to be read by this index. SQLite has no statistics, and would favour the primary key. */
  by(table: string, index: string): string;
  /** The rest of a condition on a column: that it is in the `?` that holds a JSON list of strings. */
  readonly inList: string;
  /** Gives the new epoch, or nothing when another process holds the clock. */
  acquire(holder: Holder, leaseMs: number): Promise<number | undefined>;
  renew(epoch: number, leaseMs: number): Promise<void>;
  release(epoch: number): Promise<void>;
  holder(): Promise<Holder | undefined>;
  close(): Promise<void>;
}
