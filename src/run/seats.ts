import type { Limit, Place } from './limiter.js';
import type { LiveRun } from './live-run.js';
import type { Lock } from './lock.js';

/** What a run in hand has, or waits for. */
export interface Seat {
  run: LiveRun;
  lock: Lock | undefined;
  isInLine: boolean;
  place: Place | undefined;
  /** The limits that its attempt uses until it ends. */
  limits: Limit[] | undefined;
  retryIn: number;
  cancelWait: (() => void) | undefined;
  cancelDeadline: (() => void) | undefined;
  before: Seat | undefined;
  after: Seat | undefined;
}

/** The runs in hand, in the order that they came. It is a linked list, since a Map that fills and empties at each tick is slow. */
export class Seats {
  #first: Seat | undefined;
  #last: Seat | undefined;

  add(run: LiveRun, lock: Lock | undefined, isInLine: boolean): Seat {
    this.delete(run);
    const seat: Seat = {
      run,
      lock,
      isInLine,
      place: undefined,
      limits: undefined,
      retryIn: 0,
      cancelWait: undefined,
      cancelDeadline: undefined,
      before: this.#last,
      after: undefined,
    };
    if (this.#last) this.#last.after = seat;
    else this.#first = seat;
    this.#last = seat;
    run.seat = seat;
    return seat;
  }

  delete(run: LiveRun): void {
    if (!run.seat) return;
    const { before, after } = run.seat;
    if (before) before.after = after;
    else this.#first = after;
    if (after) after.before = before;
    else this.#last = before;
    // A run that someone still holds must not keep its neighbours in memory.
    run.seat = undefined;
  }

  *runs(): Generator<LiveRun> {
    for (let seat = this.#first; seat; seat = seat.after) if (seat.run.seat === seat) yield seat.run;
  }
}
