import type { TimeSource } from './time-source.js';

/** Calls `step` again and again, never twice at once. */
export class Loop {
  #turns: Promise<unknown> = Promise.resolve();
  #cancelSleep: (() => void) | undefined;
  #isWaking = false;
  #isStopped = false;

  constructor(
    readonly time: TimeSource,
    /** Gives how many ms to sleep, where Infinity is until the loop is woken. It must not reject. */
    readonly step: () => Promise<number>,
  ) {}

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** Takes a turn as soon as the one in hand is over, and goes on from there. */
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

  /** Has a turn follow once the work in hand is done, however often it is called until then. */
  wake(): void {
    if (this.#isWaking || this.#isStopped) return;
    this.#isWaking = true;
    this.time.soon(() => void this.start());
  }

  /** Does `work` while no turn is being taken. */
  between<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turns.then(work);
    this.#turns = result.catch(() => {});
    return result;
  }

  /** Resolves when the turn in hand is over. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#cancelSleep?.();
    await this.#turns;
  }
}
