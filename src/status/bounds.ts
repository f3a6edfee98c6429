// Bounds what requests can take of the clock's thread, and of their caller's time.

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

/** Each step gives how the work stands, and the last gives its result. */
export type Steps<T> = AsyncGenerator<T, T>;

/** While `isPartial`, the work is still going on, and has never been finished. */
export interface Gradual<T> {
  value: T;
  isPartial: boolean;
}

/** Work of many steps may take a tenth of the time. */
const REUSED_FOR = 9;

/**
 * For work that grows with the store. A caller waits for one step at most. If that finishes it, the result is fresh. Otherwise
 * the rest is done in the background, with a `rest` before each step, and callers get the last whole result.
 */
export function gradual<T>(work: () => Steps<T>, rest: () => Promise<void>): () => Promise<Gradual<T>> {
  let latest: Gradual<T> | undefined;
  let goodUntil = 0;
  const take = ({ value, done }: IteratorResult<T, T>): Gradual<T> => {
    if (done || !latest || latest.isPartial) latest = { value, isPartial: !done };
    return latest;
  };
  const finish = async (steps: Steps<T>) => {
    const began = performance.now();
    goodUntil = Number.POSITIVE_INFINITY;
    try {
      for (let isDone = false; !isDone; ) {
        await rest();
        const step = await steps.next();
        take(step);
        isDone = step.done === true;
      }
      goodUntil = performance.now() + REUSED_FOR * (performance.now() - began);
    } catch {
      // The next caller meets the trouble, if it lasts.
      goodUntil = 0;
    }
  };
  let beginning: Promise<Gradual<T>> | undefined;
  const begin = async () => {
    const steps = work();
    const step = await steps.next();
    // A whole result of one step is fresh only once, and says nothing of work that has grown since.
    if (goodUntil === 0) latest = undefined;
    if (step.done) goodUntil = 0;
    else void finish(steps);
    return take(step);
  };
  return async () => {
    if (latest && performance.now() < goodUntil) return latest;
    beginning ??= begin().finally(() => {
      beginning = undefined;
    });
    return beginning;
  };
}

export async function whole<T>(steps: Steps<T>): Promise<T> {
  for (;;) {
    const { value, done } = await steps.next();
    if (done) return value;
  }
}
