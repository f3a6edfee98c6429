// Reads the query parameters of the page's internal requests.
import { numberOf } from '../define/options.js';
import { readName, wholeNumber } from '../define/readers.js';
import type { FailureFilter, IdFilter } from '../status/failures.js';
import { nameInStore } from '../status/former-names.js';
import type { Store } from '../store/store.js';

/** A parameter that the reader typed, trimmed and without NUL characters. */
export function textIn(params: URLSearchParams, name: string): string | undefined {
  return params.get(name)?.replaceAll('\0', '').trim() || undefined;
}

export function numberIn(params: URLSearchParams, name: string, least = 0): number | undefined {
  const given = params.get(name);
  return given ? wholeNumber(least, Number.MAX_SAFE_INTEGER - 1)(numberOf(given), name) : undefined;
}

/** A search matches the start of an id or, in quotes, the whole id. */
export function idsIn(params: URLSearchParams): IdFilter {
  const search = textIn(params, 'q');
  const stored = /^"(.+)"$/s.exec(search ?? '')?.[1];
  return stored === undefined ? { prefix: search } : { stored };
}

export async function filterIn(
  params: URLSearchParams,
  store: Store,
): Promise<FailureFilter & { job: string }> {
  return {
    job: await nameInStore(store, readName(params.get('job'), 'job')),
    ...idsIn(params),
    since: numberIn(params, 'since'),
    until: numberIn(params, 'until'),
  };
}
