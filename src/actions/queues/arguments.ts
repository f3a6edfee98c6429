import type { Readers } from '../../define/readers.js';
import { readOptions } from '../../define/readers.js';
import { type Period, parseDuration } from '../../time/period.js';
import { UsageError } from '../../util/errors.js';

/** The option that every queue takes. */
export interface QueueOptions {
  /** How long an attempt waits for the broker, connecting included, before it fails. Default: `'10s'`. */
  timeout?: Period;
}

/** Reads the options that `own` describes, and `timeout` in milliseconds. */
export function readQueueOptions<T>(given: unknown, own: Readers<T>, what: string) {
  const readers = { ...own, timeout: parseDuration } as Readers<T & { timeout: number }>;
  return { timeout: 10_000, ...readOptions(given, readers, what) };
}

/** Checks a broker's URL. No error shows it, since the password in a malformed URL cannot be masked. */
export function brokerUrl(action: string, given: unknown, protocols: string[], example: string): URL {
  const refusal = (what: string) =>
    new UsageError(`${action}() was given ${what}. Write it like "${example}".`);
  if (typeof given !== 'string') throw refusal(`${kindOf(given)} as its URL`);
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (given.includes('@') && (!url || `${url.pathname}${url.search}${url.hash}`.includes('@'))) {
    throw refusal('a URL that cannot be read (in a password, / ? and # must be %2F %3F and %23)');
  }
  if (!url?.hostname || !protocols.includes(url.protocol)) {
    throw refusal(`text that does not start with ${protocols[0]}// and a host`);
  }
  return url;
}

export function hasMethods(value: unknown, methods: string[]): boolean {
  return methods.every((name) => typeof Object(value)[name] === 'function');
}

/** Names a wrong argument without showing it, since it may hold a password. */
export function kindOf(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (value instanceof Promise) return 'a promise';
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
