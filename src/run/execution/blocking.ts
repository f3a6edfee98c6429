import { SECOND } from '../../time/units.js';
import type { Log } from '../../util/log.js';
import type { TimeSource } from '../../util/time-source.js';
import type { LiveRun } from '../live-run.js';
import * as say from '../wording.js';

/** A function that keeps the thread for this long has made other jobs late. */
const TOO_LONG = SECOND;
const BEAT = 250;

/** Finds out which function has blocked the thread. */
export class BlockWatch {
  /** The runs whose function has returned a promise that has not settled. */
  readonly #awaited = new Set<LiveRun>();
  #lastBeat = 0;
  #isBeating = false;

  constructor(
    readonly time: TimeSource,
    readonly log: Log,
  ) {}

  /** The run's function has returned, or thrown, `ms` after it was called. */
  called(run: LiveRun, ms: number): void {
    if (ms < TOO_LONG) return;
    say.blocked(this.log, [run], ms, true);
    this.#lastBeat = this.time.elapsed();
  }

  awaits(run: LiveRun): void {
    this.#awaited.add(run);
    if (!this.#isBeating) this.#beat();
  }

  /** A function that blocks after an `await`, and then ends, does so before any timer can fire. */
  settled(run: LiveRun): void {
    if (this.#awaited.delete(run)) this.#look([run]);
  }

  #look(suspects: Iterable<LiveRun>): void {
    const ms = this.time.elapsed() - this.#lastBeat;
    if (ms < TOO_LONG + BEAT) return;
    this.#lastBeat = this.time.elapsed();
    say.blocked(this.log, [...suspects], ms, false);
  }

  #beat(): void {
    this.#isBeating = true;
    this.#lastBeat = this.time.elapsed();
    const next = () => {
      this.#isBeating = false;
      if (this.#awaited.size === 0) return;
      this.#look(this.#awaited);
      this.#beat();
    };
    this.time.after(BEAT, next, true);
  }
}
