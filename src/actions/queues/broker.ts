import type { Action, RunLog } from '../../define/public-types.js';
import { messageOf } from '../../util/errors.js';
import { redact } from '../../util/text.js';
import { systemTime } from '../../util/time-source.js';
import { messageFor, type QueueMessage } from './message.js';

/** Resolves once the broker has confirmed the message. After `signal` aborts, it must start nothing new. */
export type Send = (message: QueueMessage, signal: AbortSignal, log: RunLog) => Promise<void>;

/** What a kind of queue supplies. Time limits, sharing and reconnecting are the same for all of them. */
export interface Broker {
  /** The name starts every error message, so it must hold no password. */
  name: string;
  /** Milliseconds from the start of an attempt to the broker's confirmation. */
  timeout: number;
  /**
   * `released` aborts when no run needs the connection any more, which may be before it is open. `report`
   * takes errors that fail no run by themselves, but that would explain a timeout.
   */
  connect(released: AbortSignal, report: (trouble: unknown) => void): Promise<Send>;
}

class Connection {
  readonly send: Promise<Send>;
  readonly release = new AbortController();
  users = 0;
  trouble: unknown;

  constructor(broker: Broker) {
    this.send = broker.connect(this.release.signal, (trouble) => {
      this.trouble = trouble;
    });
  }
}

/**
 * Runs that overlap share one connection, and the last of them closes it. With nothing kept in between,
 * there is no idle socket to go stale behind a firewall or to keep the process alive.
 */
export function queueAction(broker: Broker): Action {
  let current: Connection | undefined;

  return async (job, run) => {
    run.signal.throwIfAborted();
    current ??= new Connection(broker);
    const connection = current;
    connection.users++;

    const attempt = new AbortController();
    const abort = () => attempt.abort(run.signal.reason);
    run.signal.addEventListener('abort', abort);
    const cancelTimer = systemTime.after(broker.timeout, () => attempt.abort(silence(broker, connection)));

    try {
      const send = await unlessAborted(connection.send, attempt.signal);
      await unlessAborted(send(messageFor(job, run), attempt.signal, run.log), attempt.signal);
    } catch (error) {
      if (current === connection) current = undefined;
      run.signal.throwIfAborted();
      // No `cause`: a Redis driver's error carries the command that failed, and that may be AUTH.
      throw new Error(`${broker.name}: ${redact(messageOf(error))}`);
    } finally {
      cancelTimer();
      run.signal.removeEventListener('abort', abort);
      if (--connection.users === 0) {
        if (current === connection) current = undefined;
        connection.release.abort();
      }
    }
  };
}

function silence({ timeout }: Broker, { trouble }: Connection): Error {
  const why = trouble === undefined ? '' : ` (${messageOf(trouble)})`;
  return new Error(`no confirmation within ${timeout / 1000} s${why}`);
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    work.then(resolve, reject);
    if (signal.aborted) reject(signal.reason);
    signal.addEventListener('abort', () => reject(signal.reason));
  });
}
