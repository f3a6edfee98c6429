// Packages that only some clocks need, such as a queue's client, are the user's to install.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { readManifest } from './decode.js';
import { UsageError } from './errors.js';
import { ownPlace } from './own-files.js';
import { userFrames } from './stack.js';

export interface Need {
  /** What needs the package, as the user wrote it: `rabbitmq()`. */
  by: string;
  /** The oldest and the newest major version that work. Default: any. */
  majors?: readonly [oldest: number, newest: number];
  /** The first minor version of the oldest major that works. Default: 0. */
  oldestMinor?: number;
  /** What follows `npm install`. Default: the package's name. */
  install?: string;
  /** A folder to look from first, such as the clock file's. */
  folder?: string;
}

export interface UserPackage<T> {
  /** NaN for a package that states no version. */
  major: number;
  /** The file that `require` would load. */
  path: string;
  /** Requires the package. Every Node that we support can require an ES module too. */
  load(): T;
}

/**
 * Finds a package without loading it, so that a missing or unsupported package is refused early. A global
 * clockwork cannot see the user's packages from its own folder, so the search starts at the calling file.
 */
export function findUserPackage<T>(name: string, need: Need): UserPackage<T> {
  const found = findIfThere<T>(name, need);
  if (found) return found;
  const { by, install = name } = need;
  throw new UsageError(`${by} needs the ${name} package. In your project, run: npm install ${install}`);
}

/** Like `findUserPackage`, but a missing package is no error, since it may be renamed or bundled. */
export function findIfThere<T>(name: string, need: Need): UserPackage<T> | undefined {
  const callers = userFrames(new Error().stack).map(({ file }) => resolve(file));
  const first = need.folder ? [resolve(need.folder, 'package.json')] : [];
  for (const from of [...first, ...callers, resolve('package.json'), ownPlace()]) {
    const require = createRequire(from);
    let path: string;
    try {
      path = require.resolve(name);
    } catch {
      continue;
    }
    return { major: checkVersion(name, versionAbove(path, name), need), path, load: () => require(path) };
  }
  return undefined;
}

function checkVersion(name: string, version: string, { by, majors, oldestMinor = 0 }: Need): number {
  const [major = Number.NaN, minor = 0] = version.split('.').map((part) => Number.parseInt(part, 10));
  if (!majors) return major;
  const [oldest, newest] = majors;
  if (major < oldest || major > newest || (major === oldest && minor < oldestMinor)) {
    const from = oldestMinor ? `${oldest}.${oldestMinor}` : String(oldest);
    throw new UsageError(
      `${by} works with ${name} ${from === String(newest) ? from : `${from} to ${newest}`}, and this project has ${version}. ` +
        `In your project, run: npm install ${name}@${newest}`,
    );
  }
  return major;
}

/** Finds the version in a package.json above the main file, since few packages export their manifest. */
function versionAbove(path: string, name: string): string {
  const folder = dirname(path);
  if (folder === path) return '';
  const file = join(folder, 'package.json');
  const manifest = existsSync(file) ? readManifest(file) : {};
  return manifest.name === name ? String(manifest.version) : versionAbove(folder, name);
}
