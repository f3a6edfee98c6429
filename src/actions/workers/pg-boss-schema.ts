import type { Message } from '../../run/execution/message.js';
import type { Connections } from '../../store/postgres/connections.js';
import { lazy } from '../../util/lazy.js';
import { type findBoss, type OwnBoss, stopBoss } from '../queues/boss-at.js';

/** The clock handles retries and timeouts. A message is active only from its fetch to its deletion. */
const POLICY = { retryLimit: 0, expireInSeconds: 86_399 };

/** The clock's queues in a pg-boss schema of its own. */
export class BossQueues {
  readonly #boss: () => Promise<OwnBoss>;
  readonly #queues = new Map<string, Promise<OwnBoss>>();
  #started: OwnBoss | undefined;
  #isClosed = false;

  constructor(
    readonly found: ReturnType<typeof findBoss>,
    readonly connections: Connections,
    schema: string,
    trouble: (error: unknown) => void,
  ) {
    this.#boss = lazy(async () => {
      const sql = `SELECT to_regnamespace($1) IS NOT NULL OR has_database_privilege(current_database(), 'CREATE') AS may`;
      if (!(await connections.query(sql, [schema])).rows[0].may)
        throw new Error(
          `its role may not create the schema ${schema}. Have the database's owner GRANT CREATE on it to this role`,
        );
      this.#started = await found.start(connections, { name: schema, isOurs: true }, trouble);
      if (this.#isClosed) this.close();
      return this.#started;
    });
  }

  send(name: string, messages: Message[], delay: number | undefined): Promise<void> {
    const startAfter = delay === undefined ? undefined : new Date(Date.now() + delay).toISOString();
    const jobs = messages.map((data) => ({ name, data, startAfter, ...POLICY }));
    return this.#withQueue(name, async (boss) => {
      if (jobs.length > 0) await (this.found.major === 10 ? boss.insert(jobs) : boss.insert(name, jobs));
    });
  }

  /** Takes up to `most` messages and deletes them. The store has the history; a lost message is resent. */
  take(name: string, most: number): Promise<Message[]> {
    return this.#withQueue(name, async (boss) => {
      // Versions 10 and 11 give no jobs, and no error, when the query fails.
      let query: Promise<unknown> | undefined;
      const executeSql = (text: string, values?: unknown[]) => {
        query = this.connections.query(text, values);
        return query;
      };
      const jobs = await boss.fetch<Message>(name, { batchSize: most, db: { executeSql } });
      await query;
      // If the deletion fails, pg-boss's upkeep removes the messages later.
      if (jobs.length > 0)
        boss
          .deleteJob(
            name,
            jobs.map(({ id }) => id),
          )
          .catch(() => {});
      return jobs.map(({ data }) => data);
    });
  }

  close(): void {
    this.#isClosed = true;
    if (this.#started) stopBoss(this.#started);
  }

  async #withQueue<T>(name: string, use: (boss: OwnBoss) => Promise<T>): Promise<T> {
    const ready = this.#queues.get(name) ?? this.#create(name, Promise.allSettled(this.#queues.values()));
    this.#queues.set(name, ready);
    try {
      return await use(await ready);
    } catch (error) {
      // Someone may have deleted the queue, so the next call checks it again.
      this.#queues.delete(name);
      throw error;
    }
  }

  async #create(name: string, others: Promise<unknown>): Promise<OwnBoss> {
    // Two queues that are made at once deadlock.
    await others;
    const boss = await this.#boss();
    if (!(await boss.getQueue(name))) await boss.createQueue(name, POLICY);
    return boss;
  }
}
