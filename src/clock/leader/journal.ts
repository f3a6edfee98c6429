import type { LiveRun } from '../../run/live-run.js';
import type { RunJournal } from '../../run/runner-parts.js';
import type { RunRecord } from '../../store/records.js';
import { type Batch, emptyBatch } from '../../store/store.js';
import type { TimeSource } from '../../util/time-source.js';

/** What the journal writes with, and whom it tells. */
export interface JournalHost {
  commit(batch: Batch, notBefore: Promise<void> | undefined): Promise<RunRecord[]>;
  /** There is news of a run while the journal is shut. */
  unsaved(): void;
  /** These runs are about to be recorded. Gives the function that starts them once they are. */
  prepare(runs: LiveRun[]): () => void;
  /** The store already had this run. */
  refused(run: LiveRun): void;
  /** Something was written, or failed to be. */
  flushed(): void;
  failed(error: unknown): void;
}

/**
 * Gathers changes and writes them a transaction at a time. A run starts only from here, once it is on record.
 * After a failure nobody knows what the store holds, so the journal shuts until the clock has read it again.
 */
export class Journal implements RunJournal {
  /** Why it last shut. */
  error: unknown;
  #batch = emptyBatch();
  #starting: LiveRun[] = [];
  #dirty = false;
  #soon = false;
  #hold: Promise<void> | undefined;
  #writing: Promise<void> | undefined;
  /** While shut: the runs whose latest news the store may not have. */
  #unsaved: Set<LiveRun> | undefined = new Set();

  constructor(
    readonly host: JournalHost,
    readonly time: TimeSource,
  ) {}

  get isOpen(): boolean {
    return !this.#unsaved;
  }

  /** Whether it has news that the store may lack, counting a write that has had no answer. */
  get hasUnsaved(): boolean {
    return this.#writing !== undefined || Boolean(this.#unsaved?.size);
  }

  /** The next transaction, to add to. */
  get batch(): Batch {
    if (this.#unsaved) return emptyBatch();
    this.#dirty = true;
    if (!this.#soon) {
      this.#soon = true;
      this.time.soon(() => {
        this.#soon = false;
        void this.flush();
      });
    }
    return this.#batch;
  }

  save(run: LiveRun): void {
    if (run.record === 'queued' || run.isDisowned) return;
    if (this.#unsaved) {
      this.#unsaved.add(run);
      this.host.unsaved();
      return;
    }
    const { claims, updates } = this.batch;
    (run.record === 'none' ? claims : updates).push(run);
    run.queue();
  }

  saveThenStart(run: LiveRun): void {
    this.save(run);
    this.#starting.push(run);
  }

  recall(run: LiveRun): void {
    this.batch.recalls.push(run);
  }

  /** Gives the news of runs that came while it was shut, for another way into the store. */
  takeUnsaved(): LiveRun[] {
    const runs = [...(this.#unsaved ?? [])];
    this.#unsaved?.clear();
    return runs;
  }

  keepUnsaved(runs: LiveRun[]): void {
    for (const run of runs) this.#unsaved?.add(run);
  }

  /** Keeps what has been gathered so far from being recorded for good, or started, until `moment` resolves. */
  holdUntil(moment: Promise<void>): void {
    this.#hold = moment;
  }

  /** Writes what has been gathered so far, and starts its runs. It never rejects. */
  async flush(): Promise<void> {
    await this.#writing;
    if (this.#dirty) this.#writing ??= this.#write();
    await this.#writing;
  }

  /** Drops what was to be written, `lost` with it, keeping only news of runs. */
  shut(error: unknown, lost?: Batch): void {
    const wasOpen = this.isOpen;
    this.#unsaved ??= new Set();
    for (const { claims, updates } of lost ? [lost, this.#batch] : [this.#batch]) {
      for (const run of [...claims, ...updates] as LiveRun[]) {
        run.send();
        this.#unsaved.add(run);
      }
    }
    this.#batch = emptyBatch();
    this.#starting = [];
    this.#dirty = false;
    this.error = error;
    if (wasOpen) this.host.failed(error);
    this.host.flushed();
  }

  /** Opens the journal, and gives the runs that the store may be behind on. */
  open(): LiveRun[] {
    const unsaved = [...(this.#unsaved ?? [])];
    this.#unsaved = undefined;
    return unsaved;
  }

  async #write(): Promise<void> {
    const batch = this.#batch;
    const starting = this.#starting;
    const hold = this.#hold;
    this.#hold = undefined;
    this.#batch = emptyBatch();
    this.#starting = [];
    this.#dirty = false;
    for (const run of batch.claims) (run as LiveRun).send();
    for (const run of batch.updates) (run as LiveRun).send();
    try {
      const start = this.host.prepare(starting);
      for (const run of await this.host.commit(batch, hold)) this.host.refused(run as LiveRun);
      if (hold) await hold;
      start();
    } catch (error) {
      this.shut(error, batch);
    }
    this.#writing = undefined;
    this.host.flushed();
  }
}
