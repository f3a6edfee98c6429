import { runId } from '../store/ids.js';
import { copyOf } from '../store/records.js';
import { claimOf, GivenUpOn, type Membership, processOf } from '../store/register.js';
import type { Store } from '../store/store.js';
import type { TimeSource } from '../util/time-source.js';
import type { Heartbeat } from './heartbeat.js';
import type { Journal } from './leader/journal.js';

/** Records the outcomes of a process that does not lead: a worker, or a clock that has handed over or lost its lease. */
export class Reporter {
  /**
   * Set only while no write of this process's as the leader can still arrive. Otherwise a claim might land after it
   * had been found absent, and its run would wait for this process for ever.
   */
  isActive = false;
  #writing: Promise<unknown> = Promise.resolve();
  #soon = false;
  /** Whether news of runs is on its way to the store. */
  isBusy = false;

  constructor(
    readonly store: Store,
    readonly journal: Journal,
    readonly presence: Heartbeat,
    readonly time: TimeSource,
  ) {}

  /** There is something to report. If that fails, the next `flush` tries again and says so. */
  nudge(): void {
    if (this.#soon || !this.isActive) return;
    this.#soon = true;
    this.time.soon(() => {
      this.#soon = false;
      this.flush().catch(() => {});
    });
  }

  flush(): Promise<void> {
    const writing = this.#writing.then(() => this.#write());
    this.#writing = writing.catch(() => {});
    return writing;
  }

  /** Stops reporting, and waits for a report that is on its way. */
  async rest(): Promise<void> {
    this.isActive = false;
    await this.#writing;
  }

  async #write(): Promise<void> {
    if (!this.isActive) return;
    const { store, journal, presence } = this;
    const runs = journal.takeUnsaved();
    this.isBusy = runs.length > 0;
    let membership: Membership | undefined;
    try {
      const news = new Map(
        runs
          .filter((run) => presence.isSelf(processOf(run)))
          .sort((a, b) => claimOf(a) - claimOf(b))
          .map((run) => [run.id, copyOf(run)]),
      );
      // First, so that whoever sees an attempt timed out also sees that it has not returned.
      await presence.speak();
      if (runs.length === 0) return;
      // Only what the store has down as this process's. The leader makes the rest again, from its cursors.
      // What it claimed before it was given up on is the leader's too, who may be starting the next attempt.
      membership = presence.membership;
      const { id } = membership;
      const own = (await store.runs(runs)).filter(
        (record) => record.outcome === 'running' && processOf(record) === id,
      );
      const reports = own.flatMap((record) => {
        const latest = news.get(runId(record.event, record.due));
        // A report that had no answer is sent again, and by then this process may have claimed the next attempt.
        return latest && claimOf(latest) >= claimOf(record) ? { ...latest, owner: record.owner } : [];
      });
      if (reports.length > 0) await membership.report(reports);
    } catch (error) {
      if (error instanceof GivenUpOn) return presence.givenUpOn(membership);
      journal.keepUnsaved(runs);
      throw error;
    } finally {
      this.isBusy = false;
      journal.host.flushed();
    }
  }
}
