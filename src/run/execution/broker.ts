import type { Message } from './message.js';

export const DEFAULT_QUEUE = 'default';

/** A broker that takes messages to workers. It may lose one, or deliver it twice: the store decides who runs what. */
export interface Broker {
  readonly name: string;
  send(queue: string, messages: Message[], delay?: number): Promise<void>;
  /** Calls `take` for each message, with at most `concurrency` of its promises unsettled. It gives the function that stops that. */
  work(queue: string, concurrency: number, take: (message: Message) => Promise<void>): Promise<() => void>;
  close(): Promise<void>;
}

/** A broker with a way to report its failures. */
export interface WatchedBroker extends Pick<Broker, 'send' | 'work'> {
  trouble(error: unknown): void;
}

export interface BrokerParts {
  url: string;
  /** Where to look for the user's packages. */
  folder: string;
  /** The broker's name for one of the clock's queues. */
  nameOf(queue: string): string;
  /** Told what goes wrong between calls, such as a lost connection. */
  trouble(error: unknown): void;
}
