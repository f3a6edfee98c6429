// Replaces `own-files.ts` in the CommonJS build for Jest and bundlers, which cannot know its own path.

import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { UsageError } from './errors.js';

export const IS_PORTABLE: boolean = true;

export const OWN_FOLDERS: URL[] = [];

/** Each `require` has a literal name, so that a bundler includes the package. */
const BUNDLED: Record<string, () => unknown> = {
  '@exodus/bytes/encoding-lite.js': () => require('@exodus/bytes/encoding-lite.js'),
  cronstrue: () => require('cronstrue'),
  'prom-client': () => require('prom-client'),
  dotenv: () => require('dotenv'),
  'fastest-levenshtein': () => require('fastest-levenshtein'),
  nodemailer: () => require('nodemailer'),
  pg: () => require('pg'),
  pino: () => require('pino'),
  'rails-timezone': () => require('rails-timezone'),
  undici: () => require('undici'),
  'windows-iana': () => require('windows-iana'),
};

export function ownFile(path: string, need: string): URL {
  const manifest = installed();
  if (manifest) return new URL(`dist/${path}`, pathToFileURL(manifest));
  throw new UsageError(
    `${need} needs clockwork's own files, which a bundle does not have. Leave clockwork out of the bundle, and install it beside that: ` +
      '--external:clockwork in esbuild, externals in webpack, serverExternalPackages in Next.js.',
    { code: 'UNSUPPORTED' },
  );
}

export function ownPlace(): string {
  return installed() ?? resolve('package.json');
}

export function requireOwn<T>(name: string): T {
  return (BUNDLED[name] ? BUNDLED[name]() : createRequire(ownPlace())(name)) as T;
}

/** The package's manifest, if the program's folder or the working directory has the package. */
function installed(): string | undefined {
  for (const from of [process.argv[1] ?? 'package.json', 'package.json']) {
    try {
      return createRequire(resolve(from)).resolve('clockwork/package.json');
    } catch {
      // Try the next place.
    }
  }
  return undefined;
}
