import type { Declarations } from '../define/declarations.js';
import type { Store } from '../store/store.js';
import { maskedName } from '../util/command-secrets.js';

const MOST_NAMES = 100_000;

/**
 * The name under which the store knows a job, given any present or former name, masked or not. A store keeps
 * the old name until a clock starts with the new name. A stored schedule's id is returned unchanged.
 */
export async function nameInStore(store: Store, typed: string, declarations?: Declarations): Promise<string> {
  const given = maskedName(typed);
  if (given !== typed && (await store.schedules.list({ id: typed })).length > 0) return typed;
  const event = declarations?.events.find(
    ({ job, options }) => job === given || options.formerly?.includes(given),
  );
  if ((event || declarations?.jobs.has(given)) && !event?.options.formerly) return given;
  const renames = await store.events.renames();
  const [rename] = renames.filter(({ former }) => former === given).sort((a, b) => b.time - a.time);
  if (!event && !rename) return given;

  const stored = new Set([
    ...(await store.events.jobs(MOST_NAMES)),
    ...(await store.schedules.jobs(MOST_NAMES)),
  ]);
  // A stored schedule keeps the name that it was set with, though its events have the new one.
  if (rename && !(await store.events.ofFile({ job: given, limit: 1 }))[0] && stored.delete(given))
    stored.add(rename.job);
  for (const { job, former } of renames) if (job === event?.job && stored.has(former)) stored.add(job);
  if (event)
    return [event.job, ...(event.options.formerly ?? [])].find((name) => stored.has(name)) ?? event.job;
  return !stored.has(given) && rename && stored.has(rename.job) ? rename.job : given;
}
