import { createRequire } from 'node:module';
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { commonjs } from './commonjs.js';

/** The built package. Node loads from here even when a test runner has evaluated this file from src/. */
export const DIST = new URL('../../../dist/', import.meta.url);

const DIST_PATH = fileURLToPath(DIST);
const SHARED_API = new URL('load/modules/shared-api.cjs', DIST);
const SUBPATH = /^clockwork\/(client|globals|queues|testing)$/;

export const EMPTY = new URL('load/modules/empty.cjs', DIST);
/** Goes before the specifier of a module that may have only types, and so may not be there to load. */
export const TYPES_FROM = 'clockwork-types:';

export const nativeImport: (specifier: string) => Promise<unknown> = createRequire(DIST)(
  './load/modules/native-import.cjs',
);

/**
 * Makes `api` what clock files get for `clockwork`, and gives the URL of an ES module that exports it.
 * Any other copy of the package would collect events that no clock runs.
 */
export function shareApi(api: object): string {
  Reflect.set(globalThis, Symbol.for('clockwork.api'), api);
  delete commonjs._cache[fileURLToPath(SHARED_API)];
  const source = `export const {${Object.keys(api)}} = globalThis[Symbol.for('clockwork.api')];`;
  return `data:text/javascript;base64,${btoa(`${source}//${Math.random()}`)}`;
}

/** The running copy's URL for `clockwork`, its subpaths or `server-only`. Undefined for anything else. */
export function runningCopy(specifier: string, apiUrl = SHARED_API.href): string | undefined {
  if (specifier === 'clockwork') return apiUrl;
  // `server-only` throws unless a bundler marks the code as server code, which a clock always is.
  if (specifier === 'server-only') return EMPTY.href;
  const [, name] = SUBPATH.exec(specifier) ?? [];
  return name && new URL(`${name}.js`, DIST).href;
}

/** Points `require('clockwork')` at the running copy, ahead of other hooks. Returns an undo function. */
export function redirectRequire(): () => void {
  const resolve = commonjs._resolveFilename;
  commonjs._resolveFilename = function (request, ...rest) {
    const url = runningCopy(request);
    return url ? fileURLToPath(url) : resolve.call(this, request, ...rest);
  };
  return () => {
    commonjs._resolveFilename = resolve;
  };
}

/** Whether a file is part of the running copy. */
export function isOwnFile(path: string): boolean {
  return path.startsWith(DIST_PATH);
}

/** Whether a file is a module of the user's own, and not ours or a package's. */
export function isUserFile(path: string): boolean {
  return !isOwnFile(path) && !path.includes(`${sep}node_modules${sep}`) && !path.endsWith('.node');
}

/** Makes `require` evaluate the clock file again, and every user module that is not in `kept`. */
export function forgetUserModules(clockFile: string, kept: Set<string>): void {
  for (const path of Object.keys(commonjs._cache)) {
    if (path === clockFile || (isUserFile(path) && !kept.has(path))) delete commonjs._cache[path];
  }
}
