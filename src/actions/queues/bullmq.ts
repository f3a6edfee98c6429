import type { Action } from '../../define/public-types.js';
import { type Period, parseDuration } from '../../time/period.js';
import { DAY } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { findIfThere } from '../../util/user-package.js';
import { hasMethods, kindOf, type QueueOptions, readQueueOptions } from './arguments.js';
import { queueAction } from './broker.js';
import type { QueueMessage } from './message.js';

const VERSIONS = { by: 'bullmq()', majors: [5, 6], oldestMinor: 18 } as const;

/** The part of BullMQ's `Queue` that `bullmq()` uses. */
export interface BullmqQueue {
  add(
    name: string,
    data: QueueMessage,
    options: { jobId: string; deduplication: { id: string; ttl: number } },
  ): Promise<unknown>;
  waitUntilReady(): Promise<unknown>;
  close(): Promise<unknown>;
  disconnect(): Promise<unknown>;
  on(event: 'error', listener: (error: Error) => void): unknown;
  off(event: 'error', listener: (error: Error) => void): unknown;
}

/** The options of `bullmq()`. */
export interface BullmqOptions extends QueueOptions {
  /** How long Redis remembers a run whose job has been removed, at one small key each. Default: `'1 day'`. */
  deduplicateFor?: Period;
}

/**
 * An action that adds each run to a BullMQ queue, as a job with the run's name, and only once however often
 * it is attempted. Given a function that makes a new `Queue`, it connects when a run is due and disconnects
 * afterwards. A `Queue` or a Redis client that was made outside that function stays yours to close.
 */
export function bullmq(queue: BullmqQueue | (() => BullmqQueue), options: BullmqOptions = {}): Action {
  if (typeof queue !== 'function') adopt(queue);
  findIfThere('bullmq', VERSIONS);
  const { deduplicateFor: ttl = DAY, timeout } = readQueueOptions(
    options,
    { deduplicateFor: parseDuration },
    'bullmq()',
  );

  let own: Ownership | undefined;

  return queueAction({
    name: 'BullMQ',
    timeout,
    async connect(released, report) {
      const target = typeof queue === 'function' ? adopt(queue()) : queue;
      own ??= typeof queue === 'function' ? ownership(target, adopt(queue())) : 'nothing';
      const owned = own;
      target.on('error', report);
      released.addEventListener('abort', () => {
        target.off('error', report);
        letGo(target, owned);
      });
      // Otherwise the jobs of runs that have given up would wait inside BullMQ, and all arrive with Redis.
      await target.waitUntilReady();

      return async (message) => {
        const id = jobId(message.runId);
        // The id holds while the job is kept; the deduplication key outlives `removeOnComplete`.
        await target.add(message.job, message, { jobId: id, deduplication: { id, ttl } });
      };
    },
  });
}

function adopt(queue: BullmqQueue): BullmqQueue {
  if (!hasMethods(queue, ['add', 'waitUntilReady', 'close', 'disconnect', 'on', 'off'])) {
    throw new UsageError(
      `bullmq() was given ${kindOf(queue)}, not a BullMQ Queue. ` +
        `Write bullmq(() => new Queue('name', { connection })).`,
    );
  }
  // With no listener BullMQ prints a stack trace at each try to reconnect. A run that suffers says why.
  queue.off('error', ignore);
  queue.on('error', ignore);
  return queue;
}

function ignore(): void {}

/** What the user's function makes afresh at each call, and so is ours to close. */
type Ownership = 'nothing' | 'the queue' | 'the queue and its connection';

/** What two calls both give was made elsewhere, and the application is using it. The `spare` has no other use. */
function ownership(queue: BullmqQueue, spare: BullmqQueue): Ownership {
  if (queue === spare) return 'nothing';
  const client = clientOf(queue);
  const owned = client && client === clientOf(spare) ? 'the queue' : 'the queue and its connection';
  letGo(spare, owned);
  return owned;
}

/** The client that a queue was given, if it was not given options from which to make its own. */
function clientOf(queue: BullmqQueue): { disconnect?(): unknown } | undefined {
  const { connection } = (queue as { opts?: { connection?: object } }).opts ?? {};
  return hasMethods(connection, ['connect']) ? connection : undefined;
}

function letGo(queue: BullmqQueue, owned: Ownership): void {
  if (owned === 'nothing') return;
  // `close` spares a client that was passed in, and hangs on a Redis that has gone silent.
  // The queue's own `disconnect` hangs while it is still connecting.
  const disconnect = async () => (clientOf(queue) ?? queue).disconnect?.();
  void Promise.allSettled([owned !== 'the queue' && disconnect(), queue.close()]);
}

/** BullMQ refuses colons. Percent signs are escaped too, so that two run ids never meet. */
function jobId(runId: string): string {
  return runId.replace(/[%:]/g, encodeURIComponent);
}
