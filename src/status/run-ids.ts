import type { RunKey, RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';

const RUN_ID = /^([^\0]+~[0-9a-f]{16})@(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\d(?:\.\d{3})?Z)$/s;

/** The key in a run's id, and the run if it is on record. Undefined if `id` is not a run id. */
export async function runById(
  store: Store,
  id: unknown,
): Promise<{ key: RunKey; run: RunRecord | undefined } | undefined> {
  const given = typeof id === 'string' && id.length <= 2000 ? id.trim() : '';
  const [, event, ...time] = RUN_ID.exec(given) ?? [];
  const due = Date.parse(`${time.slice(0, 3).join('-')}:${time.slice(3).join(':')}`);
  if (event === undefined || Number.isNaN(due)) return undefined;
  const [run] = await store.runs.find([{ event, due }]);
  return { key: { event, due }, run };
}
