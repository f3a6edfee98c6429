// When no clock is running, a command that needs one becomes the leader, and runs only requested runs.
import { hasClock, isClockWaiting } from '../api/asking/backfills.js';
import { Signals } from '../api/host/signals.js';
import { Session } from '../api/session.js';
import type { RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';
import { SECOND } from '../time/units.js';
import { quote } from '../util/text.js';
import { systemTime } from '../util/time-source.js';
import type { Reached } from './store-alone.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export class StandIn {
  /** This process as a clock, while it leads. */
  session: Session | undefined;
  /** Returns the command's runs that are still pending, as after a clock has stopped. */
  pending: () => Promise<RunRecord[]> = async () => [];
  readonly #stop = new AbortController();
  readonly #abort = () => this.#stop.abort();
  #signals: Signals | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClean = true;

  constructor(
    readonly clock: Reached,
    readonly store: Store,
  ) {
    for (const signal of SIGNALS) process.on(signal, this.#abort);
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Makes sure that some process leads. */
  readonly withoutClock = async (): Promise<boolean> => {
    const { declarations, log, isLoaded } = this.clock;
    const { store } = this;
    if (this.session || this.signal.aborted || (await hasClock(store))) return true;
    if (!isLoaded)
      throw new Error(
        `The clock ${quote(declarations.config.name)} is not running. Name the clock file to run this here.`,
      );
    const session = await Session.open(
      { declarations, log, time: systemTime, role: 'trigger' },
      store.lasts ? {} : { store },
    );
    if (!(await session.process.election.campaign())) return session.close().then(() => true);
    this.session = session;
    this.#signals = new Signals(session);
    void this.#signals.asked.then(this.#abort);
    await session.process.election.lead();
    await store.runs.tell(await this.pending());
    // If a real clock is standing by, the command hands it the lease and the remaining work.
    this.#timer = setInterval(
      () =>
        void isClockWaiting(store).then(
          (is) => (is ? this.#stepDown() : undefined),
          () => {},
        ),
      SECOND,
    );
    return true;
  };

  /** Waits for this process's runs and their followers. Returns false if any run was cut short. */
  async close(): Promise<boolean> {
    if (this.session) await Promise.race([this.session.process.election.settled(), this.#signals?.asked]);
    await this.#stepDown();
    for (const signal of SIGNALS) process.off(signal, this.#abort);
    return this.#isClean;
  }

  async #stepDown(): Promise<void> {
    const signals = this.#signals;
    clearInterval(this.#timer);
    if (signals && (await signals.status()) !== 0) this.#isClean = false;
    signals?.remove();
    if (signals === this.#signals) this.session = this.#signals = undefined;
  }
}
