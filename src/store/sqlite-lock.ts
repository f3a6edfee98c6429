import { existsSync } from 'node:fs';
import { type Connection, isBusy, Sqlite } from './sqlite-file.js';

// A connection that is garbage-collected lets go of its lock without a word.
const held = new Set<Connection>();

/**
 * A lock that the operating system releases, and that children do not inherit: an exclusive transaction on
 * an empty SQLite file. Never open that file with `fs`, since closing it would drop the lock.
 */
export class FileLock {
  #connection: Connection | undefined;

  constructor(readonly path: string) {}

  get mine(): boolean {
    return this.#connection !== undefined;
  }

  take(): boolean {
    this.#connection ??= this.#try();
    if (this.#connection) held.add(this.#connection);
    return this.mine;
  }

  /** Whether any process holds the lock. Keep others from `take` meanwhile: asking takes it for a moment. */
  isTaken(): boolean {
    if (this.mine) return true;
    if (!existsSync(this.path)) return false;
    const free = this.take();
    this.release();
    return !free;
  }

  release(): void {
    if (!this.#connection) return;
    this.#connection.exec('ROLLBACK');
    this.#connection.close();
    held.delete(this.#connection);
    this.#connection = undefined;
  }

  #try(): Connection | undefined {
    const connection = new Sqlite(this.path);
    try {
      connection.exec('PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE');
      return connection;
    } catch (error) {
      connection.close();
      if (isBusy(error)) return undefined;
      throw error;
    }
  }
}
