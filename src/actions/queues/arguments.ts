import { UsageError } from '../../errors.js';
import { quote, suggest } from '../../text.js';
import { type Period, parseDuration } from '../../time/period.js';

/** The option that every queue takes. */
export interface QueueOptions {
  /** How long an attempt waits for the broker, connecting included, before it fails. Default: `'10s'`. */
  timeout?: Period;
}

/** A longer timer would fire at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

export function timeoutOf({ timeout = '10s' }: QueueOptions): number {
  return Math.min(parseDuration(timeout, 'timeout'), LONGEST_TIMER);
}

/** Refuses anything but an object whose keys are `timeout` and some of `own`. */
export function checkOptions(action: string, options: unknown, own: string[]): void {
  const names = [...own, 'timeout'];
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new UsageError(
      `${action}() was given ${kindOf(options)} as its options. Write { ${names[0]}: ... }.`,
    );
  }
  for (const key of Object.keys(options)) {
    if (names.includes(key)) continue;
    const advice = suggest(key, names) || ` It takes ${names.join(', ')}.`;
    throw new UsageError(`${action}() has no option ${quote(key)}.${advice}`);
  }
}

/** The URL is never repeated in a refusal: in one that is malformed, there is no telling where the password is. */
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
