import { existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf, messageOf } from '../errors.js';
import { MemoryStore } from './memory.js';
import { type Store, StoreRefused, storeKind } from './store.js';

const DEFAULT_FOLDER = '.clockwork';

export function defaultStore(folder: string, name: string): string {
  return join(folder, DEFAULT_FOLDER, `${name}.db`);
}

/** Opens a store, and loads its driver only then. */
export async function openStore(place: string, name: string): Promise<Store> {
  const kind = storeKind(place);
  if (kind === 'memory') return new MemoryStore();
  if (kind === 'postgres') return (await import('./postgres.js')).openPostgres(place, name);
  if (basename(dirname(place)) === DEFAULT_FOLDER) makePrivateFolder(place);
  return (await import('./sqlite.js')).openSqlite(place, name);
}

/** For reports, which should leave no file behind where no clock has run. */
export function openStoreIfThere(place: string, name: string): Promise<Store> {
  return openStore(storeKind(place) === 'sqlite' && isAbsent(place) ? 'memory' : place, name);
}

/** A file that is merely out of reach is not absent: to say that no clock runs would be a guess. */
function isAbsent(path: string): boolean {
  try {
    return !statSync(path);
  } catch (error) {
    return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
  }
}

/** Makes the folder of `path` one that only its owner can read, and that git ignores. */
export function makePrivateFolder(path: string): void {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    if (!existsSync(path)) writeFileSync(join(dirname(path), '.gitignore'), '*\n');
  } catch (error) {
    const advice = codeOf(error) === 'ENOSPC' ? 'Free some disk space' : 'Make its folder writable';
    throw new StoreRefused(
      path,
      `${messageOf(error)}. ${advice}, or choose another place with --store.`,
      true,
    );
  }
}
