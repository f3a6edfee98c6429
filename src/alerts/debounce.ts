import { MINUTE, SECOND } from '../time/units.js';

/** More than this many pieces of news of one kind make a digest. */
export const FEW = 5;

const BURST = 20;
const REFILL = MINUTE;
/** How long news waits for more, since the last piece came and at most: for a few, and for a many. */
const GATHERING = { few: { quiet: 250, most: 750 }, many: { quiet: SECOND, most: 30 * SECOND } };

/** Says when to turn news into alerts: soon, but after what belongs with it has come, and not too often. */
export class Debounce {
  #first: number | undefined;
  #latest = 0;
  #arrivals = 0;
  /** When the allowance of messages is whole again. */
  #rested = Number.NEGATIVE_INFINITY;

  /** `owing` jobs have news, and `arrivals` has gone up if any is fresh. */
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
