import type { LiveRun } from './live-run.js';
import { Lock } from './lock.js';

/** Up to so many locks that nobody holds are kept, since most are soon taken again. */
const MOST_KEPT = 20_000;

/** Who holds each overlap lock, and who is in line for it. */
export class Locks {
  readonly #locks = new Map<string | undefined, Lock>();
  #held = 0;

  constructor(
    /** Offers the lock to the next in line, and tells whether that run is still there to take it. */
    readonly handOn: (run: LiveRun) => boolean,
  ) {}

  /** Nothing, unless it is held. */
  get(key: string | undefined): Lock | undefined {
    const lock = this.#locks.get(key);
    return lock?.holders ? lock : undefined;
  }

  enter(run: LiveRun, isInLine: boolean): Lock | undefined {
    if (run.lock === undefined) return undefined;
    const lock = this.#lockFor(run.lock);
    if (run.backlog) lock.backlog++;
    if (isInLine) {
      lock.join(run);
    } else {
      lock.holders++;
      lock.holder = run;
    }
    return lock;
  }

  exit(run: LiveRun, lock: Lock, isInLine: boolean): void {
    if (run.backlog) lock.backlog--;
    else if (isInLine) lock.onTime--;
    if (!isInLine) this.#leave(lock);
  }

  /** Holds a lock for an action that is going, and is no run in hand. Gives the function that lets it go. */
  hold(key: string, isPastTimeout = false): () => void {
    const lock = this.#lockFor(key);
    lock.holders++;
    lock.isPastTimeout ||= isPastTimeout;
    return () => this.#leave(lock);
  }

  #lockFor(key: string): Lock {
    let lock = this.#locks.get(key);
    if (!lock) {
      lock = new Lock(key);
      this.#locks.set(key, lock);
    }
    if (lock.holders === 0) this.#held++;
    return lock;
  }

  /** Gives up one hold on a lock. After the last, the next in line has it. */
  #leave(lock: Lock): void {
    if (--lock.holders > 0) return;
    lock.vacate();
    for (let next = lock.line?.shift(); next; next = lock.line?.shift()) {
      if (!this.handOn(next)) continue;
      if (!next.backlog) lock.onTime--;
      lock.holders++;
      lock.holder = next;
      return;
    }
    this.#held--;
    lock.backlog = 0;
    lock.onTime = 0;
    if (this.#locks.size <= MOST_KEPT + 2 * this.#held) return;
    for (const [key, { holders }] of this.#locks) if (holders === 0) this.#locks.delete(key);
  }
}
