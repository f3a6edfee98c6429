import { createHash } from 'node:crypto';
import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fchownSync,
  fstatSync,
  openSync,
  type Stats,
  statSync,
} from 'node:fs';
import { basename } from 'node:path';
import { type Connection, connectTo, isBusy } from './driver.js';
import type { Guard } from './guard.js';
import type { Range } from './range-locks.js';

const WHOLE_FILE: Range = [0, 0];
/** Far beyond the bytes that SQLite locks. */
const FIRST_MARK = 2 ** 40;

/** A lock that the operating system releases, and that children do not inherit. */
export interface FileLock {
  readonly path: string;
  readonly mine: boolean;
  /** Returns whether the lock was taken. Throws if this process can never take it. */
  take(): boolean;
  /** Whether any process holds the lock. Keep others from `take` meanwhile: the check may take the lock. */
  isTaken(): boolean;
  release(): void;
}

/** The two kinds of lock exclude each other, so a process without a guard can share the store. */
export function fileLock(database: string, name: string, guard: Guard | undefined): FileLock {
  const path = `${database}-${name}.lock`;
  return guard ? new DescriptorLock(path, guard) : new TransactionLock(path, database);
}

/** For a database that no other process can reach. */
export function privateLock(): FileLock {
  const lock = {
    path: '',
    mine: false,
    take() {
      lock.mine = true;
      return true;
    },
    isTaken: () => lock.mine,
    release() {
      lock.mine = false;
    },
  };
  return lock;
}

/** Locks the lock file, and also a byte of the database, which holds even if a job deletes the lock file. */
class DescriptorLock implements FileLock {
  readonly #mark: Range;
  #descriptor: number | undefined;

  constructor(
    readonly path: string,
    readonly guard: Guard,
  ) {
    this.#mark = [FIRST_MARK + createHash('sha256').update(basename(path)).digest().readUIntLE(0, 5), 1];
  }

  get mine(): boolean {
    return this.#descriptor !== undefined;
  }

  take(): boolean {
    if (this.mine) return true;
    const { locks, file } = this.guard;
    const descriptor = openLockFile(this.path, fstatSync(file));
    try {
      if (locks.set(descriptor, WHOLE_FILE, 'exclusive') && locks.set(file, this.#mark, 'exclusive'))
        this.#descriptor = descriptor;
    } finally {
      if (!this.mine) closeSync(descriptor);
    }
    return this.mine;
  }

  isTaken(): boolean {
    const { locks, file } = this.guard;
    if (this.mine || locks.isHeld(file, this.#mark)) return true;
    if (!existsSync(this.path)) return false;
    const descriptor = openSync(this.path, 'r');
    try {
      return locks.isHeld(descriptor, WHOLE_FILE);
    } finally {
      closeSync(descriptor);
    }
  }

  release(): void {
    if (this.#descriptor === undefined) return;
    const { locks, file } = this.guard;
    locks.set(file, this.#mark, 'none');
    // A child that is being started shares the descriptor for a moment, so closing it is not enough.
    locks.set(this.#descriptor, WHOLE_FILE, 'none');
    closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}

/**
 * A lock file gets the database's mode and owner, as SQLite's log does. So it is private unless the store has been shared,
 * and one command under sudo does not shut the clock's own user out.
 */
function openLockFile(path: string, { mode, uid, gid }: Stats): number {
  const descriptor = openSync(
    path,
    constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW,
    mode & 0o666,
  );
  try {
    const { size, nlink } = fstatSync(descriptor);
    if (process.geteuid?.() === 0 && size === 0 && nlink === 1) fchownSync(descriptor, uid, gid);
  } catch {
    // In a container, root may not be allowed to chown. The store's owner is then told what to do.
  }
  return descriptor;
}

// Keeps connections reachable, since a garbage-collected connection silently releases its lock.
const held = new Set<Connection>();

/** An exclusive transaction on an empty SQLite file. Except on Windows, opening it with `fs` drops the lock. */
class TransactionLock implements FileLock {
  #connection: Connection | undefined;

  constructor(
    readonly path: string,
    readonly database: string,
  ) {}

  get mine(): boolean {
    return this.#connection !== undefined;
  }

  take(): boolean {
    // SQLite would open it for reading only, and then lock nothing.
    if (existsSync(this.path)) accessSync(this.path, constants.W_OK);
    else closeSync(openLockFile(this.path, statSync(this.database)));
    this.#connection ??= this.#try();
    if (this.#connection) held.add(this.#connection);
    return this.mine;
  }

  isTaken(): boolean {
    if (this.mine) return true;
    if (!existsSync(this.path)) return false;
    const connection = this.#try();
    if (connection) letGo(connection);
    return !connection;
  }

  release(): void {
    if (!this.#connection) return;
    letGo(this.#connection);
    held.delete(this.#connection);
    this.#connection = undefined;
  }

  #try(): Connection | undefined {
    const connection = connectTo(this.path);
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

function letGo(connection: Connection): void {
  connection.exec('ROLLBACK');
  connection.close();
}
