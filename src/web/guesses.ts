import { MINUTE, SECOND } from '../time/units.js';
import type { TimeSource } from '../util/time-source.js';

/** A person may mistype this often before their address is slowed. */
const FREE = 3;
const SHORTEST_WAIT = 250;
const LONGEST_WAIT = 4 * SECOND;
const FORGOTTEN_AFTER = 10 * MINUTE;
const MOST_WAITING = 16;
/** Addresses beyond this many share one record, so a guesser gains nothing from having more. */
const MOST_ADDRESSES = 100;

interface Guesser {
  wrong: number;
  /** The last wrong guess. Repeating it, as a scraper with an old password does, is not a new guess. */
  last: string;
  /** No password from this address is answered before this time. */
  until: number;
  waiting: number;
}

/**
 * Slows down password guessing. After wrong passwords, every password from that address waits, even the right
 * password. Otherwise a guesser could treat any slow answer as "wrong", and not wait for it.
 */
export class Guesses {
  readonly #guessers = new Map<string, Guesser>();

  constructor(
    readonly time: TimeSource,
    readonly onSlowed: (address: string) => void,
  ) {}

  /** `guess` is a digest. Returns 'crowded' if too many requests from the address are waiting. */
  async judge(address: string, guess: string, isRight: boolean): Promise<'right' | 'wrong' | 'crowded'> {
    const key = this.#keyOf(address);
    const guesser = this.#guessers.get(key) ?? { wrong: 0, last: '', until: 0, waiting: 0 };
    while (this.time.elapsed() < guesser.until) {
      if (guesser.waiting >= MOST_WAITING) return 'crowded';
      guesser.waiting++;
      await this.#sleep(guesser.until - this.time.elapsed());
      guesser.waiting--;
    }
    if (isRight) return 'right';
    if (guess !== guesser.last) {
      guesser.last = guess;
      const over = ++guesser.wrong - FREE;
      if (over === 1) this.onSlowed(address);
      guesser.until =
        this.time.elapsed() + (over > 0 ? Math.min(SHORTEST_WAIT * 2 ** over, LONGEST_WAIT) : 0);
      this.#guessers.set(key, guesser);
    }
    await this.#sleep(SHORTEST_WAIT);
    return 'wrong';
  }

  #keyOf(address: string): string {
    for (const [key, { until }] of this.#guessers)
      if (this.time.elapsed() - until > FORGOTTEN_AFTER) this.#guessers.delete(key);
    return this.#guessers.has(address) || this.#guessers.size < MOST_ADDRESSES ? address : '';
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.time.after(Math.ceil(ms), resolve));
  }
}
