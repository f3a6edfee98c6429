import { MOST_CAUGHT_UP } from '../define/options.js';
import type { Cause } from '../store/records.js';
import { MINUTE } from '../time/units.js';
import { Queue } from '../util/collections/queue.js';
import type { LiveRun } from './live-run.js';

/** A holder is stuck, and not merely slower than its schedule, once this many due times are skipped behind it. */
const MANY_SKIPS = 10;

/** Keeps an event's runs from overlapping. */
export class Lock {
  /** Runs that are going or on their way, and actions that go on without a run. */
  holders = 0;
  /** The run that took it last. */
  holder: LiveRun | undefined;
  /** How many of the runs that hold it, or are in line, are `backlog`. */
  backlog = 0;
  /** How many in line are not. */
  onTime = 0;
  /** It may still list runs that have left. */
  line: Queue<LiveRun> | undefined;
  /** A holder has timed out, and has not returned. */
  isPastTimeout = false;
  #skips = 0;
  #firstSkipped: number | undefined;

  constructor(readonly key: string) {}

  /** What the overlap rule says of a run that finds the lock held. */
  verdictOn({ backlog, source: { rules } }: LiveRun): 'share' | 'wait' | 'skip' {
    if (backlog) return 'wait';
    if (this.backlog > 0 && rules.catchUp === 'all') return this.onTime < MOST_CAUGHT_UP ? 'wait' : 'skip';
    if (rules.overlap === 'allow') return 'share';
    return this.onTime === 0 && (rules.overlap !== 'skip' || this.backlog > 0) ? 'wait' : 'skip';
  }

  join(run: LiveRun): void {
    this.line ??= new Queue();
    this.line.push(run);
    if (!run.backlog) this.onTime++;
  }

  /** Counts a skipped due time, and tells whether the holder now counts as stuck. */
  skip(due: number): Cause | undefined {
    // One that is only waiting for a limit is not to blame.
    if (this.holder?.phase === 'waiting') return undefined;
    this.#firstSkipped ??= due;
    if (++this.#skips > 1 && this.isPastTimeout) return 'past-timeout';
    return this.#skips >= MANY_SKIPS || due - this.#firstSkipped >= MINUTE ? 'stuck' : undefined;
  }

  /** The last holder has let go. */
  vacate(): void {
    this.holder = undefined;
    this.isPastTimeout = false;
    this.#skips = 0;
    this.#firstSkipped = undefined;
  }
}
