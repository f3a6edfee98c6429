import type { Log } from '../util/log.js';
import type { LiveRun } from './live-run.js';
import * as say from './wording.js';

/** Fewer runs than this are logged a line at a time, each in its place among what its action prints. */
const CROWD = 200;

/** Keeps the log's work out of the way of many runs that start together. */
export class CrowdLog {
  /** Whether the runs that are starting now have been logged as starting. */
  isAnnounced = false;
  #succeeded: LiveRun[] | undefined;

  constructor(readonly log: Log) {}

  /** Makes a crowd's opening lines ahead of its start. Gives the function that writes them, if it is a crowd. */
  prepare(runs: LiveRun[], now: number): (() => void) | undefined {
    const { log } = this;
    const here =
      runs.length < CROWD ? [] : runs.filter(({ offered, doomed }) => offered === undefined && !doomed);
    if (here.length < CROWD || !log.shows('info')) return undefined;
    return log.prepare?.(Math.max(now, (here[0] as LiveRun).due), () => {
      for (const run of here) say.triggering(log, run);
    });
  }

  /** Calls `start` with the opening lines written. The lines of successes follow when it, and what it sets off, is done. */
  during(announce: () => void, start: () => void): void {
    announce();
    if (!this.#succeeded) {
      const succeeded: LiveRun[] = [];
      this.#succeeded = succeeded;
      this.log.later?.(() => {
        this.#succeeded = undefined;
        for (const run of succeeded) say.ended(this.log, run);
      });
    }
    this.isAnnounced = true;
    try {
      start();
    } finally {
      this.isAnnounced = false;
    }
  }

  /** Tells whether the line of how this run ended will be written later. */
  postpones(run: LiveRun): boolean {
    if (run.outcome !== 'succeeded' || !this.#succeeded) return false;
    this.#succeeded.push(run);
    return true;
  }
}
