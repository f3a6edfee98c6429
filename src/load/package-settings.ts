import { dirname, relative, resolve } from 'node:path';
import { readOptions } from '../define/readers.js';
import { configOf } from '../define/settings.js';
import { storeKind } from '../store/place.js';
import { UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { manifestAbove } from './project.js';

/** The `clockwork` key of a package.json, with its paths made absolute. */
export interface PackageSettings {
  file?: string;
  name?: string;
  store?: string;
  envFile?: string[];
}

/** What the nearest package.json, in `folder` or above it, says about its clock. */
export function packageSettings(folder: string): PackageSettings {
  const manifest = manifestAbove(folder);
  const given = manifest?.fields.clockwork;
  if (!manifest || given === undefined) return {};
  const readPath = (value: unknown, name: string): string => {
    if (typeof value === 'string' && value.trim()) return resolve(dirname(manifest.path), value.trim());
    throw new UsageError(
      `${name} ${quote(value)} is not a path. Write it as text, starting from this folder.`,
    );
  };
  try {
    if (typeof given !== 'object' || given === null || Array.isArray(given)) {
      throw new UsageError(`${quote(given)} is not an object. Write it like { "file": "src/clock.ts" }.`);
    }
    return readOptions<PackageSettings>(
      given,
      {
        file: readPath,
        name: (name) => configOf({ name: name as string }).name,
        store: (store, name) => (storeKind(store) === 'sqlite' ? readPath(store, name) : (store as string)),
        envFile: (paths, name) => [paths].flat().map((path) => readPath(path, name)),
      },
      'it',
    );
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    throw new UsageError(`${relative('.', manifest.path)}: "clockwork": ${error.message}`);
  }
}
