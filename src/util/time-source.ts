import { setImmediate } from 'node:timers';

/** Where the clock gets the time, so that tests can supply their own. */
export interface TimeSource {
  /** The machine's clock, which may be stepped. */
  now(): number;
  /** Milliseconds that only ever go forward. */
  elapsed(): number;
  /** Calls `callback` after `ms`, and returns a cancel function. A `background` wait lets Node exit. */
  after(ms: number, callback: () => void, background?: boolean): () => void;
  /** Calls `callback` in the next turn of the event loop. */
  soon(callback: () => void): void;
}

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

export const systemTime: TimeSource = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(ms, callback, background = false) {
    let timer: NodeJS.Timeout;
    const wait = (left: number) => {
      timer = setTimeout(
        left > LONGEST_TIMER ? () => wait(left - LONGEST_TIMER) : callback,
        Math.min(left, LONGEST_TIMER),
      );
      if (background) timer.unref();
    };
    wait(Math.max(0, ms));
    return () => clearTimeout(timer);
  },
  soon: (callback) => void setImmediate(callback),
};

/** The system's time, except that `set` shifts `now`, for ticks at a time that the caller gives. */
export function settableTime(): TimeSource & { set(time?: number): void } {
  let offset = 0;
  return {
    ...systemTime,
    now: () => Date.now() + offset,
    set(time) {
      offset = time === undefined ? 0 : time - Date.now();
    },
  };
}

/**
 * Settles as `promise` does or, after `ms`, as `late` does. Without `late`, it resolves to undefined if
 * `promise` is late or rejects.
 */
export function within<T>(time: TimeSource, ms: number, promise: PromiseLike<T>): Promise<T | undefined>;
export function within<T>(
  time: TimeSource,
  ms: number,
  promise: PromiseLike<T>,
  late: () => Promise<T>,
): Promise<T>;
export function within<T>(time: TimeSource, ms: number, promise: PromiseLike<T>, late?: () => Promise<T>) {
  return new Promise<T | undefined>((resolve, reject) => {
    const cancel = time.after(ms, () => (late ? late().then(resolve, reject) : resolve(undefined)));
    Promise.resolve(promise)
      .then(resolve, late ? reject : () => resolve(undefined))
      .finally(cancel);
  });
}

/** Resolves when the machine's clock reaches `moment`. Setting the clock back does not extend the wait. */
export async function reached(time: TimeSource, moment: number): Promise<void> {
  const latest = time.elapsed() + (moment - time.now()) + 2;
  while (time.now() < moment && time.elapsed() < latest) {
    await new Promise<void>((resolve) => time.after(moment - time.now(), resolve));
  }
}
