import type { Around, Run } from '../../define/public-types.js';

/** What `next()` gives. It notes whether anyone waits for it, so that a forgotten `await` hides no failure. */
class Inner extends Promise<unknown> {
  isHeeded = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A, B>(
    fulfilled?: ((value: unknown) => A | PromiseLike<A>) | null,
    rejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isHeeded = true;
    return super.then(fulfilled, rejected);
  }
}

/** Calls `act` inside the wrappers, the first outermost. It never settles while the action is still going. */
export async function wrapped(arounds: readonly Around[], run: Run, act: () => unknown): Promise<unknown> {
  const [around, ...others] = arounds;
  if (!around) return act();
  const calls = new Map<Inner, Promise<unknown>>();
  const next = () => {
    const going = wrapped(others, run, act);
    const inner = new Inner((resolve, reject) => going.then(resolve, reject));
    // Marked as handled without calling the override, since the rejection is passed on below.
    Promise.prototype.then.call(inner, undefined, () => {});
    calls.set(inner, going);
    return inner;
  };
  let result: unknown;
  try {
    result = await around(run, next);
  } finally {
    await Promise.allSettled(calls.values());
  }
  for (const [inner, going] of calls) if (!inner.isHeeded) await going;
  return result;
}
