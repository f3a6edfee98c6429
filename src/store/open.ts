import { statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { makePrivateFolder } from './folder.js';
import type { PgPool } from './place.js';
import { isPgPool, storeKind } from './place.js';
import type { Store } from './store.js';
import { asRefusal, StoreRefused } from './trouble.js';

const DEFAULT_FOLDER = '.clockwork';
/** How often a client or a command tries for the locks that a migration needs, and how many ms apart. */
const [LOCK_TRIES, BETWEEN_TRIES] = [5, 500];

export function defaultStore(folder: string, name: string): string {
  return join(folder, DEFAULT_FOLDER, `${name}.db`);
}

/** Opens a store in whatever format it has, and loads its driver only then. Call `upgrade` before you use it. */
export async function openAsItIs(place: string | PgPool, name: string): Promise<Store> {
  if (isPgPool(place) || storeKind(place) === 'postgres')
    return (await import('./postgres/database.js')).openPostgres(place, name);
  if (storeKind(place) === 'memory') return (await import('./sqlite/database.js')).openSqliteInMemory(name);

  if (basename(dirname(place)) === DEFAULT_FOLDER) makePrivateFolder(place);
  return (await import('./sqlite/database.js')).openSqlite(place, name);
}

/** Opens a store, and makes or upgrades it if need be. It refuses one that cannot be upgraded now. */
export async function openStore(place: string | PgPool, name: string): Promise<Store> {
  const store = await openAsItIs(place, name);
  try {
    for (let tries = 1; ; tries++) {
      const obstacle = await store.upgrade();
      if (!obstacle) return store;
      if (obstacle.is === 'lock' && tries < LOCK_TRIES) await sleep(BETWEEN_TRIES);
      else {
        const step =
          obstacle.is === 'lock'
            ? 'Try again when that has ended'
            : 'Upgrade the clock and its workers first';
        throw new StoreRefused(store.db.place, `it must be upgraded, and ${obstacle.text}. ${step}.`);
      }
    }
  } catch (error) {
    await store.close();
    throw asRefusal(error);
  }
}

/** Opens an existing store, in whatever format it has. It creates no store, and writes nothing. */
export async function openIfMade(place: string, name: string): Promise<Store | undefined> {
  if (storeKind(place) === 'sqlite' && isAbsent(place, true)) return undefined;
  const store = await openAsItIs(place, name);
  if (store.db.format > 0) return store;
  await store.close();
  return undefined;
}

/** For reports, which should make no store where no clock has run. Unless it `upgrades`, it writes nothing. */
export async function openStoreIfThere(place: string, name: string, upgrades = true): Promise<Store> {
  const found = (await openIfMade(place, name)) ?? (await openStore('memory', name));
  if (found.isCurrent) return found;
  await found.close();
  if (upgrades) return openStore(place, name);
  throw new StoreRefused(
    place,
    'it is from an older release, and this command changes nothing. Run "clockwork migrate" first.',
  );
}

/** Refuses a name under which no clock has run, in a store where another has. */
export async function checkClockName(
  store: Store,
  name: string,
  advice: (other: string) => string,
): Promise<void> {
  const clocks = await store.clocks();
  if (clocks[0] === undefined || clocks.includes(name)) return;
  throw new UsageError(
    `No clock named ${quote(name)} has run in this store, unlike ${clocks.slice(0, 10).map(quote).join(', ')}. ${advice(quote(clocks[0]))}`,
    { code: 'STORE_REFUSED', field: 'name' },
  );
}

/** An unreachable file does not count as absent, since a clock may be running on it. */
export function isAbsent(path: string, orEmpty = false): boolean {
  try {
    return statSync(path).size === 0 && orEmpty;
  } catch (error) {
    return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
  }
}
