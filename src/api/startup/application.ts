// Checks which application owns a clock. If two shared a clock, only one's jobs would run, with no error.

import { dirname, join } from 'node:path';
import type { Declarations } from '../../define/declarations.js';
import type { Outline } from '../../schedule/outline.js';
import type { Store } from '../../store/store.js';
import { readManifest } from '../../util/decode.js';
import { codeOf, UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';

/** The name in the nearest package.json that has one. */
export function applicationAt(folder: string): string | undefined {
  try {
    const { name } = readManifest(join(folder, 'package.json'));
    if (typeof name === 'string' && name !== '') return name;
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') return undefined;
  }
  return dirname(folder) === folder ? undefined : applicationAt(dirname(folder));
}

/** Refuses a clock that belongs to another application. Returns a warning if the owner is uncertain. */
export async function checkApplication(
  declarations: Declarations,
  mine: string | undefined,
  store: Store,
): Promise<string | undefined> {
  const { config, events, jobs } = declarations;
  // No other application can share a store in memory, or the default store in the project's folder.
  if (config.store === undefined || !store.lasts) return undefined;
  const theirs = (await store.lastHolder())?.application;
  if (mine !== undefined && mine === theirs) return undefined;
  const names = [...jobs].flatMap(([job, { options }]) => [job, ...(options.formerly ?? [])]);
  for (const { job, options } of events) names.push(job, ...(options.formerly ?? []));
  const differ = mine !== undefined && theirs !== undefined;
  // Unnamed jobs look the same in every application, so they prove nothing.
  const shared = await store.events.hasAnyJob(differ ? names.filter((name) => name !== 'unnamed') : names);
  if (shared) return undefined;
  const fix = 'give this one a name of its own, with --name or configure({ name })';
  if (differ) {
    throw new UsageError(
      `The clock ${quote(config.name)} in this store belongs to the application ${quote(theirs)}. This is ${quote(mine)}, and has none of its jobs. To share the store, ${fix}.`,
    );
  }
  if (shared === undefined || names.length === 0) return undefined;
  return `The clock ${quote(config.name)} in this store has no job in common with this file. If it is another application's, ${fix}.`;
}

/** Refuses a developer's clock on production's store, where it would take over at production's next restart. */
export async function checkEnvironment({ config, surroundings }: Declarations, store: Store): Promise<void> {
  const [mine, isWatched] = [process.env.NODE_ENV, surroundings.isWatched];
  if (!(isWatched || mine === 'development' || mine === 'test') || !store.lasts) return;
  await store.db.holdIfCopy?.();
  const { environment }: Partial<Outline> = JSON.parse((await store.events.outline()) ?? '{}');
  if (environment !== 'production') return;
  throw new UsageError(
    `The clock ${quote(config.name)} in this store last ran with NODE_ENV=production, and this one has ${isWatched ? '--watch' : `NODE_ENV=${mine}`}. Give this one a store of its own, with --store. If production no longer uses this store, start once with NODE_ENV=staging and no --watch.`,
  );
}
