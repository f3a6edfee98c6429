import type { Store } from '../../store/store.js';
import { UsageError } from '../../util/errors.js';
import { quote, suggest } from '../../util/text.js';

const MOST_SUGGESTED = 1000;

/** Refuses a name that is neither one of `jobs` nor known to the store, and suggests the nearest. */
export async function checkTarget(store: Store, target: string, jobs: string[]): Promise<void> {
  if (jobs.includes(target) || (await store.schedules({ id: target })).length > 0) return;
  if ((await store.schedules({ job: target, limit: 1 })).length > 0) return;
  if (
    (await store.queries.fileEvents({ job: target, limit: 1 })).length > 0 ||
    (await store.paused([target])).length > 0
  )
    return;
  const names = new Set([
    ...jobs,
    ...(await store.queries.jobs('events', MOST_SUGGESTED)),
    ...(await store.queries.jobs('schedules', MOST_SUGGESTED)),
  ]);
  for (const { job, former } of await store.renames()) if (names.has(former)) names.add(job);
  // A slip in an id is most likely near its end.
  const prefix = [...target].slice(0, -4).join('');
  for (const { id } of await store.schedules({ prefix, limit: 100 })) names.add(id);
  for (const { id } of await store.register.living())
    for (const job of (await store.register.abilities(id))?.jobs ?? []) names.add(job);

  if (names.has(target)) return;
  const some = [...names].slice(0, 10).map(quote).join(', ');
  throw new UsageError(
    `There is no job ${quote(target)}.${suggest(target, names) || (some && ` There are ${some}.`)}`,
    { code: 'NOT_FOUND', field: 'job' },
  );
}
