// The wait between a run's attempts, and the errors that an action throws to control its retries.

import { hash } from 'node:crypto';
import type { Period } from '../time/period.js';
import { parseDuration } from '../time/period.js';
import { refuseCapitalM } from '../time/typed/ambiguous.js';
import { iso, MINUTE, roughly, SECOND } from '../time/units.js';
import type { Moment } from '../time/when.js';
import { isMoment, parseMoment } from '../time/when.js';
import { FinalError, UsageError } from '../util/errors.js';
import { readOptions } from './readers.js';

/** Waits in ms: a list whose last item repeats, or a range in which the wait doubles. */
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

/** The wait after attempt number `attempt` fails. The jitter comes from `id`, so all processes agree. */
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
 * Throw this from an action to set the time of the next attempt, which uses up a retry. The constructor takes
 * a period, a time, or the text of a Retry-After header.
 *
 * @example throw new RetryAfter(response.headers.get('retry-after') ?? '1m')
 */
export class RetryAfter extends Error {
  override name = 'RetryAfter';
  /** In ms: `after` counts from the end of the attempt, and `at` counts from 1970. */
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
