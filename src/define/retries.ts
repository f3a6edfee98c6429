// How long a run waits between its attempts, and the errors by which an action has a say in that.

import { hash } from 'node:crypto';
import type { Period } from '../time/period.js';
import { parseDuration } from '../time/period.js';
import { refuseCapitalM } from '../time/typed/ambiguous.js';
import { iso, MINUTE, roughly, SECOND } from '../time/units.js';
import type { Moment } from '../time/when.js';
import { isMoment, parseMoment } from '../time/when.js';
import { FinalError, UsageError } from '../util/errors.js';
import { readOptions } from './readers.js';

/** Waits in ms: a list whose last repeats, or a range to double through. */
export type Backoff = number[] | { from: number; to: number };

export function readBackoff(value: unknown, name: string): Backoff {
  const wait = (one: unknown) => parseDuration(one, name, 0);
  if (Array.isArray(value) && value.length === 0)
    throw new UsageError(`${name} [] has no wait. Write it like ["1m", "10m"].`);
  if (typeof value === 'object' && value !== null && 'delay' in value)
    throw new UsageError(
      `${name} has no "delay". Write a fixed wait like "30s", or one that doubles like { from: "1s", to: "1h" }.`,
    );
  if (typeof value !== 'object' || value === null || !('from' in value || 'to' in value))
    return [value].flat().map(wait);
  const { from, to } = readOptions(value, { from: parseDuration, to: parseDuration }, name) as {
    from?: number;
    to?: number;
  };
  if (from !== undefined && to !== undefined && from <= to) return { from, to };
  throw new UsageError(
    `${name} needs a "from" that is no longer than its "to". Write it like { from: "1s", to: "1h" }.`,
  );
}

/** The wait after the attempt with this number has failed. `id` settles the jitter, so every process agrees on it. */
export function waitAfter(attempt: number, backoff: Backoff | undefined, id: string): number {
  if (!backoff) return Math.min(2 ** (attempt - 1) * SECOND, 5 * MINUTE);
  if (Array.isArray(backoff)) return backoff[Math.min(attempt, backoff.length) - 1] ?? 0;
  const least = Math.min(2 ** (attempt - 1) * backoff.from, backoff.to / 1.5);
  const share = Number.parseInt(hash('sha256', `${id} ${attempt}`).slice(0, 8), 16) / 2 ** 32;
  return Math.max(backoff.from, Math.round(least * (1 + share / 2)));
}

/** Throw it from an action to end the run as failed, however many retries are left. */
export class NoRetry extends FinalError {
  override name = 'NoRetry';
}

/**
 * Throw it from an action to say when the next attempt is to be, which uses a retry. It takes a period, a time, or the text
 * of a Retry-After header.
 *
 * @example throw new RetryAfter(response.headers.get('retry-after') ?? '1m')
 */
export class RetryAfter extends Error {
  override name = 'RetryAfter';
  /** In ms: from the end of the attempt, or since 1970. */
  readonly retry: { after: number } | { at: number };

  constructor(when: Period | Moment, options?: { cause?: unknown }) {
    const retry = readRetry(when);
    super(`try again ${'at' in retry ? `at ${iso(retry.at)}` : `in ${roughly(retry.after)}`}`, options);
    this.retry = retry;
  }
}

function readRetry(when: unknown): RetryAfter['retry'] {
  refuseCapitalM(when, 'RetryAfter');
  if (typeof when === 'string' && /^\s*\d+\s*$/.test(when)) return { after: Number(when) * SECOND };
  const time = typeof when === 'string' && /GMT\s*$/.test(when) ? new Date(when) : when;
  return isMoment(time)
    ? { at: parseMoment(time, 'RetryAfter') }
    : { after: parseDuration(time, 'RetryAfter', 0) };
}
