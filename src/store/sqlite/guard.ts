// Doubles each lock that SQLite relies on with one that no action can drop by opening or copying the store's files.
// The bytes are those of https://sqlite.org/walformat.html, so any other SQLite respects them too.
import { closeSync, openSync, readSync } from 'node:fs';
import { type Range, type RangeLocks, rangeLocks } from './range-locks.js';

/** In the database. A closing connection that can lock these assumes it is the last, and deletes the log. */
const IN_USE: Range = [0x40000002, 510];
/** In the log's index. A new connection that finds this free assumes it is the first, and wipes the index. */
const INDEX_IN_USE: Range = [128, 1];
const WRITER: Range = [120, 1];
/** A byte that SQLite does not use: a writer's turn among the processes that have a guard. */
const TURN: Range = [119, 1];
const CHECKPOINTER: Range = [121, 1];
/** The log is started afresh only when no reader's mark is locked. SQLite's own readers take this one last. */
const LAST_READ_MARK: Range = [127, 1];
const ALL_OF_THOSE: Range = [119, 9];
/** The start of the index, which every commit changes. */
const HEADER_BYTES = 48;

/** The driver closes the file only once its connection and statements are collected, and it needs guarding until then. */
const collected = new FinalizationRegistry<number[]>((descriptors) => {
  setTimeout(() => descriptors.forEach((descriptor) => void closeSync(descriptor)), 1000).unref();
});

export class Guard {
  readonly #before = Buffer.alloc(HEADER_BYTES);
  readonly #after = Buffer.alloc(HEADER_BYTES);

  private constructor(
    readonly locks: RangeLocks,
    /** A descriptor of the database, for as long as the connection lasts. */
    readonly file: number,
    readonly index: number,
  ) {}

  /** `connection` must have read the file at `path` through its log. Undefined where there are no range locks. */
  static of(connection: object, path: string): Guard | undefined {
    const descriptors: number[] = [];
    collected.register(connection, descriptors);
    const open = (name: string) => descriptors[descriptors.push(openSync(name, 'r+')) - 1] as number;
    // Closing a descriptor would drop SQLite's own locks, so the file is opened only if range locks exist.
    if (!rangeLocks()) return undefined;
    const file = open(path);
    const locks = rangeLocks(file);
    if (!locks) return undefined;
    const index = open(`${path}-shm`);
    if (locks.set(file, IN_USE, 'shared') && locks.set(index, INDEX_IN_USE, 'shared')) {
      return new Guard(locks, file, index);
    }
    throw new Error('the database is locked');
  }

  /** Keeps what is about to be read from being checkpointed or written over. Tells whether it could. */
  beginRead(): boolean {
    const { locks, index } = this;
    return locks.set(index, CHECKPOINTER, 'shared') && locks.set(index, LAST_READ_MARK, 'shared');
  }

  /**
   * Begins a write, and swaps SQLite's lock for ours, since the two cannot overlap. Tells whether it could.
   * A program that has no guard may get in between, and then the transaction is over.
   */
  beginWrite(exec: (sql: string) => void): boolean {
    const { locks, index } = this;
    if (!this.takeTurn()) return false;
    readSync(index, this.#before, 0, HEADER_BYTES, 0);
    exec('BEGIN IMMEDIATE');
    locks.dropPosix(index, WRITER);
    if (locks.set(index, WRITER, 'exclusive')) {
      readSync(index, this.#after, 0, HEADER_BYTES, 0);
      if (this.#before.equals(this.#after)) return true;
    }
    // Nothing was written. A rollback would mark the other program's commit as seen, and keep stale cached pages.
    exec('COMMIT');
    return false;
  }

  /** Takes the writer's turn. A checkpoint needs no more, since it takes SQLite's write lock by itself. */
  takeTurn(): boolean {
    return this.locks.set(this.index, TURN, 'exclusive');
  }

  end(): void {
    this.locks.set(this.index, ALL_OF_THOSE, 'none');
  }
}
