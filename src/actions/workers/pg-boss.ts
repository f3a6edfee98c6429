// pg-boss as the broker, in a schema of our own, so that its upkeep never reaches the application's jobs.
import type { Broker, BrokerParts } from '../../run/execution/broker.js';
import { NEVER, SECOND } from '../../time/units.js';
import { lazy } from '../../util/lazy.js';
import { Loop } from '../../util/loop.js';
import { systemTime } from '../../util/time-source.js';
import { findBoss } from '../queues/boss-at.js';
import { BossQueues } from './pg-boss-schema.js';

const POLL = 250;

export function pgBossBroker({ url, folder, nameOf, trouble }: BrokerParts): Broker {
  const found = findBoss('A postgres:// URL for workers', folder);
  // Each major version has its own schema, since pg-boss cannot migrate between all of them.
  const schema = `clockwork_pgboss${found.major}`;
  const closers: (() => unknown)[] = [];
  let isClosed = false;

  const open = lazy(async () => {
    const { Connections } = await import('../../store/postgres/connections.js');
    if (isClosed) throw new Error('it has been closed');
    const connections = new Connections(url);
    const queues = new BossQueues(found, connections, schema, trouble);
    closers.push(
      () => queues.close(),
      () => connections.close(),
    );
    return queues;
  });

  return {
    name: 'pg-boss',
    async send(queue, messages, delay) {
      await (await open()).send(nameOf(queue), messages, delay);
    },
    async work(queue, concurrency, take) {
      let going = 0;
      const fetch = async (from: BossQueues) => {
        const messages = going < concurrency ? await from.take(nameOf(queue), concurrency - going) : [];
        going += messages.length;
        for (const message of messages) {
          void take(message)
            .catch(trouble)
            .then(() => {
              going--;
              loop.wake();
            });
        }
      };
      const loop: Loop = new Loop(systemTime, async () => {
        try {
          await fetch(await open());
          return going < concurrency ? POLL : NEVER;
        } catch (error) {
          trouble(error);
          return SECOND;
        }
      });
      loop.wake();
      closers.unshift(() => void loop.stop());
      return () => void loop.stop();
    },
    async close() {
      isClosed = true;
      for (const close of closers) close();
    },
  };
}
