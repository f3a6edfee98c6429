import type { TimeSource } from './time-source.js';

/** Calls `step` again and again, never twice at once. */
export class Loop {
  #turns: Promise<unknown> = Promise.resolve();
  #cancelSleep: (() => void) | undefined;
  #isWaking = false;
  #isStopped = false;

  constructor(
    readonly time: TimeSource,
    /** Returns how many ms to sleep, or Infinity to sleep until woken. It must not reject. */
    readonly step: () => Promise<number>,
  ) {}

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** Runs a step as soon as the current step is over, and keeps looping from there. */
  start(): Promise<void> {
    return this.between(async () => {
      this.#isWaking = false;
      this.#cancelSleep?.();
      if (this.#isStopped) return;
      const ms = await this.step();
      if (ms <= 0) this.wake();
      else if (ms < Number.POSITIVE_INFINITY && !this.#isStopped)
        this.#cancelSleep = this.time.after(Math.ceil(ms), () => void this.start());
    });
  }

  /** Schedules a step for the next turn of the event loop. Repeated calls until then give one step. */
  wake(): void {
    if (this.#isWaking || this.#isStopped) return;
    this.#isWaking = true;
    this.time.soon(() => void this.start());
  }

  /** Runs `work` between two steps. */
  between<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turns.then(work);
    this.#turns = result.catch(() => {});
    return result;
  }

  /** Resolves when the current step is over. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#cancelSleep?.();
    await this.#turns;
  }
}
