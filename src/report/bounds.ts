// Bounds what requests can take of the clock's thread, and of their caller's time.

import { setTimeout } from 'node:timers/promises';

/**
 * Has callers share one call of `work` while it is going. Its result is reused for four times as long
 * as it took, which caps the share of the thread that any number of callers can have.
 */
export function shared<T>(work: () => Promise<T>): () => Promise<T> {
  let result: Promise<T>;
  let goodUntil = 0;
  return () => {
    const began = performance.now();
    if (began < goodUntil) return result;
    goodUntil = Number.POSITIVE_INFINITY;
    result = work().finally(() => {
      const ended = performance.now();
      goodUntil = ended + Math.min(4 * (ended - began), 10_000);
    });
    return result;
  };
}

/** What `promise` gives, or nothing if it fails or takes longer than `ms`. */
export async function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  return Promise.race([promise, setTimeout(ms, undefined, { ref: false })]).catch(() => undefined);
}
