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

export interface BullmqOptions extends QueueOptions {
  /** How long Redis remembers a run after its job is removed, to refuse a duplicate. Default: `'1 day'`. */
  deduplicateFor?: Period;
}

/**
 * An action that adds each run to a BullMQ queue, as a job of the same name. A run is added only once,
 * however often it is attempted. Given a function that makes a new `Queue`, the action connects when a run is
 * due and disconnects afterwards. You must close any `Queue` or Redis client that was made outside that
 * function.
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
      // Without this wait, BullMQ would buffer the jobs of failed runs, and add them when Redis is back.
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
  // With no listener, BullMQ prints a stack trace at each reconnection. A failed run reports the error.
  queue.off('error', ignore);
  queue.on('error', ignore);
  return queue;
}

function ignore(): void {}

/** What the user's function makes afresh at each call, which the action must therefore close. */
type Ownership = 'nothing' | 'the queue' | 'the queue and its connection';

/** Compares the queues of two calls. Whatever they share belongs to the application. Releases `spare`. */
function ownership(queue: BullmqQueue, spare: BullmqQueue): Ownership {
  if (queue === spare) return 'nothing';
  const client = clientOf(queue);
  const owned = client && client === clientOf(spare) ? 'the queue' : 'the queue and its connection';
  letGo(spare, owned);
  return owned;
}

/** The Redis client that was passed to the queue, or undefined if the queue makes its own. */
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

/** Escapes colons, which BullMQ refuses, and percent signs, so that two run ids cannot collide. */
function jobId(runId: string): string {
  return runId.replace(/[%:]/g, encodeURIComponent);
}
