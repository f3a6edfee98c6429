import type { Alert } from '../define/alert.js';
import { SECOND } from '../time/units.js';
import { CALM, hasPassed, REMINDER } from './incidents.js';
import { type Origin, storeAway, storeBack } from './wording.js';

/** A connection that drops and is made again at once is no news. */
const BLIP = SECOND;

/** Decides when an outage of the store is news, by the same rules as for jobs. Its state is in memory. */
export class Outage {
  #awaySince: number | undefined;
  #lastAway = 0;
  #told: { at: number; since: number } | undefined;
  #lastRecovery: number | undefined;
  #isFlapping = false;

  constructor(readonly origin: Origin) {}

  /** `problem` is the store's current error, if any. `isLast` means that there will be no later look. */
  look(problem: string | undefined, now: number, isLast: boolean): Alert | undefined {
    if (problem === undefined) return this.#well(now);
    this.#awaySince ??= now;
    this.#lastAway = now;
    if (!(isLast || hasPassed(BLIP, this.#awaySince, now)) || !hasPassed(REMINDER, this.#told?.at, now))
      return undefined;
    if (!this.#told) this.#isFlapping = !hasPassed(CALM, this.#lastRecovery, now);
    this.#told = { at: now, since: this.#told?.since ?? this.#awaySince };
    return storeAway(this.origin, problem, this.#awaySince, now);
  }

  #well(now: number): Alert | undefined {
    const told = this.#told;
    this.#awaySince = undefined;
    if (!told || (this.#isFlapping && !hasPassed(CALM, this.#lastAway, now))) return undefined;
    this.#told = undefined;
    this.#lastRecovery = now;
    return storeBack(this.origin, told.since, this.#lastAway);
  }
}
