// All that depends on where the package's files are. Bundlers get `own-files.portable.ts` instead.

import { createRequire } from 'node:module';

export const IS_PORTABLE: boolean = false;

/** The folders of our own code, for leaving our frames out of stack traces. */
export const OWN_FOLDERS = ['../', '../../bin/'].map((folder) => new URL(folder, import.meta.url));

/**
 * A file in dist/, for a thread or a child to load, even when a test runner has evaluated this module from
 * src/. `need` names the feature that needs the file, for the portable build's error.
 */
export function ownFile(path: string, _need: string): URL {
  return new URL(`../../dist/${path}`, import.meta.url);
}

/** A file from which the package's dependencies are found. */
export function ownPlace(): string {
  return import.meta.url;
}

/** Loads a dependency on demand. Unlike `import()`, it is synchronous, and tries again after a failure. */
export function requireOwn<T>(name: string): T {
  return createRequire(import.meta.url)(name);
}
