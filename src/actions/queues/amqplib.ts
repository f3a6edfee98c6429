import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { UsageError } from '../../errors.js';
import { userFrames } from '../../stack.js';

// The parts of amqplib that we use, written out so that not even its types are needed.

export interface Amqplib {
  connect(url: string, socketOptions: object): Promise<AmqpConnection>;
}

export interface AmqpConnection {
  createChannel(): Promise<AmqpChannel>;
  createConfirmChannel(): Promise<AmqpChannel>;
  close(): Promise<void>;
  on(event: 'error', listener: (error: Error) => void): this;
  on(event: 'blocked', listener: (reason: string) => void): this;
}

interface AmqpChannel {
  checkQueue(queue: string): Promise<unknown>;
  assertQueue(queue: string, options: { durable: boolean }): Promise<unknown>;
  publish(exchange: string, key: string, body: Buffer, options: object, done: (error?: Error) => void): void;
  on(event: 'error', listener: (error: Error) => void): this;
  on(event: 'return', listener: (message: { properties: { messageId: string } }) => void): this;
}

/**
 * Finds the user's amqplib now, and gives a function that loads it. A global clockwork cannot see the
 * user's packages from its own folder, so the search starts at the file that is calling.
 */
export function findAmqplib(): () => Amqplib {
  const callers = userFrames(new Error().stack).map(({ file }) => resolve(file));
  for (const from of [...callers, resolve('package.json'), import.meta.url]) {
    const require = createRequire(from);
    try {
      const path = require.resolve('amqplib');
      return () => require(path);
    } catch {
      // Not visible from here; the next place may see it.
    }
  }
  throw new UsageError('rabbitmq() needs the amqplib package. In your project, run: npm install amqplib');
}
