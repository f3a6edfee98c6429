import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { messageOf, UsageError } from '../errors.js';
import { decode } from './decode.js';

export type Format = 'esm' | 'cjs';

/** The format that a file's extension or its package.json declares, if either does. */
export function declaredFormat(path: string): Format | undefined {
  if (/\.m[jt]s$/i.test(path)) return 'esm';
  if (/\.c[jt]s$/i.test(path)) return 'cjs';
  const manifest = nearest('package.json', path);
  if (!manifest) return undefined;
  try {
    const { type } = JSON.parse(decode(readFileSync(manifest)));
    return type === 'module' ? 'esm' : type === 'commonjs' ? 'cjs' : undefined;
  } catch (cause) {
    throw new UsageError(`${relative('.', manifest)} is not valid JSON: ${messageOf(cause)}`, { cause });
  }
}

/** The tsconfig that holds for a clock file. It is found from the file, not from the working directory. */
export function tsconfigOf(path: string): string | undefined {
  const chosen = process.env.TSX_TSCONFIG_PATH;
  return chosen ? resolve(chosen) : nearest('tsconfig.json', path);
}

function nearest(name: string, path: string): string | undefined {
  const folder = dirname(path);
  if (folder === path) return undefined;
  return existsSync(join(folder, name)) ? join(folder, name) : nearest(name, folder);
}

/** A file that is not JavaScript or TypeScript by its extension is a crontab. */
export function isCrontab(path: string): boolean {
  return !/\.([cm]?[jt]s|[jt]sx)$/i.test(path);
}
