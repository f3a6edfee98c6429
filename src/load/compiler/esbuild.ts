import { createRequire } from 'node:module';
import type * as Esbuild from 'esbuild';
import { commonjs } from '../modules/commonjs.js';

/** Up to this many files, a process for each costs less than starting the service. */
const FEW_FILES = 8;
/** How long a compiler process may go unused before it is ended. */
export const COMPILER_IDLE_MS = 200;

const require = createRequire(import.meta.url);
let loaded: typeof Esbuild | undefined;
let files = 0;
let service: { compiler: typeof Esbuild; idle: NodeJS.Timeout } | undefined;

/** The copy of esbuild that tsx uses, set so that its synchronous calls leave no process or thread behind. */
export function esbuild(): typeof Esbuild {
  loaded ??= requireEsbuild('0');
  return loaded;
}

/** esbuild for one synchronous call. Large projects get its service, which is four times as fast. */
export function compiler(): typeof Esbuild {
  if (!service && ++files <= FEW_FILES) return esbuild();
  service ??= { compiler: newCopy(), idle: setTimeout(stopService, COMPILER_IDLE_MS).unref() };
  service.idle.refresh();
  return service.compiler;
}

/** Makes tsx, which must not be loaded yet, compile through `compiler`. */
export function serveTsx(): void {
  const transformSync = (...args: Parameters<typeof Esbuild.transformSync>) =>
    compiler().transformSync(...args);
  const exports = { ...esbuild(), transformSync };
  const filename = esbuildPath();
  // A new entry, because `import` would give the exports that the old one had when it loaded.
  commonjs._cache[filename] = Object.assign(new commonjs(filename), { filename, loaded: true, exports });
}

/** Calls `read` with a variable set, which the user's code and child processes never see. */
export function withEnv<T>(name: string, value: string, read: () => T): T {
  const before = process.env[name];
  process.env[name] = value;
  try {
    return read();
  } finally {
    if (before === undefined) delete process.env[name];
    else process.env[name] = before;
  }
}

/** Where tsx finds esbuild. */
function esbuildPath(): string {
  return createRequire(require.resolve('tsx/package.json')).resolve('esbuild');
}

/** Loads esbuild, which decides at load whether its synchronous calls share a thread and a process. */
function requireEsbuild(threads: '0' | '1'): typeof Esbuild {
  return withEnv('ESBUILD_WORKER_THREADS', threads, () => require(esbuildPath()));
}

function stopService(): void {
  void service?.compiler.stop();
  service = undefined;
  files = 0;
}

/** Loads a fresh copy of esbuild, since a copy whose service has been stopped hangs on its next call. */
function newCopy(): typeof Esbuild {
  const path = esbuildPath();
  const shared = commonjs._cache[path];
  delete commonjs._cache[path];
  try {
    return requireEsbuild('1');
  } finally {
    commonjs._cache[path] = shared;
  }
}
