import { hash } from 'node:crypto';
import { lstatSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DIST } from '../modules/running-copy.js';

let folder: string | null | undefined;
let build: string | undefined;

/**
 * Calls `make`, or returns its cached result if `name` was last made from the same `inputs`. Each name has
 * one file in the temporary folder, so edits leave no old files behind.
 */
export function cached<T>(name: string, inputs: string[], make: () => T): T {
  const path = process.env.TSX_DISABLE_CACHE ? undefined : pathOf(name);
  if (!path) return make();
  // The key has the build's time, since two installs from git may have the same version.
  build ??= ['joined', 'load/compiler'].map((part) => statSync(new URL(part, DIST)).ctimeMs).join();
  const key = hash('sha256', JSON.stringify([process.version, build, inputs]));
  try {
    const entry = JSON.parse(readFileSync(path, 'utf8'));
    if (entry.key === key) return entry.value;
  } catch {
    // The cache file is missing or truncated, so it is made again below.
  }
  const value = make();
  try {
    const draft = `${path}.${Math.random()}`;
    writeFileSync(draft, JSON.stringify({ key, value }), { mode: 0o600 });
    renameSync(draft, path);
  } catch {
    // A disk that is full or read-only costs only time.
  }
  return value;
}

function pathOf(name: string): string | undefined {
  if (folder === undefined) folder = privateFolder();
  return folder ? join(folder, `${hash('sha256', name)}.json`) : undefined;
}

/** The cache holds code that will be run, so a folder that another user could write to is not used. */
function privateFolder(): string | null {
  const user = process.geteuid?.();
  const path = join(tmpdir(), `clockwork-cache-${user ?? 'user'}`);
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    const { uid, mode } = lstatSync(path);
    return user === undefined || (uid === user && !(mode & 0o077)) ? path : null;
  } catch {
    return null;
  }
}
