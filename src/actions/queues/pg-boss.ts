import { createHash } from 'node:crypto';
import type { Action } from '../../define/public-types.js';
import { codeOf, messageOf, UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { findIfThere } from '../../util/user-package.js';
import { hasMethods, kindOf, type QueueOptions, readQueueOptions } from './arguments.js';
import { findBoss, stopBoss } from './boss-at.js';
import { queueAction, type Send } from './broker.js';

/** The part of a `PgBoss` that `pgBoss()` uses. */
export interface Boss {
  start(): Promise<unknown>;
  send(name: string, data: object, options: { id: string }): Promise<string | null>;
  /** `includeArchive` is for version 10. `db` lets TypeScript match the options of later versions. */
  getJobById(name: string, id: string, options: { includeArchive: boolean; db?: never }): Promise<unknown>;
  getQueue(name: string): Promise<unknown>;
  createQueue(name: string): Promise<unknown>;
  getDb(): { executeSql(text: string, values: unknown[]): Promise<unknown> };
  on(event: 'error', listener: (error: Error) => void): unknown;
}

export interface PgBossOptions extends QueueOptions {
  /** The queue for every run. Default: a queue for each job, with the job's name. */
  queue?: string;
  /** With a URL: the schema that the application's pg-boss uses. Default: `'pgboss'`. */
  schema?: string;
}

/** Queue names for version 10, which reads a name as `bytea`, where a backslash starts an escape. */
const LOOSE_NAMES = {
  pattern: /^(?=.*[\w-])[^\\]*$/s,
  rule: 'needs an ASCII letter or digit, and no backslash',
};
/** Queue names for version 12. Version 11 needs the same rule, as it puts names in SQL unescaped. */
const STRICT_NAMES = { pattern: /^[\w./-]+$/, rule: 'takes only ASCII letters, digits and any of _-./' };

const DEADLOCK = '40P01';

const starts = new WeakMap<Boss, Promise<unknown>>();
const creations = new WeakMap<Boss, Promise<unknown>>();

/**
 * An action that sends each run to pg-boss, only once however often the run is attempted. It creates a
 * missing queue. Given a `postgres://` URL, it connects as the store does, and leaves upkeep to your own
 * pg-boss. Given an instance, it starts the instance at the first run if need be, and you must stop it.
 */
export function pgBoss(boss: Boss | string, options: PgBossOptions = {}): Action {
  if (typeof boss === 'string') return pgBossAt(boss, options);
  findIfThere('pg-boss', { by: 'pgBoss()', majors: [10, 12] });
  if (!hasMethods(boss, ['start', 'send', 'getJobById', 'getQueue', 'createQueue', 'getDb', 'on'])) {
    throw new UsageError(
      `pgBoss() was given ${kindOf(boss)}, not an instance of pg-boss 10, 11 or 12. Write pgBoss(new PgBoss(url)), or pgBoss(url).`,
    );
  }
  const { queue, timeout } = readQueueOptions<{ queue: string }>(
    options,
    { queue: (name) => readQueue(namesOf(boss), name) },
    'pgBoss()',
  );
  // With no listener, a lost idle connection would be an uncaught exception, and would stop the clock.
  boss.on('error', () => {});

  return queueAction({
    name: 'pg-boss',
    timeout,
    async connect(released) {
      await reach(boss);
      released.throwIfAborted();
      await start(boss);
      return sender(boss, queue);
    },
  });
}

function pgBossAt(url: string, options: PgBossOptions): Action {
  if (!/^\s*postgres(ql)?:\/\//i.test(url))
    throw new UsageError(
      'pgBoss() was given text that is not a URL of PostgreSQL. Write it like "postgres://user:password@host/database".',
    );
  const found = findBoss('pgBoss()');
  const readers = {
    queue: (name: unknown) => readQueue(found.major === 10 ? LOOSE_NAMES : STRICT_NAMES, name),
    schema: readSchema,
  };
  const { queue, schema = 'pgboss', timeout } = readQueueOptions(options, readers, 'pgBoss()');
  return queueAction({
    name: 'pg-boss',
    timeout,
    async connect(released, report) {
      const { Connections } = await import('../../store/postgres/connections.js');
      released.throwIfAborted();
      const connections = new Connections(url);
      released.addEventListener('abort', () => connections.close());
      const boss = await found.start(connections, { name: schema, isOurs: false }, report);
      if (released.aborted) stopBoss(boss);
      released.addEventListener('abort', () => stopBoss(boss));
      return sender(boss as unknown as Boss, queue);
    },
  });
}

function readSchema(value: unknown): string {
  if (typeof value === 'string' && /^[a-z_]\w{0,49}$/i.test(value)) return value;
  throw new UsageError(
    `schema ${quote(value)} is not a name for pg-boss. Write up to 50 ASCII letters, digits and underscores.`,
  );
}

function namesOf(boss: Boss): typeof LOOSE_NAMES {
  return hasMethods(boss, ['getQueueStats']) ? STRICT_NAMES : LOOSE_NAMES;
}

function readQueue({ pattern, rule }: typeof LOOSE_NAMES, value: unknown): string {
  if (typeof value === 'string' && pattern.test(value)) return value;
  throw new UsageError(
    `queue ${quote(value)} is not a name for pg-boss, which ${rule}. Write it like "mail".`,
  );
}

/** Tests the connection first: after one failed `start()`, pg-boss 10 and 11 never make their tables. */
async function reach(boss: Boss): Promise<void> {
  const db: ReturnType<Boss['getDb']> & { isOurs?: true; _pgbdb?: true; opened?: boolean; open?(): unknown } =
    boss.getDb();
  if (!db.isOurs && !db._pgbdb) return;
  if (!db.opened) await db.open?.();
  await db.executeSql('SELECT 1', []);
}

/** Before version 12, a second `start()` returns without waiting for the first. */
function start(boss: Boss): Promise<unknown> {
  const starting = starts.get(boss) ?? boss.start().finally(() => starts.delete(boss));
  starts.set(boss, starting);
  return starting;
}

function sender(boss: Boss, queue: string | undefined): Send {
  const deliver: Send = async (message, signal, log) => {
    const name = queue ?? message.job;
    const { pattern, rule } = namesOf(boss);
    if (!pattern.test(name)) {
      throw new Error(
        `${quote(name)} cannot name a queue, which ${rule}. Write pgBoss(boss, { queue: 'name' }).`,
      );
    }
    const id = uuidOf(message.runId);
    const exists = () => boss.getJobById(name, id, { includeArchive: true });
    const send = () => {
      signal.throwIfAborted();
      return boss.send(name, message, { id });
    };
    const create = async () => {
      if (await boss.getQueue(name)) return;
      await boss.createQueue(name);
      log.info(`Created the pg-boss queue ${quote(name)}`);
    };

    // In version 10 the primary key stops a second copy only until the first is archived.
    if (await (async () => (await exists()) || send())().catch(unlessQueueIsMissing)) return;

    // `send` returns null for a duplicate, a job dropped by the queue's policy and, in 10, a missing queue.
    // Queues are made one at a time, because two at once deadlock.
    const creating = Promise.resolve(creations.get(boss)).then(create, create);
    creations.set(boss, creating);
    await creating;
    if ((await send()) || (await exists())) return;
    throw new Error(`the policy of the queue ${quote(name)} dropped the job, since another is waiting`);
  };
  // If another process makes a queue at the same time, PostgreSQL ends one with a deadlock, so try again.
  return (...parts) =>
    deliver(...parts).catch((error: unknown) => {
      if (codeOf(error) !== DEADLOCK) throw error;
      return deliver(...parts);
    });
}

/** Ignores the error of a missing queue. In version 11, a queue just deleted gives a foreign key error. */
function unlessQueueIsMissing(error: unknown): undefined {
  if (!/^Queue .* does not exist$|"q_fkey"/s.test(messageOf(error))) throw error;
}

/** Makes a version 8 UUID from the SHA-256 of the run id, since a job's id must be a UUID. */
function uuidOf(runId: string): string {
  const hex = createHash('sha256').update(runId).digest('hex');
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
}
