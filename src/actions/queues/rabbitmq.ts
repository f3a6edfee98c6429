import { createHash } from 'node:crypto';
import { unescape as unescapeUrl } from 'node:querystring';
import type { Action, RunLog } from '../../define/public-types.js';
import { messageOf, UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { findUserPackage } from '../../util/user-package.js';
import type { AmqpConnection, Amqplib } from './amqplib.js';
import { brokerUrl, kindOf, type QueueOptions, readQueueOptions } from './arguments.js';
import { queueAction, type Send } from './broker.js';

export interface RabbitmqOptions extends QueueOptions {
  /** The queue's name. A missing queue is created as durable. Default: `'clockwork'`. */
  queue?: string;
  /** An existing exchange to publish to, in place of a queue. */
  exchange?: string;
  /** The routing key for `exchange`. Default: the job's name. */
  routingKey?: string;
  /** For an `amqps://` URL, options of `tls.connect()` such as `ca`, `cert` and `key`. */
  tls?: object;
}

const EXAMPLE = 'amqp://user:password@host:5672';
/** AMQP's limit on names, routing keys and message ids, in bytes. */
const SHORT_STRING = 255;
const NOT_FOUND = 404;
const GOODBYE_MS = 1000;

/**
 * An action that publishes each run to RabbitMQ as a persistent message, and succeeds when a queue has
 * taken it. With `retries`, a run arrives at least once. Your project needs the `amqplib` package.
 */
export function rabbitmq(url: string, options: RabbitmqOptions = {}): Action {
  const { host, protocol } = brokerUrl('rabbitmq', url, ['amqp:', 'amqps:'], EXAMPLE);
  const readers = { queue: readName, exchange: readName, routingKey: readKey, tls: readTls };
  const { tls, timeout, ...route } = readQueueOptions(options, readers, 'rabbitmq()');
  if (route.exchange === undefined ? route.routingKey !== undefined : route.queue !== undefined) {
    throw new UsageError('rabbitmq() takes one destination. Write { queue } or { exchange, routingKey }.');
  }
  if (tls && protocol !== 'amqps:') throw new UsageError('tls has no effect on amqp://. Write amqps://.');
  const amqplib = findUserPackage<Amqplib>('amqplib', { by: 'rabbitmq()', majors: [0, 2] });

  return queueAction({
    name: `RabbitMQ at ${host}`,
    timeout,
    async connect(released, report) {
      const connection = await open(amqplib.load(), url, tls, released);
      connection.on('blocked', (reason) => report(`publishers are blocked: ${reason}`));
      return publisher(connection, route);
    },
  });
}

function readName(value: unknown, option: string): string {
  if (typeof value === 'string' && value !== '' && fits(value)) return value;
  throw new UsageError(`${option} ${quote(value)} is not a name of 1 to 255 bytes. Write it like "jobs".`);
}

function readKey(value: unknown, option: string): string {
  return value === '' ? value : readName(value, option);
}

function readTls(value: unknown): object {
  if (typeof value === 'object' && value !== null) return value;
  throw new UsageError(`tls was given ${kindOf(value)}. Write it like { ca: readFileSync('ca.pem') }.`);
}

async function open(amqplib: Amqplib, url: string, tls: object | undefined, released: AbortSignal) {
  const socket = new AbortController();
  let connection: AmqpConnection | undefined;
  released.addEventListener('abort', () => {
    // RabbitMQ logs a warning unless the connection is closed cleanly, but a silent server never answers.
    connection?.close().catch(() => {});
    setTimeout(() => socket.abort(), connection ? GOODBYE_MS : 0).unref();
  });
  connection = await amqplib.connect(url, { ...tls, noDelay: true, signal: socket.signal }).catch((error) => {
    // amqplib drops the server's reason. This step of the handshake is the one that names the virtual host.
    if (!/^Expected ConnectionOpenOk/.test(messageOf(error))) throw error;
    const vhost = quote(unescapeUrl(new URL(url).pathname.slice(1)) || '/');
    throw new Error(
      `it refused the virtual host ${vhost}. Check that it exists, that the user has permissions in it, and that neither is at its limit of connections.`,
    );
  });
  // Pending calls on the connection reject by themselves, so this event can be ignored.
  connection.on('error', () => {});
  return connection;
}

async function publisher(connection: AmqpConnection, route: RabbitmqOptions): Promise<Send> {
  const { exchange = '', queue = 'clockwork', routingKey } = route;
  const channel = await connection.createConfirmChannel();
  // A lost confirmation says only "channel closed"; the reason comes just before it, as an event.
  let closedBy: Error | undefined;
  const remember = (error: Error) => {
    closedBy ??= error;
  };
  channel.on('error', remember);
  connection.on('error', remember);
  // A message that no queue takes is returned first, and then confirmed like any other.
  const returned = new Set<string>();
  channel.on('return', (message) => returned.add(message.properties.messageId));
  let declared: Promise<void> | undefined;

  return async (message, signal, log) => {
    const key = exchange ? (routingKey ?? message.job) : queue;
    if (!fits(key)) throw new Error("the job's name is over the 255 bytes of a routing key. Set routingKey.");
    if (!exchange) {
      declared ??= ensureQueue(connection, queue, log);
      await declared;
      signal.throwIfAborted();
    }
    const messageId = fits(message.runId)
      ? message.runId
      : createHash('sha256').update(message.runId).digest('hex');
    const properties = { messageId, contentType: 'application/json', persistent: true, mandatory: true };
    await new Promise<void>((resolve, reject) => {
      channel.publish(exchange, key, Buffer.from(JSON.stringify(message)), properties, (error) =>
        error ? reject(closedBy ?? explained(error, exchange, key)) : resolve(),
      );
    });
    if (returned.has(messageId)) {
      throw new Error(`no queue took the message, sent to the exchange ${quote(exchange)} as ${quote(key)}`);
    }
  };
}

function explained(error: Error, exchange: string, key: string): Error {
  if (error.message !== 'message nacked') return error;
  const queue = exchange ? `a queue bound to the exchange ${quote(exchange)}` : `the queue ${quote(key)}`;
  return new Error(
    `${queue} nacked the message: it is full and set to reject-publish, or it is down. Check that its workers are running.`,
  );
}

/** Creates the queue only if it is missing, since declaring fails on a queue with other arguments. */
async function ensureQueue(connection: AmqpConnection, queue: string, log: RunLog): Promise<void> {
  // A refusal closes the channel, so each request gets a new channel.
  const channel = async () => (await connection.createChannel()).on('error', () => {});
  try {
    await (await channel()).checkQueue(queue);
  } catch (error) {
    if ((error as { code?: unknown }).code !== NOT_FOUND) throw error;
    await (await channel()).assertQueue(queue, { durable: true });
    log.info(`Created the RabbitMQ queue ${quote(queue)}`);
  }
}

function fits(text: string): boolean {
  return Buffer.byteLength(text) <= SHORT_STRING;
}
