// What a clock and its isolated child say to each other.

import type { Message } from '../../run/execution/message.js';
import type { Failure } from '../../run/failure.js';
import { isFinal, MOST_CAUSES, nameOf, retryOf } from '../../run/failure.js';
import type { Fan } from '../../store/runs/run.js';
import type { Fields, Level } from '../../util/log.js';

/** An error, as far as JSON can carry it. */
export interface Thrown {
  name: string;
  message: string;
  stack: string | undefined;
  cause?: Thrown;
  isFinal?: true;
  retry?: Failure['retry'];
}

export type ToChild =
  | { order: Message; levels: Level[] }
  | { abort: Thrown }
  | { answer: number; value?: unknown; thrown?: Thrown };

export type FromChild =
  | { ready: true }
  | { log: [Level, string, Omit<Fields, 'err'> & { err?: Thrown }] }
  | { print: string }
  /** A call of `save`, or else of `previous`. */
  | { question: number; save?: string }
  | { done: true; thrown?: Thrown; fanned?: Fan[] | undefined };

export function thrownOf(error: Error, depth = 0): Thrown {
  const { message, stack, cause } = error;
  return {
    name: nameOf(error),
    message,
    stack,
    retry: retryOf(error),
    ...(isFinal(error) && { isFinal: true }),
    ...(cause instanceof Error && depth < MOST_CAUSES && { cause: thrownOf(cause, depth + 1) }),
  };
}

export function errorOf({ message, cause, ...rest }: Thrown): Error {
  return Object.assign(new Error(message, cause && { cause: errorOf(cause) }), rest);
}

/** The child's clock file lacks the event that it was asked to run. */
export class NotInFile extends Error {}
