import type { Cluster, Redis, RedisOptions } from 'ioredis';
import type { Broker, BrokerParts } from '../../run/execution/broker.js';
import type { Message } from '../../run/execution/message.js';
import { chunks } from '../../util/collections/queue.js';
import { lazy } from '../../util/lazy.js';
import { findUserPackage } from '../../util/user-package.js';
import { redisAt } from './redis.js';

type Bullmq = typeof import('bullmq');
type Ioredis = typeof import('ioredis');

/** History is in the store, so Redis keeps nothing of a message once it has been taken. */
const FORGET = { removeOnComplete: true, removeOnFail: true };
/** The version check would warn about eviction, which is harmless here: a lost message is sent again. */
const QUIET = { skipVersionCheck: true };
/** A short wait for messages detects a dead connection soon. By default BullMQ rests 15 s after an error. */
const PACE = { drainDelay: 1, runRetryDelay: 500 };
const MESSAGES_AT_ONCE = 100;

export function bullmqBroker({ url, folder, nameOf, trouble }: BrokerParts): Broker {
  const need = { by: 'A redis:// URL for workers', install: 'bullmq ioredis', folder };
  const bullmq = findUserPackage<Bullmq>('bullmq', { ...need, majors: [5, 6], oldestMinor: 18 });
  const ioredis = findUserPackage<Ioredis>('ioredis', need);
  const server = lazy(redisAt(url, ioredis.load, trouble));
  const queues = new Map<string, import('bullmq').Queue>();
  const closers: (() => unknown)[] = [];
  let sender: Redis | Cluster | undefined;
  let isClosed = false;

  const reach = async (queue: string) => {
    const { isSharded, connect } = await server();
    if (isClosed) throw new Error('it has been closed');
    return {
      name: isSharded ? `{${nameOf(queue)}}` : nameOf(queue),
      connect(options: RedisOptions) {
        const client = connect(options);
        closers.push(() => client.disconnect());
        return client;
      },
    };
  };

  return {
    name: 'Redis',
    async send(queueName, messages, delay) {
      const { name, connect } = await reach(queueName);
      // With no offline queue a send fails at once, where it would otherwise pile up until Redis is back.
      sender ??= connect({ enableOfflineQueue: false, maxRetriesPerRequest: 1 });
      const options = { ...QUIET, connection: sender, streams: { events: { maxLen: 10 } } };
      const queue = queues.get(name) ?? new (bullmq.load().Queue)(name, options).on('error', trouble);
      queues.set(name, queue);
      if (sender.status === 'reconnecting') throw new Error('it is out of reach');
      // Messages are sent in batches, so that workers can begin before the last batch arrives.
      for (const lot of chunks(messages, MESSAGES_AT_ONCE))
        await queue.addBulk(lot.map((data) => ({ name: data.job, data, opts: { ...FORGET, delay } })));
    },
    async work(queueName, concurrency, take) {
      const { name, connect } = await reach(queueName);
      const connection = connect({ maxRetriesPerRequest: null });
      const worker = new (bullmq.load().Worker)<Message>(name, ({ data }) => take(data), {
        ...QUIET,
        ...PACE,
        connection,
        concurrency,
      });
      // Ignores errors about lost or reassigned messages, since the store records who has each attempt.
      worker.on('error', (error) => /\block|Missing key/i.test(error.message) || trouble(error));
      closers.unshift(() => void worker.close(true).catch(() => {}));
      return () => void worker.close().catch(() => {});
    },
    async close() {
      isClosed = true;
      for (const close of closers) close();
    },
  };
}
