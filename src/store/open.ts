import { statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../errors.js';
import { makePrivateFolder } from './folder.js';
import { MemoryStore } from './memory.js';
import { storeKind } from './place.js';
import type { Store } from './store.js';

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
export function isAbsent(path: string): boolean {
  try {
    return !statSync(path);
  } catch (error) {
    return codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';
  }
}
