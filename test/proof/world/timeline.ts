/** True time, and all that is still to happen in it. Nothing else in a world waits for anything. */
export class Timeline {
  /** Latest first. Those of one moment happen in the order in which they were added. */
  readonly #coming: { at: number; happen: () => void }[] = [];
  readonly #holds: Promise<unknown>[] = [];

  constructor(public now: number) {}

  at(time: number, happen: () => void): void {
    const coming = this.#coming;
    const at = Math.max(time, this.now);
    let index = coming.length;
    for (; index > 0 && coming[index - 1].at <= at; index--) coming[index] = coming[index - 1];
    coming[index] = { at, happen };
  }

  after(ms: number, happen: () => void): void {
    this.at(this.now + ms, happen);
  }

  /** Time stands still until something in the real world has happened. */
  hold(until: Promise<unknown>): void {
    this.#holds.push(until);
  }

  async pass(ms: number): Promise<void> {
    const end = this.now + ms;
    for (;;) {
      // From a promise's callback, the next tick comes only when every promise that can settle has.
      await new Promise(process.nextTick);
      if (this.#holds.length > 0) {
        await Promise.all(this.#holds.splice(0));
        continue;
      }
      if (!(this.#coming.at(-1)?.at <= end)) break;
      const { at, happen } = this.#coming.pop();
      this.now = at;
      happen();
    }
    this.now = end;
  }
}
