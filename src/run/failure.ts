import { inspect, types } from 'node:util';
import type { RetryAfter } from '../define/retries.js';
import { maskSecrets } from '../util/command-secrets.js';
import { type FinalError, messageOf } from '../util/errors.js';
import type { Fields, Log } from '../util/log.js';
import { userStack } from '../util/stack.js';
import { redact } from '../util/text.js';

const LONGEST_MESSAGE = 2000;
const LONGEST_STACK = 8192;
export const MOST_CAUSES = 3;

/** Anything that was thrown, made safe to store and to show. */
export interface Failure {
  error: Error;
  name: string;
  message: string;
  /** The user's own frames, and any causes. */
  stack: string | undefined;
  /** No retry follows it. */
  isFinal: boolean;
  retry: RetryAfter['retry'] | undefined;
}

export function failureOf(thrown: unknown): Failure {
  try {
    const error = errorOf(thrown);
    const lines = userStack(error.stack);
    let cause = error === thrown ? error.cause : undefined;
    for (let depth = 0; cause !== undefined && depth < MOST_CAUSES; depth++) {
      const inner = errorOf(cause);
      lines.push(`  Caused by ${nameOf(inner)}: ${safeMessageOf(inner)}`, ...userStack(inner.stack));
      cause = inner === cause ? inner.cause : undefined;
    }
    const stack = redact(lines.join('\n').slice(0, LONGEST_STACK)) || undefined;
    return {
      error,
      name: nameOf(error),
      message: safeMessageOf(error),
      stack,
      isFinal: isFinal(error),
      retry: retryOf(error),
    };
  } catch {
    // A getter of the thrown value has itself thrown.
    return failureOf(new Error('something that cannot be read was thrown'));
  }
}

export function logFailure(log: Log, { error, name, message, stack }: Failure, fields?: Fields): void {
  log.write('error', `Exception ${name} -> ${message}`, { ...fields, err: error, detail: stack });
}

/** An error may quote a request, or a whole command. */
function safeMessageOf(error: Error): string {
  return redact(maskSecrets(String(messageOf(error)).slice(0, LONGEST_MESSAGE)));
}

function errorOf(thrown: unknown): Error {
  if (thrown instanceof Error || types.isNativeError(thrown)) return thrown;
  const error = new Error(typeof thrown === 'string' ? thrown : inspect(thrown, { breakLength: Infinity }), {
    cause: thrown,
  });
  error.stack = `Error: ${error.message}`;
  return error;
}

export function nameOf(error: Error): string {
  return String(error.name === 'Error' ? error.constructor.name : error.name);
}

/** Checks the field, since an error that has come from a child has lost its class. */
export function isFinal(error: Error): boolean {
  return (error as Partial<FinalError>).isFinal === true;
}

export function retryOf(error: Error): Failure['retry'] {
  return error.name === 'RetryAfter' ? (error as RetryAfter).retry : undefined;
}
