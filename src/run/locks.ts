// Keeps an event's runs from overlapping. Runs in memory hold these locks. A run that waits in the store has its lock in its row.
import { MOST_CAUGHT_UP } from '../define/options.js';
import { type Cause, LANES, type RunRecord } from '../store/runs/run.js';
import { MINUTE } from '../time/units.js';
import type { LiveRun } from './live-run.js';

/** A holder is stuck, and not merely slower than its schedule, once this many due times are skipped behind it. */
const MANY_SKIPS = 10;

export class Lock {
  /** How many runs in memory, and lingering actions, hold the lock. */
  holders = 0;
  /** How many of the holders are actions that go on without a run in memory. */
  lingering = 0;
  /** How many of the runs are `backlog`. */
  backlog = 0;
  /** The run that took it last. */
  holder: LiveRun | undefined;
  /** The runs that have joined its line, and are not yet on record. */
  joining: LiveRun[] | undefined;
  /** Whether a run may be in line for it in the store. */
  hasLine = false;
  /** A holder has timed out, and has not returned. */
  isPastTimeout = false;
  #skips = 0;
  #firstSkipped: number | undefined;

  constructor(readonly key: string) {}

  get isFree(): boolean {
    return this.holders === 0 && !this.joining?.length;
  }

  /** The overlap rule's verdict on a new run. `rows` are the lock's other pending runs, and `isOld` picks out an earlier leader's. */
  verdictOn(run: LiveRun, rows: RunRecord[], isOld: (run: RunRecord) => boolean): 'share' | 'wait' | 'skip' {
    const { overlap, catchUp } = run.source.rules;
    const waiting = rows.concat(this.joining ?? []).filter(({ state }) => state === 'pending');
    const hasBacklog = this.backlog > 0 || waiting.some((other) => other.backlog || isOld(other));
    const onTime = waiting.filter(({ lane, backlog }) => lane === LANES.overlap && !backlog).length;
    if (hasBacklog && run.kind === 'trigger') run.joinBacklog();
    if (run.waitsTurn) return 'wait';
    if (hasBacklog && catchUp === 'all') return onTime < MOST_CAUGHT_UP ? 'wait' : 'skip';
    if (overlap === 'allow') return 'share';
    return onTime === 0 && (overlap !== 'skip' || hasBacklog) ? 'wait' : 'skip';
  }

  /** Counts a skipped due time, and returns a cause if the holder is now stuck. A holder that waits for a limit is not stuck. */
  skip(due: number, [row]: RunRecord[]): Cause | undefined {
    if (this.holders > 0 ? this.holder?.phase === 'waiting' : row?.lane !== LANES.timed) return undefined;
    this.#firstSkipped ??= due;
    if (++this.#skips > 1 && this.isPastTimeout) return 'past-timeout';
    return this.#skips >= MANY_SKIPS || due - this.#firstSkipped >= MINUTE ? 'stuck' : undefined;
  }

  enter(run: LiveRun): void {
    if (this.holders++ === 0 && run.attempt === 0) {
      this.#skips = 0;
      this.#firstSkipped = undefined;
    }
    this.holder = run;
  }
}

export class Locks {
  /** The locks that have come free, and may have a line in the store. */
  readonly freed = new Set<string>();
  readonly #locks = new Map<string, Lock>();
  #most = 0;

  constructor(
    /** How many free locks may be kept, since most are soon taken again. */
    readonly mostKept: number,
  ) {}

  /** The lock with this key, or undefined if it is free. */
  get(key: string): Lock | undefined {
    const lock = this.#locks.get(key);
    return lock?.isFree ? undefined : lock;
  }

  /** The lock with this key, held or not. Use it at once, since a free lock may be forgotten. */
  of(key: string): Lock {
    let lock = this.#locks.get(key);
    if (lock) return lock;
    if (this.#locks.size >= this.#most) {
      for (const other of this.#locks.values()) if (other.isFree) this.#locks.delete(other.key);
      this.#most = this.mostKept + 2 * this.#locks.size;
    }
    lock = new Lock(key);
    this.#locks.set(key, lock);
    return lock;
  }

  /** Holds a lock for an action that is going with no run in memory. Returns a function to release it. */
  hold(key: string, isPastTimeout = false): () => void {
    const lock = this.of(key);
    lock.holders++;
    lock.lingering++;
    lock.isPastTimeout ||= isPastTimeout;
    return () => {
      lock.lingering--;
      lock.hasLine = true;
      this.leave(lock);
    };
  }

  /** Gives up one hold. After the last, the next in line is to have it. */
  leave(lock: Lock): void {
    if (--lock.holders > 0) return;
    if (lock.hasLine) this.freed.add(lock.key);
    lock.holder = undefined;
    lock.hasLine = false;
    lock.isPastTimeout = false;
  }
}
