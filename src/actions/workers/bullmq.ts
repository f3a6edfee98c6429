import type { Broker, BrokerParts } from '../../run/execution/broker.js';
import type { Message } from '../../run/execution/message.js';
import { findUserPackage } from '../../util/user-package.js';

type Bullmq = typeof import('bullmq');
type Ioredis = typeof import('ioredis');

/** History is in the store, so Redis keeps nothing of a message once it has been taken. */
const FORGET = { removeOnComplete: true, removeOnFail: true };
const ORDERS_AT_ONCE = 100;

export function bullmqBroker({ url, folder, nameOf, trouble }: BrokerParts): Broker {
  const need = { by: 'A redis:// URL for workers', install: 'bullmq ioredis', folder };
  const bullmq = findUserPackage<Bullmq>('bullmq', { ...need, majors: [5, 6], oldestMinor: 18 });
  const ioredis = findUserPackage<Ioredis>('ioredis', need);
  const queues = new Map<string, import('bullmq').Queue>();
  const closers: (() => unknown)[] = [];

  const connect = (options: object) => {
    const client = new (ioredis.load().Redis)(url, {
      retryStrategy: (tries) => Math.min(100 * tries, 1000),
      ...options,
    });
    client.on('error', trouble);
    closers.push(() => client.disconnect());
    return client;
  };
  let sender: ReturnType<typeof connect> | undefined;
  const queueNamed = (name: string) => {
    // With no offline queue a send fails at once, where it would otherwise pile up until Redis is back.
    sender ??= connect({ enableOfflineQueue: false, maxRetriesPerRequest: 1 });
    const options = { connection: sender, streams: { events: { maxLen: 10 } } };
    const queue = queues.get(name) ?? new (bullmq.load().Queue)(nameOf(name), options).on('error', trouble);
    queues.set(name, queue);
    return queue;
  };

  return {
    name: 'Redis',
    async send(name, messages, delay) {
      const queue = queueNamed(name);
      if (sender?.status === 'reconnecting') throw new Error('it is out of reach');
      // In lots, so that workers can begin on the first while the rest are on their way.
      for (let from = 0; from < messages.length; from += ORDERS_AT_ONCE) {
        const lot = messages.slice(from, from + ORDERS_AT_ONCE);
        await queue.addBulk(lot.map((data) => ({ name: data.job, data, opts: { ...FORGET, delay } })));
      }
    },
    async work(name, concurrency, take) {
      const connection = connect({ maxRetriesPerRequest: null });
      const worker = new (bullmq.load().Worker)<Message>(nameOf(name), ({ data }) => take(data), {
        connection,
        concurrency,
      });
      // A message that Redis has lost, or given to another, is no trouble: the store knows whose the attempt is.
      worker.on('error', (error) => /lock|Missing key/i.test(error.message) || trouble(error));
      closers.unshift(() => void worker.close(true).catch(() => {}));
      return () => void worker.close().catch(() => {});
    },
    async close() {
      for (const close of closers) close();
    },
  };
}
