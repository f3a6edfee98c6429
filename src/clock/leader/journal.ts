import type { LiveRun } from '../../run/live-run.js';
import { ScheduledEvent } from '../../schedule/scheduled-event.js';
import { type Batch, emptyBatch } from '../../store/lease.js';

/** Gathers a leader's changes for its next write. Once the journal is closed, nothing more is written. */
export class Journal {
  isOpen = true;
  #batch: Batch | undefined;

  constructor(
    /** Asks for the next write to happen soon. */
    readonly wake: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.#batch === undefined;
  }

  /** The next write, to add to. */
  get batch(): Batch {
    if (!this.#batch) this.wake();
    this.#batch ??= emptyBatch();
    return this.#batch;
  }

  /** The run is written as it stands when the batch is taken. */
  save(run: LiveRun): void {
    if (!run.isInJournal) this.batch.runs.push(run);
    run.isInJournal = true;
  }

  take(): Batch | undefined {
    const batch = this.#batch;
    if (!batch || !this.isOpen) return undefined;
    this.#batch = undefined;
    for (const run of batch.runs as LiveRun[]) run.isInJournal = false;
    batch.events = batch.events.flatMap((event) =>
      event instanceof ScheduledEvent ? (event.removed ? [] : event.record) : event,
    );
    return batch;
  }
}
