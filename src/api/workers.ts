// A session's part in running jobs on workers: as the clock that sends, or as a worker that takes.
import { brokerFor } from '../actions/workers/brokers.js';
import type { Engine } from '../clock/engine.js';
import { Dispatcher } from '../clock/leader/dispatcher.js';
import * as say from '../clock/wording.js';
import { Worker } from '../clock/worker.js';
import { type Broker, DEFAULT_QUEUE } from '../run/execution/broker.js';
import { MINUTE, SECOND } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import { within } from '../util/time-source.js';

export class Crew {
  readonly #broker: Broker;
  readonly #worker: Worker | undefined;
  #toldAt = Number.NEGATIVE_INFINITY;
  #isHalted = false;

  constructor(readonly engine: Engine) {
    const { store, registry, runner, peers, time, log, application, work } = engine;
    if (!store.lasts) {
      throw new UsageError(
        'Workers cannot reach a store in memory. Set the store to a postgres:// URL, or on one machine to a file.',
      );
    }
    this.#broker = brokerFor(registry.declarations, application, (error) => this.#trouble(error));
    if (work) this.#worker = new Worker(engine, this.#broker, work.queue);
    else runner.dispatch = new Dispatcher(this.#broker, peers, time, log, (error) => this.#trouble(error));
  }

  /** A broker that is away is waited for, in the background. */
  async start(): Promise<void> {
    const { work, time } = this.engine;
    if (this.#isHalted) return;
    try {
      // Sending nothing makes the connection, which the first run would otherwise wait for.
      await (work
        ? this.#worker?.start(work.concurrency)
        : this.#broker.send(this.engine.config.queue ?? DEFAULT_QUEUE, []));
    } catch (error) {
      this.#trouble(error);
      if (work) time.after(SECOND, () => void this.start());
    }
  }

  async halt(): Promise<void> {
    this.#isHalted = true;
    await this.#worker?.stop();
  }

  close(): Promise<void> {
    this.#isHalted = true;
    return within(this.engine.time, SECOND, this.#broker.close());
  }

  #trouble(error: unknown): void {
    const { time, log } = this.engine;
    if (this.#isHalted || time.elapsed() - this.#toldAt < MINUTE) return;
    this.#toldAt = time.elapsed();
    say.brokerAway(log, this.#broker.name, error);
  }
}
