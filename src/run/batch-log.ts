import type { Log } from '../util/log.js';
import type { LiveRun } from './live-run.js';
import * as say from './wording.js';

/** So many of the runs that start together are logged a line at a time, each in its place among what its action prints. */
const IN_PLACE = 25;

/** Gathers the lines of the rest into a few writes, since one for each would make the last run late. */
export class BatchLog {
  #succeeded: LiveRun[] | undefined;

  constructor(readonly log: Log) {}

  /**
   * Makes their opening lines ahead of time. Gives the function to call before each run starts, which tells whether
   * that run's line has been written.
   */
  prepare(runs: LiveRun[], now: number): (index: number) => boolean {
    const { log } = this;
    const rest = log.shows('info') ? runs.slice(IN_PLACE) : [];
    const write =
      rest[0] &&
      log.prepare?.(Math.max(now, rest[0].due), () => {
        for (const run of rest) if (!run.doomed) say.triggering(log, run);
      });
    return (index) => {
      if (!write || index < IN_PLACE) return false;
      if (index === IN_PLACE) {
        write();
        this.#gatherSuccesses();
      }
      return true;
    };
  }

  /** Tells whether the line of how this run ended will be written later, when the work in hand is done. */
  postpones(run: LiveRun): boolean {
    if (run.outcome !== 'succeeded' || !this.#succeeded) return false;
    this.#succeeded.push(run);
    return true;
  }

  #gatherSuccesses(): void {
    if (this.#succeeded) return;
    const succeeded: LiveRun[] = [];
    this.#succeeded = succeeded;
    this.log.later?.(() => {
      this.#succeeded = undefined;
      for (const run of succeeded) say.ended(this.log, run);
    });
  }
}
