import { accessSync, constants, existsSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../util/errors.js';
import { makeFolderOf, PRIVATE, unusable } from '../folder.js';
import { hasWrittenNames, type Names, namesIn } from '../migrations/004-names.js';
import { FORMAT, scriptsFrom, tooNew } from '../migrations/index.js';
import { StoreAway, StoreRefused } from '../trouble.js';
import { Checkpoints } from './checkpoints.js';
import { type Connection, connectTo, isBusy, requireDriver, scalar, unlessBusy } from './driver.js';
import { Guard } from './guard.js';
import { Transactions } from './transactions.js';

/** Marks a file as ours: "clkw". */
const APPLICATION_ID = 0x636c6b77;
export const DIALECT = { key: 'TEXT NOT NULL', clustered: 'WITHOUT ROWID' };
/** A larger file takes too long to check for every command; a starting clock checks it all the same. */
const ALWAYS_CHECKED_BYTES = 32 * 2 ** 20;
/** A larger file is not checked, which would delay a start by seconds. Damage shows when a page is read. */
const MOST_CHECKED_BYTES = 128 * 2 ** 20;

/** Opens the file, making it if need be. It does not migrate an older format, or write to a file that it refuses. */
export async function openFile(path: string): Promise<Transactions> {
  requireDriver(path);
  let connection: Connection | undefined;
  try {
    makeFolderOf(path);
    accessSync(dirname(path), constants.W_OK);
    const found = statSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory())
      throw new StoreRefused(path, 'it is a folder. Name a file in it, such as clock.db.');
    for (const file of [path, `${path}-wal`, `${path}-shm`]) checkAccess(file);
    // SQLite would let anyone read a file of its own making. It gives the log and its index this file's mode.
    if (!found) writeFileSync(path, '', { flag: 'a', mode: PRIVATE });
    const db = connectTo(path);
    connection = db;
    const unguarded = new Transactions(db);
    // No checkpoint is safe until there is a guard. The store's writes say when to make one.
    db.exec('PRAGMA wal_autocheckpoint = 0');
    return await unlessBusy(() => {
      const version = unguarded.run('DEFERRED', () => formatOf(db, path));
      if (statSync(path).size <= ALWAYS_CHECKED_BYTES) check(db, path);
      // It can be set only on an empty file. A file without it uses its free pages again, but never shrinks.
      if (version === 0) db.exec('PRAGMA auto_vacuum = INCREMENTAL');
      db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 268435456');
      // On macOS a plain fsync leaves a commit in the drive's cache, where a power cut would undo a claim.
      db.exec('PRAGMA fullfsync = ON');
      // What is deleted or replaced must not stay in the file, or an erasure could not reach it.
      db.exec('PRAGMA secure_delete = ON');
      // Both branches read the log, which creates the log's index for the guard to lock.
      if (version === 0) unguarded.run('IMMEDIATE', () => migrate(db, path));
      else scalar(db, 'PRAGMA user_version');
      const guard = Guard.of(db, realpathSync(path));
      return new Transactions(db, guard, guard ? undefined : new Checkpoints(db, realpathSync(path)));
    });
  } catch (error) {
    connection?.close();
    throw refusal(path, error);
  }
}

/** SQLite opens a file that it may not write to all the same, and only fails later. */
function checkAccess(file: string): void {
  try {
    accessSync(file, constants.R_OK | constants.W_OK);
  } catch (error) {
    if (existsSync(file)) throw error;
  }
}

/** The check that `openFile` leaves out for a large file. */
export function checkIfLarge(db: Connection, path: string): void {
  const { size } = statSync(path);
  if (size > ALWAYS_CHECKED_BYTES && size <= MOST_CHECKED_BYTES) check(db, path);
}

export function formatOf(db: Connection, path: string): number {
  const ours = scalar(db, 'PRAGMA application_id') === APPLICATION_ID;
  if (!ours && scalar(db, 'SELECT count(*) FROM sqlite_master') !== 0) {
    throw new StoreRefused(path, 'it is the database of another program. Give the store a file of its own.');
  }
  const version = scalar(db, 'PRAGMA user_version') as number;
  const reason = tooNew(version);
  if (reason) throw new StoreRefused(path, reason);
  return version;
}

/** Call it in a write transaction. */
export function migrate(db: Connection, path: string): void {
  const format = formatOf(db, path);
  const literal = (text: string) => `'${text.replaceAll("'", "''")}'`;
  const found = hasWrittenNames(format) ? (db.prepare(namesIn(format)).raw().all([]) as Names['found']) : [];
  for (const script of scriptsFrom(format, DIALECT, { found, literal, written: literal })) db.exec(script);
  db.exec(`PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${FORMAT}`);
}

function check(db: Connection, path: string): void {
  if (scalar(db, 'PRAGMA quick_check(1)') !== 'ok') throw refusal(path, new Error('its pages are malformed'));
}

export function refusal(path: string, error: unknown): StoreRefused {
  if (error instanceof StoreRefused) return error;
  const message = messageOf(error);
  if (isBusy(error)) return new StoreAway(path, 'another program keeps it locked');
  if (/not a database|malformed|unsupported file format/.test(message)) {
    return new StoreRefused(
      path,
      `it is damaged (${message}), and was not changed. If this is the right file, restore it from a backup, or move it away to start afresh.`,
    );
  }
  return unusable(path, error);
}
