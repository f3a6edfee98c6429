import { existsSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { readManifest } from '../util/decode.js';
import { messageOf, UsageError } from '../util/errors.js';
import { printable } from '../util/text.js';

export type Format = 'esm' | 'cjs';

/** The format that a file's extension or its package.json declares, if either does. */
export function declaredFormat(path: string): Format | undefined {
  if (/\.m[jt]s$/i.test(path)) return 'esm';
  if (/\.c[jt]s$/i.test(path)) return 'cjs';
  const type = manifestAbove(dirname(path))?.fields.type;
  return type === 'module' ? 'esm' : type === 'commonjs' ? 'cjs' : undefined;
}

/** The nearest folder with a package.json: `folder`, or one above it. */
export function projectRoot(folder: string): string | undefined {
  const manifest = nearest('package.json', folder);
  return manifest && dirname(manifest);
}

/** The package.json of the project that `folder` is in. */
export function manifestAbove(folder: string): { path: string; fields: Record<string, unknown> } | undefined {
  const path = nearest('package.json', folder);
  if (!path) return undefined;
  try {
    return { path, fields: readManifest(path) };
  } catch (cause) {
    throw new UsageError(
      `${relative('.', path)} is not valid JSON in UTF-8: ${printable(messageOf(cause))}`,
      { cause },
    );
  }
}

/** The tsconfig for a clock file. The search starts at the file, and not at the working directory. */
export function tsconfigOf(path: string): string | undefined {
  const chosen = process.env.TSX_TSCONFIG_PATH;
  if (chosen) return resolve(chosen);
  const found = nearest('tsconfig.json', dirname(path));
  // An empty tsconfig is ignored, since tsc accepts it and esbuild refuses it.
  return found && statSync(found).size > 0 ? found : undefined;
}

function nearest(name: string, folder: string): string | undefined {
  if (existsSync(join(folder, name))) return join(folder, name);
  return dirname(folder) === folder ? undefined : nearest(name, dirname(folder));
}

/** A file that is not JavaScript or TypeScript by its extension is a crontab. */
export function isCrontab(path: string): boolean {
  return !/\.([cm]?[jt]s|[jt]sx)$/i.test(path);
}
