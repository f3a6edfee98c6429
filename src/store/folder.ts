import { accessSync, constants, existsSync, mkdirSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, messageOf } from '../util/errors.js';
import { StoreRefused } from './trouble.js';

/** The mode of a file that only its owner can read. */
export const PRIVATE = 0o600;

/** Makes only the last folder. A longer missing path is a typo or an absent disk, so a new store would be wrong. */
export function makeFolderOf(path: string): void {
  try {
    mkdirSync(dirname(path), { mode: 0o700 });
  } catch (error) {
    if (!existsSync(dirname(path))) throw error;
  }
}

/** Makes the folder of `path` one that only its owner can read, and that git ignores. */
export function makePrivateFolder(path: string): void {
  try {
    makeFolderOf(path);
    if (!existsSync(path)) writeFileSync(join(dirname(path), '.gitignore'), '*\n', { mode: PRIVATE });
  } catch (error) {
    throw unusable(path, error);
  }
}

/** Why a store's files cannot be written, and what to do. */
export function unusable(path: string, error: unknown): StoreRefused {
  const message = messageOf(error);
  const code = codeOf(error) ?? '';
  const refused = (why: string, advice: string) =>
    new StoreRefused(path, `${why}. ${advice}, or choose another place with --store.`);
  if (/^(ENOSPC|EDQUOT)$/.test(code) || /is full|I\/O/.test(message) || isFull(dirname(path))) {
    return refused(message, 'Free some disk space');
  }
  const file = (error as { path?: string }).path ?? '';
  const owner = /^(EACCES|EPERM)$/.test(code) ? ownerOf(file) : undefined;
  if (owner !== undefined) {
    const me = process.geteuid?.();
    const why = `${file} belongs to ${owner === 0 ? 'root' : `the user ${owner}`}, and the user ${me} may not write to it`;
    return refused(why, owner === me ? 'Run chmod u+w on it' : `Run chown ${me} on it`);
  }
  return refused(message, code === 'ENOENT' ? 'Create its folder' : 'Make its folder writable');
}

/** Checks the disk itself, since most of SQLite's errors for a full disk do not mention the disk. */
function isFull(folder: string): boolean {
  try {
    const { blocks, bavail } = statfsSync(folder);
    accessSync(folder, constants.W_OK);
    return blocks > 0 && bavail === 0;
  } catch {
    return false;
  }
}

function ownerOf(file: string): number | undefined {
  try {
    const stats = statSync(file);
    return stats.isFile() ? stats.uid : undefined;
  } catch {
    return undefined;
  }
}
