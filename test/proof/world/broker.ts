import type { Chance } from './chance.js';
import { Mishap } from './link.js';
import type { Thread } from './thread.js';
import type { Timeline } from './timeline.js';

/** One queue, which loses, delays and repeats messages when it is told to. */
export class Broker {
  downUntil = 0;
  /** For each of the next messages: after how long each copy of it arrives. */
  readonly fates: { delays: number[]; struck: () => void }[] = [];
  waiting: string[] = [];
  readonly #takers = new Set<{ thread: Thread; free: number; take: (order) => Promise<void> }>();

  constructor(
    readonly timeline: Timeline,
    readonly chance: Chance,
  ) {}

  brokerFor(thread: Thread) {
    return {
      send: (_queue, orders, delay = 0) =>
        new Promise((resolve, reject) => {
          if (thread.elapsed() < this.downUntil)
            return thread.after(2, () => reject(new Mishap('the broker is down')));
          for (const order of orders) this.#post(JSON.stringify(order), thread.elapsed() + delay);
          thread.after(2, resolve);
        }),
      work: async (_queue, concurrency, take) => {
        const taker = { thread, free: concurrency, take };
        this.#takers.add(taker);
        this.#hand();
        return () => void this.#takers.delete(taker);
      },
      trouble() {},
    };
  }

  #post(message: string, sent: number): void {
    const fate = this.fates.shift();
    fate?.struck();
    for (const delay of fate?.delays ?? [1]) {
      this.timeline.at(sent + delay, () => {
        this.waiting.push(message);
        this.#hand();
      });
    }
  }

  #hand(): void {
    for (const taker of this.#takers) if (!taker.thread.isAlive) this.#takers.delete(taker);
    while (this.waiting.length > 0) {
      const taker = this.chance.pick([...this.#takers].filter(({ free }) => free > 0));
      if (!taker) return;
      const message = this.waiting.shift();
      taker.free--;
      taker.thread.after(1, async () => {
        await taker.take(JSON.parse(message));
        taker.free++;
        this.#hand();
      });
    }
  }
}
