import type * as Esbuild from 'esbuild';
import { commonjs } from './commonjs.js';
import { esbuild, esbuildPath, requireEsbuild } from './compile.js';

/** Up to this many files, a process for each costs less than starting the service. */
const FEW_FILES = 8;
/** How long a compiler process may go unused before it is ended. */
export const COMPILER_IDLE_MS = 200;

let files = 0;
let service: { compiler: typeof Esbuild; idle: NodeJS.Timeout } | undefined;

/** Makes tsx, which must not be loaded yet, compile through `transformSync` below. */
export function serveTsx(): void {
  const exports = { ...esbuild(), transformSync };
  const filename = esbuildPath();
  // A new entry, because `import` would give the exports that the old one had when it loaded.
  commonjs._cache[filename] = Object.assign(new commonjs(filename), { filename, loaded: true, exports });
}

/** esbuild's long-lived service is four times as fast on a large project, but never ends by itself. */
function transformSync(...args: Parameters<typeof Esbuild.transformSync>) {
  if (!service && ++files <= FEW_FILES) return esbuild().transformSync(...args);
  service ??= { compiler: newCopy(), idle: setTimeout(stopService, COMPILER_IDLE_MS).unref() };
  service.idle.refresh();
  return service.compiler.transformSync(...args);
}

function stopService(): void {
  void service?.compiler.stop();
  service = undefined;
  files = 0;
}

/** A copy whose synchronous service has been stopped hangs on its next call, so each is used once. */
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
