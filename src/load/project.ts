import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { decode } from '../util/decode.js';
import { messageOf, UsageError } from '../util/errors.js';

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
    return { path, fields: { ...JSON.parse(decode(readFileSync(path))) } };
  } catch (cause) {
    throw new UsageError(`${relative('.', path)} is not valid JSON: ${messageOf(cause)}`, { cause });
  }
}

/** The tsconfig that holds for a clock file. It is found from the file, not from the working directory. */
export function tsconfigOf(path: string): string | undefined {
  const chosen = process.env.TSX_TSCONFIG_PATH;
  return chosen ? resolve(chosen) : nearest('tsconfig.json', dirname(path));
}

function nearest(name: string, folder: string): string | undefined {
  if (existsSync(join(folder, name))) return join(folder, name);
  return dirname(folder) === folder ? undefined : nearest(name, dirname(folder));
}

/** A file that is not JavaScript or TypeScript by its extension is a crontab. */
export function isCrontab(path: string): boolean {
  return !/\.([cm]?[jt]s|[jt]sx)$/i.test(path);
}
