import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, messageOf } from '../errors.js';
import { StoreRefused } from './store.js';

/** Makes the last level only. A longer missing path is a typo or an absent disk, where a fresh store would forget. */
export function makeFolderOf(path: string, mode?: number): void {
  try {
    mkdirSync(dirname(path), { mode });
  } catch (error) {
    if (!existsSync(dirname(path))) throw error;
  }
}

/** Makes the folder of `path` one that only its owner can read, and that git ignores. */
export function makePrivateFolder(path: string): void {
  try {
    makeFolderOf(path, 0o700);
    if (!existsSync(path)) writeFileSync(join(dirname(path), '.gitignore'), '*\n');
  } catch (error) {
    throw new StoreRefused(path, adviceFor(error), true);
  }
}

/** Why a store's file cannot be written, and what to do. */
export function adviceFor(error: unknown): string {
  const message = messageOf(error);
  let advice = codeOf(error) === 'ENOENT' ? 'Create its folder' : 'Make its folder writable';
  if (/full|no space|I\/O/i.test(message)) advice = 'Free some disk space';
  return `${message}. ${advice}, or choose another place with --store.`;
}
