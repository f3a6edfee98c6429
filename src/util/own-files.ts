// All that depends on where the package's files are. The build for bundlers has `own-files.portable.ts` in its place.

import { createRequire } from 'node:module';

export const IS_PORTABLE: boolean = false;

/** The folders that a stack trace's frames are ours in. */
export const OWN_FOLDERS = ['../', '../../bin/'].map((folder) => new URL(folder, import.meta.url));

/**
 * A file of the built package, for a thread or a child to load, even when a test runner has evaluated this one from src/.
 * `need` says what cannot do without it.
 */
export function ownFile(path: string, _need: string): URL {
  return new URL(`../../dist/${path}`, import.meta.url);
}

/** A file from which the package's dependencies are found. */
export function ownPlace(): string {
  return import.meta.url;
}

/** Loads a dependency that few processes need. Unlike `import()` it does so at once, and tries again after a failure. */
export function requireOwn<T>(name: string): T {
  return createRequire(import.meta.url)(name);
}
