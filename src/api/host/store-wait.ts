import { setTimeout as sleep } from 'node:timers/promises';
import { asRefusal, StoreAway } from '../../store/trouble.js';
import { MINUTE, SECOND } from '../../time/units.js';
import type { Log } from '../../util/log.js';
import { exit } from './exit.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGQUIT'] as const;

/** A starting clock waits for an unreachable store, since a supervisor gives up on a clock that exits. */
export class StoreWait {
  #toldAt: number | undefined;

  constructor(readonly log: Log) {}

  /** Resolves when it is time to try again. Throws if waiting cannot fix the error. */
  async after(error: unknown): Promise<void> {
    const refusal = asRefusal(error);
    this.end();
    if (!(refusal instanceof StoreAway)) throw refusal;
    if (this.#toldAt === undefined || performance.now() - this.#toldAt >= MINUTE) {
      this.#toldAt = performance.now();
      this.log.write('error', `${refusal.message}. Waiting for it`);
    }
    // A container's first process ignores a signal that it does not handle.
    for (const signal of SIGNALS) process.on(signal, this.#stop);
    await sleep(SECOND);
  }

  /** Removes the signal handlers, so that the clock's own handlers can take over. */
  end(): void {
    for (const signal of SIGNALS) process.off(signal, this.#stop);
  }

  readonly #stop = (signal: string): void => {
    this.log.write('info', `Got ${signal}; stopping`);
    void exit(0);
  };
}
