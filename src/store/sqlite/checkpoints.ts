// Before SQLite 3.51.3, a checkpoint that meets another process's write can corrupt the file, and libsql has 3.45. A guard
// prevents that, since a writer's turn outlasts its commit and checkpoint. This class does so where there is no guard.
import { statSync } from 'node:fs';
import { type Connection, connectTo, isBusy } from './driver.js';

/** The same size as SQLite's own default of a thousand pages. */
const LONGEST_LOG = 4 * 2 ** 20;

/** Checkpoints only while a second connection holds SQLite's lock for writing, and writes nothing. */
export class Checkpoints {
  #blocker: Connection | undefined;

  constructor(
    readonly db: Connection,
    readonly path: string,
  ) {
    // The log is cut back when it is next started afresh, so its size tells whether it has grown again.
    db.exec(`PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = ${LONGEST_LOG}`);
  }

  /** Checkpoints a long log. The commit stands whatever happens, and a failure is retried after the next. */
  afterCommit(): void {
    try {
      if (statSync(`${this.path}-wal`).size > LONGEST_LOG) this.run();
    } catch {}
  }

  /** It does nothing while another process is writing. */
  run(): void {
    this.#blocker ??= connectTo(this.path);
    try {
      this.#blocker.exec('BEGIN IMMEDIATE');
      this.db.exec('PRAGMA wal_checkpoint(PASSIVE)');
    } catch (error) {
      if (!isBusy(error)) throw error;
    } finally {
      if (this.#blocker.inTransaction) this.#blocker.exec('ROLLBACK');
    }
  }

  close(): void {
    this.#blocker?.close();
    this.#blocker = undefined;
  }
}
