import { Heap } from './heap.js';

interface Deadline {
  at: number;
  happen: (() => void) | undefined;
}

/** What is to happen at times of the machine's clock. It has no timer: its owner calls `pass`, and sleeps until `next`. */
export class Deadlines {
  readonly #heap = new Heap<Deadline>((a, b) => a.at < b.at);

  get next(): number {
    while (this.#heap.first && !this.#heap.first.happen) this.#heap.pop();
    return this.#heap.first?.at ?? Number.POSITIVE_INFINITY;
  }

  /** Gives the function that calls it off. */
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
