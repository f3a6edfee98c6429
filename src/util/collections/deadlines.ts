import { Heap } from './heap.js';

interface Deadline {
  at: number;
  happen: (() => void) | undefined;
}

/** Callbacks due at given times. It has no timer: the owner sleeps until `next`, then calls `pass`. */
export class Deadlines {
  readonly #heap = new Heap<Deadline>((a, b) => a.at < b.at);

  get next(): number {
    while (this.#heap.first && !this.#heap.first.happen) this.#heap.pop();
    return this.#heap.first?.at ?? Number.POSITIVE_INFINITY;
  }

  /** Returns a function that cancels the deadline. */
  add(at: number, happen: () => void): () => void {
    const deadline: Deadline = { at, happen };
    this.#heap.push(deadline);
    return () => {
      deadline.happen = undefined;
    };
  }

  pass(now: number): void {
    while (this.next <= now) this.#heap.pop()?.happen?.();
  }
}
