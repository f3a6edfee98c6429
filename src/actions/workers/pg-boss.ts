import type { Broker, BrokerParts } from '../../run/execution/broker.js';
import type { Message } from '../../run/execution/message.js';
import { findUserPackage } from '../../util/user-package.js';

/** What versions 10 to 12 have in common. */
interface Boss {
  on(event: 'error', listener: (error: unknown) => void): unknown;
  start(): Promise<unknown>;
  stop(options: object): Promise<unknown>;
  getQueue(name: string): Promise<unknown>;
  createQueue(name: string, options: object): Promise<unknown>;
  insert(...args: [jobs: object[]] | [name: string, jobs: object[]]): Promise<unknown>;
  work(name: string, options: object, handler: (jobs: { data: Message }[]) => Promise<void>): Promise<string>;
  offWork(name: string): Promise<unknown>;
  notifyWorker(id: string): void;
}
type BossClass = new (options: object) => Boss;

/** Retries and timeouts are the clock's. A day is the longest that pg-boss lets a job be active. */
const POLICY = { retryLimit: 0, expireInSeconds: 86_399 };
/** The shortest that it allows. */
const POLLING = { pollingIntervalSeconds: 0.5, batchSize: 1 };

export function pgBossBroker({ url, folder, nameOf, trouble }: BrokerParts): Broker {
  const found = findUserPackage<BossClass & { PgBoss?: BossClass }>('pg-boss', {
    by: 'A postgres:// URL for workers',
    majors: [10, 12],
    install: Number.parseInt(process.versions.node, 10) < 22 ? 'pg-boss@10' : 'pg-boss',
    folder,
  });
  let started: Promise<Boss> | undefined;
  const forget = (error: unknown): never => {
    started = undefined;
    throw error;
  };
  const queues = new Map<string, Promise<Boss>>();

  // An instance whose start has failed cannot be started again, so each try has its own.
  const start = async () => {
    const module = found.load();
    const boss = new (module.PgBoss ?? module)({
      connectionString: url,
      application_name: 'clockwork-workers',
      schedule: false,
      max: 4,
    });
    boss.on('error', trouble);
    try {
      await boss.start();
      return boss;
    } catch (error) {
      void boss.stop({ graceful: false }).catch(() => {});
      throw error;
    }
  };
  const create = async (queue: string, others: Promise<unknown>) => {
    // Two queues that are made at once deadlock.
    await others;
    started ??= start().catch(forget);
    const boss = await started;
    if (!(await boss.getQueue(nameOf(queue)))) await boss.createQueue(nameOf(queue), POLICY);
    return boss;
  };
  const withQueue = async <T>(queue: string, use: (boss: Boss) => Promise<T>): Promise<T> => {
    const ready = queues.get(queue) ?? create(queue, Promise.allSettled([...queues.values()]));
    queues.set(queue, ready);
    try {
      return await use(await ready);
    } catch (error) {
      // Someone may have deleted it.
      queues.delete(queue);
      throw error;
    }
  };

  return {
    name: 'pg-boss',
    send(queue, messages, delay) {
      const name = nameOf(queue);
      const startAfter = delay === undefined ? undefined : new Date(Date.now() + delay).toISOString();
      const jobs = messages.map((data) => ({ name, data, startAfter, ...POLICY }));
      return withQueue(queue, async (boss) => {
        if (jobs.length > 0) await (found.major === 10 ? boss.insert(jobs) : boss.insert(name, jobs));
      });
    },
    work: (queue, concurrency, take) =>
      withQueue(queue, async (boss) => {
        for (let slot = 0; slot < concurrency; slot++) {
          const id: string = await boss.work(nameOf(queue), POLLING, async (jobs) => {
            await Promise.all(jobs.map(({ data }) => take(data)));
            // Otherwise it would rest for its polling interval, whatever is waiting.
            boss.notifyWorker(id);
          });
        }
        return () => void boss.offWork(nameOf(queue)).catch(trouble);
      }),
    async close() {
      await (await started?.catch(() => undefined))?.stop({ graceful: false, wait: false });
    },
  };
}
