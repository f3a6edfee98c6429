import type { Obstacle } from '../migrations/index.js';
import type { Holder } from '../records.js';

export type Value = string | number | null;
export type Row = Value[];
/** SQL with a `?` for each value. */
export type Statement = [sql: string, ...values: Value[]];
export type ColumnType = 'text' | 'bigint';

/** What a write depends on: that this is still the clock's epoch, or that this process is still in the register. */
export type Fence = number | { process: string };

/** Shows other processes that this one lives, whatever its thread is doing. */
export interface SignOfLife {
  /** For how many more ms nobody can take the process for dead. */
  remaining(): number;
  stop(): void;
}

/** A subscription to notifications. They may be lost, so a listener must also poll. */
export interface Listening {
  /** Whether the connection can receive notifications just now. */
  isOn(): boolean;
  stop(): void;
}

/**
 * What SQLite and PostgreSQL do differently, for one named clock. A transaction is a list of statements
 * handed over whole, so that a stalled client can never sit on one of PostgreSQL's locks.
 */
export interface Database {
  readonly clock: string;
  /** Its path or URL, for messages. */
  readonly place: string;
  /** Whether the clock is held by a lease that runs out, rather than by the operating system. */
  readonly expires: boolean;
  /** Whether it is gone when the process ends. */
  readonly isInMemory?: boolean;
  /** Overrides each cap on the size of a notice, a transaction or a step of pruning, so that a test can reach the cap. */
  readonly lot?: number | undefined;
  /** Gives each statement's rows. */
  read(statements: Statement[]): Promise<Row[][]>;
  /**
   * All or nothing, and committed once `notBefore` has resolved. If its `fence` no longer holds, it rejects
   * with LeaseLost or GivenUpOn, and if the store refuses its content, with BadContent. It gives the rows of
   * its statements that have any, one after another.
   */
  write(statements: Statement[], fence?: Fence, notBefore?: Promise<void>): Promise<Row[]>;
  /** How many ms to allow for making this many runs and writing their claims, short of the commit. */
  timeToClaim(runs: number): number;
  /** A SELECT of columns `c0`, `c1`… from the `?` that holds a JSON list of rows. */
  rows(types: ColumnType[]): string;
  /** A table, to be read by this index. SQLite has no statistics, and would favour the primary key. Name every table this way in what an application's transaction may send. */
  by(table: string, index?: string): string;
  /** What follows a FROM, to fetch a row of `table` by its key for each row so far, and never to scan it. */
  lookUp(table: string, key: string, index?: string): string;
  /** What ends a subquery that is to be run by itself, and not merged into a join that a planner could turn round. */
  readonly apart: string;
  /** The rest of a condition on a column: that it is among what `select` gives, which is run once and first. */
  among(select: string): string;
  /** The hidden column that says where a row of `schedules` is. */
  readonly rowId: string;
  /** An expression for the mark that `Notices.poll` gives. */
  readonly snapshot: string;
  /** A text column that is in no key, to be compared by its bytes as a key is. */
  byBytes(column: string): string;
  /** Whether runs that are due together are indexed by event later, in bulk: see `unindexed.ts`. */
  readonly indexesLate: boolean;
  /** The column by which the events of stored schedules are indexed, where that is not `next` itself. */
  readonly storedNext?: string;
  /** The rest of a condition on a column: that it is in the `?` that holds a JSON list of strings. */
  readonly inList: string;
  /** These columns as one JSON array, where the driver takes longer to hand over each value than JSON takes to parse. */
  packed(columns: string): string;
  /** What ends a SELECT of rows that are about to be changed, to leave out those that another writer has. */
  readonly unlessLocked: string;
  /** Like `unlessLocked`, for rows that only have to stay unchanged until the commit. */
  readonly keptUnlessLocked: string;
  /** Gives the new epoch, or nothing when another process holds the clock. */
  acquire(holder: Holder, leaseMs: number): Promise<number | undefined>;
  renew(epoch: number, leaseMs: number): Promise<void>;
  release(epoch: number): Promise<void>;
  holder(): Promise<Holder | undefined>;
  /** Runs `insert`, which adds the process to the register, and keeps it alive there. */
  enrol(id: string, insert: Statement, leaseMs: number): Promise<SignOfLife>;
  /** A condition on a row of `processes`: that its process shows no sign of life. */
  lifeless(): Promise<Statement>;
  /** Tidies up after a process that is out of the register. */
  forget(id: string): void;
  /** The format that the store was last seen to have, which is 0 if it has no tables. */
  readonly format: number;
  /** Brings the store to the present format, unless something is in the way. */
  upgrade(): Promise<Obstacle | undefined>;
  /** Writes through an application's own transaction, and asks nothing of any other connection. */
  joining?(transaction: unknown): Writer;
  /** A statement that notifies the listeners for `due`. On PostgreSQL, commits that include it are serialised across the server. */
  readonly wake: Statement;
  /** As the first statement of a write, makes the write fail rather than wait for a locked row. */
  readonly impatience?: Statement;
  /** Hears that there is a notice for work that is `due`, or that a leader has left the lease `free`. */
  listen(topic: 'due' | 'free', heard: () => void): Listening | undefined;
  /** Where a copy can be told from the original: a condition that the store is one, whose `?` is the clock's name. */
  readonly isCopy?: string;
  /** Pauses every job if the store is a copy. Call it before a process takes any part in the clock. */
  holdIfCopy?(): Promise<void>;
  /** Takes what has been deleted out of the store's files. */
  wipe?(): Promise<void>;
  /** Gives a share of the unused space back to the system, and tells whether that finished it. */
  shrink?(): Promise<boolean>;
  close(): Promise<void>;
}

export async function select(db: Database, ...statement: Statement): Promise<Row[]> {
  return (await db.read([statement]))[0] ?? [];
}

export function givesRows([sql]: Statement): boolean {
  return sql.startsWith('SELECT') || sql.includes('RETURNING');
}

/** A column's distinct values, in order. It seeks from value to value, however many rows have each. `from` ends in a condition. */
export async function names(
  db: Database,
  column: string,
  [from, ...values]: Statement,
  limit: number,
  after = '',
  past = (last: string) => last,
): Promise<string[]> {
  const next = (last: string) =>
    `(SELECT ${column} FROM ${from} AND ${column} > ${last} ORDER BY ${column} LIMIT 1)`;
  const sql = `WITH RECURSIVE found (name, n) AS (SELECT ${next('?')}, 1 UNION ALL SELECT ${next(past('name'))}, n + 1 FROM found WHERE name IS NOT NULL AND n < ?)
    SELECT name FROM found WHERE name IS NOT NULL`;
  return (await select(db, sql, ...values, after, ...values, limit)).flat() as string[];
}

/** The part of a Database that changes stored schedules. An application's transaction is a Writer too. */
export type Writer = Pick<
  Database,
  'clock' | 'lot' | 'write' | 'rows' | 'inList' | 'apart' | 'by' | 'byBytes' | 'indexesLate' | 'wake'
>;
