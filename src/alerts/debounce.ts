import { MINUTE, SECOND } from '../time/units.js';

/** More than this many pieces of news of one kind make a digest. */
export const FEW = 5;

const BURST = 20;
const REFILL = MINUTE;
/** News waits until none has arrived for `quiet` ms, and at most for `most` ms. A digest waits longer. */
const GATHERING = { few: { quiet: 250, most: 750 }, many: { quiet: SECOND, most: 30 * SECOND } };

/** Decides when to turn news into alerts: soon, but after related news has come, and not too often. */
export class Debounce {
  #first: number | undefined;
  #latest = 0;
  #arrivals = 0;
  /** When the allowance of messages will be full again. */
  #rested = Number.NEGATIVE_INFINITY;

  /** `owing` is the number of jobs with news. `arrivals` goes up whenever there is fresh news. */
  isTime(owing: number, arrivals: number, elapsed: number): boolean {
    if (owing === 0) return false;
    if (this.#first === undefined || arrivals !== this.#arrivals) this.#latest = elapsed;
    this.#first ??= elapsed;
    this.#arrivals = arrivals;
    if (this.#rested - elapsed > (BURST - 1) * REFILL) return false;
    const { quiet, most } = owing > FEW ? GATHERING.many : GATHERING.few;
    return elapsed - this.#latest >= quiet || elapsed - this.#first >= most;
  }

  sent(messages: number, elapsed: number): void {
    this.#first = undefined;
    this.#rested = Math.max(this.#rested, elapsed) + messages * REFILL;
  }
}
