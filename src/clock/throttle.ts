import { NEVER } from '../time/units.js';
import { chunks } from '../util/collections/queue.js';
import type { TimeSource } from '../util/time-source.js';

/** How long other work may keep the thread, in ms, before the clock gets it back. */
const SLICE = 3;
/** No slice begins this close to a tick. */
const CLEARANCE = 25;

/** Keeps all that shares the clock's thread out of the way of its ticks: the page, alerts, backfills and upkeep. */
export class Throttle {
  #tickBegins = NEVER;
  #tickDue = NEVER;
  #queue = Promise.resolve();
  #sliceEnds = Number.NEGATIVE_INFINITY;

  constructor(readonly time: TimeSource) {}

  /** The leader says when it will begin on its next tick, and when that is due. */
  expect(begins: number, due: number): void {
    this.#tickBegins = begins;
    this.#tickDue = due;
  }

  /** Whether work of this many ms would be done before the next tick. */
  hasRoomFor(ms: number): boolean {
    return this.#tickBegins - this.time.now() >= ms;
  }

  /** Await this before each small piece of work. */
  async turn(): Promise<void> {
    if (this.time.elapsed() < this.#sliceEnds) return;
    this.#queue = this.#queue.then(() => this.#giveWay());
    await this.#queue;
  }

  /** Gives `items` a few at a time, each lot in its turn. */
  async *lots<T>(items: readonly T[], size: number): AsyncGenerator<T[]> {
    for (const lot of chunks(items, size)) {
      await this.turn();
      yield lot;
    }
  }

  async #giveWay(): Promise<void> {
    const { time } = this;
    await new Promise<void>((resolve) => time.soon(resolve));
    const ahead = this.#tickDue - time.now();
    // A clock that is far behind has no upcoming tick to wait for.
    if (!this.hasRoomFor(CLEARANCE) && ahead > -CLEARANCE)
      await new Promise<void>((resolve) => time.after(Math.max(ahead, 0) + 2, resolve));
    this.#sliceEnds = time.elapsed() + SLICE;
  }
}
