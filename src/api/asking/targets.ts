import { scheduleTarget } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { UsageError } from '../../util/errors.js';
import { quote, suggest } from '../../util/text.js';

const MOST_SUGGESTED = 1000;

/** Refuses a name that is neither one of `jobs` nor known to the store, and suggests the nearest. */
export async function checkTarget(store: Store, target: string, jobs: string[]): Promise<void> {
  if (jobs.includes(target) || (await store.schedules.list({ id: target })).length > 0) return;
  if ((await store.schedules.list({ job: target, limit: 1 })).length > 0) return;
  if (
    (await store.events.ofFile({ job: target, limit: 1 })).length > 0 ||
    (await store.pauses.paused([target])).length > 0
  )
    return;
  const names = new Set([
    ...jobs,
    ...(await store.events.jobs(MOST_SUGGESTED)),
    ...(await store.schedules.jobs(MOST_SUGGESTED)),
  ]);
  for (const { job, former } of await store.events.renames()) if (names.has(former)) names.add(job);
  // A typo in an id is most likely near its end.
  const prefix = [...target].slice(0, -4).join('');
  for (const { id } of await store.schedules.list({ prefix, limit: 100 })) names.add(id);
  for (const { id } of await store.register.living())
    for (const job of (await store.register.abilities(id))?.jobs ?? []) names.add(job);

  if (names.has(target)) return;
  const some = [...names].slice(0, 10).map(quote).join(', ');
  throw new UsageError(
    `There is no job ${quote(target)}.${suggest(target, names) || (some && ` There are ${some}.`)}`,
    { code: 'NOT_FOUND', field: 'job' },
  );
}

/** The pause target for a name: the job of that name, unless only a stored schedule has the name. */
export async function pauseTargetOf(store: Store, name: string, jobs: string[] = []): Promise<string> {
  const isJob = async () =>
    jobs.includes(name) ||
    (await store.schedules.list({ job: name, limit: 1 })).length +
      (await store.events.ofFile({ job: name, limit: 1 })).length >
      0;
  return (await store.schedules.list({ id: name })).length === 0 || (await isJob())
    ? name
    : scheduleTarget(name);
}
