import type { Checkpoints } from './checkpoints.js';
import type { Connection } from './driver.js';
import type { Guard } from './guard.js';

export type Mode = 'DEFERRED' | 'IMMEDIATE';

/** Runs transactions, one at a time. Each throws as busy, with nothing done, when it has to wait its turn. */
export class Transactions {
  constructor(
    readonly db: Connection,
    readonly guard?: Guard,
    /** For a file that has no guard. */
    readonly checkpoints?: Checkpoints,
  ) {}

  run<T>(mode: Mode, work: () => T): T {
    const result = this.#begin(mode, work);
    this.#commit(mode);
    return result;
  }

  /** Does the writing at once, and leaves only the commit for `moment`. */
  runAt(work: () => void, moment: Promise<void>): Promise<void> {
    this.#begin('IMMEDIATE', work);
    return moment.then(() => this.#commit('IMMEDIATE'));
  }

  /** Undoes what awaits its commit, and moves the log into the file unless another process is using it. */
  tidyUp(): void {
    this.#rollBack();
    try {
      this.emptyLog();
    } finally {
      this.checkpoints?.close();
    }
  }

  /** Runs a write that cannot be in a transaction, such as VACUUM. */
  alone(sql: string): void {
    try {
      if (this.guard?.takeTurn() === false) throw new Error('the database is locked');
      this.db.exec(sql);
    } finally {
      this.guard?.end();
    }
  }

  /** Copies the log into the file and cuts both to size, unless a commit is awaiting its time. */
  emptyLog(): void {
    if (!this.db.open || this.db.inTransaction) return;
    try {
      if (this.checkpoints) this.checkpoints.run();
      else if (this.guard?.takeTurn() ?? true) this.db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
    } finally {
      this.guard?.end();
    }
  }

  #rollBack(): void {
    // Some errors, a full disk among them, have rolled back already.
    try {
      if (this.db.inTransaction) this.db.exec('ROLLBACK');
    } finally {
      this.guard?.end();
    }
  }

  #begin<T>(mode: Mode, work: () => T): T {
    const { db, guard } = this;
    this.#checkOpen();
    if (db.inTransaction) throw new Error('the database is locked by a commit that awaits its time');

    return this.#orRollBack(() => {
      const isGuarded = mode === 'IMMEDIATE' ? guard?.beginWrite((sql) => db.exec(sql)) : guard?.beginRead();
      if (isGuarded === false) throw new Error('the database is locked');
      if (!guard || mode === 'DEFERRED') db.exec(`BEGIN ${mode}`);
      return work();
    });
  }

  #commit(mode: Mode): void {
    this.#checkOpen();
    this.#orRollBack(() => this.db.exec('COMMIT'));
    this.guard?.end();
    if (mode === 'IMMEDIATE') this.checkpoints?.afterCommit();
  }

  #orRollBack<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      this.#rollBack();
      throw error;
    }
  }

  /** The driver aborts the process if it is used after closing. */
  #checkOpen(): void {
    if (!this.db.open) throw new Error('the store is closed');
  }
}
