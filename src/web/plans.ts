// Previews of actions, for their confirmation questions. Each preview uses the action's own code.
import { hash } from 'node:crypto';
import { MOST_RUNS } from '../clock/backfill/planned-runs.js';
import { readName } from '../define/readers.js';
import { countFailures } from '../status/counts.js';
import type { IdFilter } from '../status/failures.js';
import { idsMatching } from '../status/listings.js';
import type { StatusQuery } from '../status/status-query.js';
import { NEVER } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import type { Controls } from './control.js';
import { filterIn, textIn } from './filters.js';
import { zoned } from './rows.js';

const MOST_ERASED = 100;

/** Counts the failures for a bulk action. The action covers only runs that had failed by `asked`. */
export async function failuresPlan(query: StatusQuery, params: URLSearchParams, controls?: Controls) {
  const { store, time, throttle } = query;
  const [asked, filter] = [time.now(), await filterIn(params, store)];
  if (controls && params.get('for') === 'retry')
    return { ...(await controls.planRetries(filter, asked, () => throttle.turn())), asked };
  for (const steps = countFailures(store, filter, asked); ; ) {
    await throttle.turn();
    const { value, done } = await steps.next();
    if (done || value > MOST_RUNS)
      return { count: Math.min(value, MOST_RUNS), hasMore: value > MOST_RUNS, left: [] as string[], asked };
  }
}

export async function movePlan(params: URLSearchParams, controls: Controls) {
  const plan = await controls.planMove(readName(params.get('id'), 'id'), textIn(params, 'to') ?? '');
  const { event, hasBeenDue } = plan ?? {};
  return { isSame: !plan, hasBeenDue, next: event && event.next !== NEVER && zoned(event.next, event) };
}

/** The ids to erase. The erase request returns `digest`, so that it erases only the ids that were shown. */
export async function erasurePlan(query: StatusQuery, filter: IdFilter) {
  const ids = await idsMatching(query, filter, MOST_ERASED + 1);
  if (ids.length > MOST_ERASED)
    throw new UsageError(`Over ${MOST_ERASED} ids match. Type more of the id, or use "clockwork erase".`);
  return { ids, digest: hash('sha256', ids.join('\n')) };
}
