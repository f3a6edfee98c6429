// Limits how much of the clock's thread requests can use, and how long their callers wait.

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

/** Work done in steps. Each step yields the result so far, and the last step returns the full result. */
export type Steps<T> = AsyncGenerator<T, T>;

/** A result of gradual work. `isPartial` is true until the work has finished for the first time. */
export interface Gradual<T> {
  value: T;
  isPartial: boolean;
}

/** A result is reused for nine times as long as it took, so the work takes at most a tenth of the time. */
const REUSED_FOR = 9;

/**
 * For work that grows with the store. A caller waits for one step at most. If more steps are needed, they run
 * in the background, with a `rest` before each, and callers get the last complete result.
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
      // If the error persists, the next caller gets it.
      goodUntil = 0;
    }
  };
  let beginning: Promise<Gradual<T>> | undefined;
  const begin = async () => {
    const steps = work();
    const step = await steps.next();
    // A result that took one step is not reused, since the work may have grown since then.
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
