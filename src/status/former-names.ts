import type { Declarations } from '../define/declarations.js';
import type { Store } from '../store/store.js';
import { shownName } from '../util/command-secrets.js';

const MOST_NAMES = 100_000;

/**
 * The name that the store knows a job by, given any that it has had or is shown by. A store has the old name until a clock
 * starts with the new one, and a crontab's job is shown without the secrets that its old name had.
 */
export async function nameInStore(store: Store, given: string, declarations?: Declarations): Promise<string> {
  const event = declarations?.events.find(
    ({ job, options }) => job === given || options.formerly?.includes(given),
  );
  if ((event || declarations?.jobs.has(given)) && !event?.options.formerly) return given;
  const renames = await store.renames();
  const [rename] = renames.filter(({ former }) => former === given).sort((a, b) => b.time - a.time);
  if (!event && !rename && !given.includes('***')) return given;

  const stored = new Set([
    ...(await store.queries.jobs('events', MOST_NAMES)),
    ...(await store.queries.jobs('schedules', MOST_NAMES)),
  ]);
  // A stored schedule keeps the name that it was set with, though its events have the new one.
  if (rename && !(await store.queries.fileEvents({ job: given, limit: 1 }))[0] && stored.delete(given))
    stored.add(rename.job);
  for (const { job, former } of renames) if (job === event?.job && stored.has(former)) stored.add(job);
  if (event)
    return [event.job, ...(event.options.formerly ?? [])].find((name) => stored.has(name)) ?? event.job;
  if (stored.has(given)) return given;
  if (rename && stored.has(rename.job)) return rename.job;
  const alike = [...stored].filter((job) => shownName(job) === given);
  return alike.length === 1 ? (alike[0] as string) : given;
}
