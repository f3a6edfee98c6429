import type { Timeline } from './timeline.js';

/** The event loop of one process, which can be blocked, frozen and killed. It is the product's source of time. */
export class Thread {
  endedAt = Number.POSITIVE_INFINITY;
  /** An action that blocks moves its own process ahead to here, and the rest of the world catches up. */
  blockedUntil = 0;
  frozenUntil = 0;
  /** Each spell in which it could do nothing. */
  readonly stalls: [from: number, until: number][] = [];
  /** The latest time that its machine's clock has shown it. */
  latestReading = 0;

  constructor(
    readonly timeline: Timeline,
    readonly machine: { offset: number },
  ) {}

  get isAlive(): boolean {
    return this.endedAt > this.timeline.now;
  }

  elapsed(): number {
    return Math.max(this.timeline.now, this.blockedUntil);
  }

  now(): number {
    const reading = this.elapsed() + this.machine.offset;
    this.latestReading = Math.max(this.latestReading, reading);
    return reading;
  }

  after(ms: number, callback: () => void): () => void {
    let isWanted = true;
    this.at(this.elapsed() + Math.max(1, Math.ceil(ms)), () => isWanted && callback());
    return () => {
      isWanted = false;
    };
  }

  soon(callback: () => void): void {
    this.at(this.elapsed(), callback);
  }

  /** Calls `callback` at `time`, or as soon after it as the thread can. */
  at(time: number, callback: () => void): void {
    this.timeline.at(time, () => {
      const free = Math.max(this.blockedUntil, this.frozenUntil);
      if (free > this.timeline.now) this.at(free, callback);
      else if (this.isAlive) callback();
    });
  }

  block(ms: number): void {
    this.stalls.push([this.elapsed(), this.elapsed() + ms]);
    this.blockedUntil = this.elapsed() + ms;
  }

  freeze(ms: number): void {
    this.stalls.push([this.elapsed(), this.elapsed() + ms]);
    this.frozenUntil = Math.max(this.frozenUntil, this.elapsed() + ms);
  }

  end(): void {
    this.endedAt = Math.min(this.endedAt, this.elapsed());
  }
}
