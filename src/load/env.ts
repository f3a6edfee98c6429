import { isUtf8 } from 'node:buffer';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { decode } from '../util/decode.js';
import { codeOf, messageOf, UsageError } from '../util/errors.js';
import { requireOwn } from '../util/own-files.js';
import { quote } from '../util/text.js';
import { packageSettings } from './package-settings.js';
import { manifestAbove, projectRoot } from './project.js';

export interface EnvFlags {
  env?: string;
  envFile?: string[];
}

/**
 * Loads the env files that flags, variables or package.json name, for a clock file in `folder`. Variables
 * that are already set stay. Returns the environment's name, every path that it tried, and any warnings.
 */
export function loadEnvironment(
  flags: EnvFlags,
  folder: string,
): { name?: string; files: string[]; warnings: string[] } {
  const variable = process.env.CLOCKWORK_ENV_FILE?.trim();
  // As in Node, a later file wins.
  const named = (flags.envFile ?? (variable ? [variable] : [])).toReversed();
  const warnings = named.flatMap((path) => load(path, false));

  const name = flags.env ?? (process.env.CLOCKWORK_ENV || undefined);
  if (name !== undefined) {
    if (!/^[\w.-]+$/.test(name))
      throw new UsageError(`--env ${quote(name)} is not a name. Write it like "production".`);
    // A plain assignment would break, since bundlers replace this variable with a constant.
    Object.assign(process.env, { NODE_ENV: name });
  }
  const usual = name === undefined ? [] : [`.env.${name}.local`, '.env.local', `.env.${name}`, '.env'];
  const optional = [
    ...foldersOf(folder).flatMap((at) => usual.map((file) => join(at, file))),
    // The files that package.json names are optional, since they are often absent in production.
    ...(named.length === 0 ? (packageSettings(folder).envFile?.toReversed() ?? []) : []),
  ];
  const expands = name !== undefined && isNextProject(folder);
  for (const path of optional) if (existsSync(path) && !isFolder(path)) warnings.push(...load(path, expands));
  return { name, files: [...named, ...optional], warnings };
}

/** After a failed load: names a `.env` file whose variables the clock file did not get, if any. */
export function adviceOnEnv(folder: string, env: string | undefined): string | undefined {
  const isCandidate = (file: string) =>
    /^\.env(\.local)?$/.test(file) ||
    (env === undefined && /^\.env\.(?!example|sample|template|dist)[\w.-]+$/.test(file));
  try {
    const path = foldersOf(folder)
      .flatMap((at) =>
        readdirSync(at)
          .filter(isCandidate)
          .sort()
          .map((file) => join(at, file)),
      )
      .find((file) => !isFolder(file) && Object.keys(read(file)).some((name) => !(name in process.env)));
    if (!path) return undefined;
    const [, name = 'development'] = /^\.env\.(?!local$)(.+?)(\.local)?$/.exec(basename(path)) ?? [];
    const shown = relative('.', path);
    return `${shown} was not loaded. If the clock file needs it, pass --env-file ${shown}, or -e ${name}.`;
  } catch {
    return undefined;
  }
}

function foldersOf(folder: string): string[] {
  return [...new Set([folder, projectRoot(folder) ?? folder])];
}

/** Python's virtual environments are often named `.env`. */
function isFolder(path: string): boolean {
  return statSync(path).isDirectory();
}

function isNextProject(folder: string): boolean {
  const { dependencies, devDependencies } = manifestAbove(folder)?.fields ?? {};
  return 'next' in { ...(dependencies as object), ...(devDependencies as object) };
}

/** Loads a file. Returns a warning for each value that refers to a variable and is not expanded. */
function load(path: string, expands: boolean): string[] {
  const variables = read(path);
  return Object.entries(variables).flatMap(([variable, value]) => {
    if (process.env[variable] !== undefined) return [];
    process.env[variable] = expands ? expanded(value, variables, [variable]) : value;
    const other = !expands && /\$\{([a-z_]\w*)/i.exec(value)?.[1];
    return other
      ? `${relative('.', path)}: ${variable} has \${${other}} in it, which is left as it is, as by Node's --env-file. Write the value out.`
      : [];
  });
}

/** Expands `$NAME`, `${NAME}`, `${NAME:-default}` and `\$` as Next.js does. `within` prevents cycles. */
function expanded(value: string, variables: Record<string, string>, within: string[]): string {
  return value.replace(/\\\$|\$(?:\{(\w+)(?::-([^}]*))?\}|(\w+))/g, (_, braced, fallback = '', bare) => {
    const name: string | undefined = braced ?? bare;
    if (name === undefined) return '$';
    const own = Object.hasOwn(variables, name) && !within.includes(name) ? variables[name] : undefined;
    return process.env[name] || expanded(own || fallback, variables, [...within, name]);
  });
}

function read(path: string): Record<string, string> {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const reason = codeOf(error) === 'ENOENT' ? 'there is no such file.' : messageOf(error);
    throw new UsageError(`${path} cannot be read: ${reason}`);
  }
  const text = decode(bytes);
  if (text.includes('\0'))
    throw new UsageError(`${path} has NUL bytes, as UTF-16 does. Save the file as UTF-8.`);
  const variables = requireOwn<typeof import('dotenv')>('dotenv').parse(text);
  const [garbled] = Object.entries(variables).find(([, value]) => value.includes('\uFFFD')) ?? [];
  if (garbled && !isUtf8(bytes)) {
    throw new UsageError(
      `${path}: the value of ${garbled} has bytes that are not UTF-8. Save the file as UTF-8.`,
    );
  }
  return variables;
}
