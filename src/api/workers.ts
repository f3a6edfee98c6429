// The code for running jobs on workers, for both the clock and a worker. It is loaded only with workers.

import { brokerFor } from '../actions/workers/brokers.js';
import type { Context } from '../clock/context.js';
import * as say from '../clock/wording.js';
import type { WatchedBroker } from '../run/execution/broker.js';
import { type Broker, DEFAULT_QUEUE } from '../run/execution/broker.js';
import { MINUTE, SECOND } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import type { Service } from '../util/service.js';
import { within } from '../util/time-source.js';

export { Worker } from '../clock/worker.js';

/** A process's connection to the broker. Its errors are logged at most once a minute. */
export class WorkerLink implements WatchedBroker, Service {
  readonly send: Broker['send'];
  readonly work: Broker['work'];
  readonly #broker: Broker;
  #toldAt = Number.NEGATIVE_INFINITY;

  constructor(readonly context: Context) {
    const { store, declarations, application } = context;
    if (!store.lasts) {
      throw new UsageError(
        'Workers cannot reach a store in memory. Set the store to a postgres:// URL, or on one machine to a file.',
      );
    }
    const broker = brokerFor(declarations, application, {
      trouble: (error) => this.trouble(error),
    });
    this.#broker = broker;
    this.send = broker.send.bind(broker);
    this.work = broker.work.bind(broker);
  }

  /** An empty send opens the connection, which the first run would otherwise wait for. */
  start(): void {
    const { work, config, health } = this.context;
    if (work || health.phase === 'stopping') return;
    this.send(config.queue ?? DEFAULT_QUEUE, []).catch((error: unknown) => this.trouble(error));
  }

  stop(): Promise<void> {
    return within(this.context.time, SECOND, this.#broker.close());
  }

  trouble(error: unknown): void {
    const { time, log, health } = this.context;
    if (health.phase === 'stopping' || time.elapsed() - this.#toldAt < MINUTE) return;
    this.#toldAt = time.elapsed();
    say.brokerAway(log, this.#broker.name, error);
  }
}
