// What the page's own requests ask for.
import { MOST_RUNS } from '../clock/backfill/planned-runs.js';
import { numberOf } from '../define/options.js';
import { readName, wholeNumber } from '../define/readers.js';
import { countFailures } from '../status/counts.js';
import type { FailureFilter } from '../status/failures.js';
import { nameInStore } from '../status/former-names.js';
import type { StatusQuery } from '../status/status-query.js';
import type { Store } from '../store/store.js';

/** Text that was typed, which may be anything. */
export function textIn(params: URLSearchParams, name: string): string | undefined {
  return params.get(name)?.replaceAll('\0', '').trim() || undefined;
}

export function numberIn(params: URLSearchParams, name: string, least = 0): number | undefined {
  const given = params.get(name);
  return given ? wholeNumber(least, Number.MAX_SAFE_INTEGER - 1)(numberOf(given), name) : undefined;
}

export async function filterIn(
  params: URLSearchParams,
  store: Store,
): Promise<FailureFilter & { job: string }> {
  return {
    job: await nameInStore(store, readName(params.get('job'), 'job')),
    prefix: textIn(params, 'q'),
    since: numberIn(params, 'since'),
    until: numberIn(params, 'until'),
  };
}

/** How many failures an action on many would take, up to `most`. It takes only those that there were when this was `asked`. */
export async function failureCount({ store, time, throttle }: StatusQuery, params: URLSearchParams) {
  const asked = time.now();
  const steps = countFailures(store, await filterIn(params, store), asked);
  for (;;) {
    await throttle.turn();
    const { value, done } = await steps.next();
    if (done || value > MOST_RUNS)
      return { count: Math.min(value, MOST_RUNS), hasMore: value > MOST_RUNS, asked };
  }
}
