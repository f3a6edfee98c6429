import { randomUUID } from 'node:crypto';
import Module, { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { commonjs } from './commonjs.js';
import { compile, withEnv } from './compile.js';
import { serveTsx } from './compile-service.js';
import { entrySpecifier, load, resolve, tsxMisreads } from './import-hooks.js';
import { type Format, tsconfigOf } from './project.js';
import { DIST, isOwnFile, isUserFile, nativeImport, redirectRequire } from './running-copy.js';

/** Without a tsconfig tsx would take the working directory's. Our manifest reads as one that sets nothing. */
const NO_TSCONFIG = fileURLToPath(new URL('../package.json', DIST));

const require = createRequire(DIST);
const loadedBefore = new Set(Object.keys(commonjs._cache));
let installed: { tsconfig: string; remove(): Promise<void> } | undefined;

/** Loads a clock file through tsx. The hooks stay, for what its actions import later. */
export async function importWithHooks(path: string, format: Format, apiUrl: string, fresh: boolean) {
  const tsconfig = tsconfigOf(path) ?? NO_TSCONFIG;
  if (installed?.tsconfig !== tsconfig) {
    await installed?.remove();
    installed = undefined;
    installed = { tsconfig, remove: await install(tsconfig) };
  }
  if (fresh) forgetUserModules(path);
  const url = format === 'esm' ? pathToFileURL(path).href : undefined;
  await nativeImport(entrySpecifier({ apiUrl, url, version: fresh ? randomUUID() : undefined }));
  if (format === 'cjs') require(path);
}

function forgetUserModules(clockFile: string): void {
  for (const path of Object.keys(commonjs._cache)) {
    if (path === clockFile || (isUserFile(path) && !loadedBefore.has(path))) delete commonjs._cache[path];
  }
}

async function install(tsconfig: string): Promise<() => Promise<void>> {
  serveTsx();
  // Imported, because the CommonJS build of tsx/esm/api cannot find its own hooks.
  const cjs = (await nativeImport('tsx/cjs/api')) as typeof import('tsx/cjs/api');
  const esm = (await nativeImport('tsx/esm/api')) as typeof import('tsx/esm/api');
  const native = commonjs._extensions['.js'];
  const undo = [
    withEnv('TSX_TSCONFIG_PATH', tsconfig, () => cjs.register()),
    esm.register({ tsconfig }),
    redirectRequire(),
    ...['.js', '.mjs', '.ts', '.tsx', '.jsx'].map((extension) => wrapRequireHook(extension, native)),
    registerImportHooks(),
  ];
  return async () => {
    for (const step of undo.toReversed()) await step();
  };
}

/** Keeps from tsx the files that it misreads, and our own, of which it would make a second, CommonJS copy. */
function wrapRequireHook(extension: string, native: (typeof commonjs._extensions)[string] | undefined) {
  const tsx = commonjs._extensions[extension];
  if (!tsx || !native) return () => {};
  commonjs._extensions[extension] = (module, filename) => {
    const path = filename.replace(/\?.*/, '');
    if (isOwnFile(path)) native(module, path);
    else if (isUserFile(path) && tsxMisreads(path)) module._compile(compile(path, 'cjs').code, path);
    else tsx(module, filename);
  };
  return () => {
    commonjs._extensions[extension] = tsx;
  };
}

function registerImportHooks(): () => void {
  if (!hasSoundSyncHooks()) {
    // A thread's hooks cannot be removed. Registered again, these come first again, and do no harm twice.
    Module.register(new URL('load/import-hooks.js', DIST));
    return () => {};
  }
  const hooks = Reflect.get(Module, 'registerHooks')({ resolve, load });
  return () => hooks.deregister();
}

/** The versions from which tsx uses `registerHooks`. Ours must be of the same kind to come before them. */
function hasSoundSyncHooks(): boolean {
  const [major = 0, minor = 0, patch = 0] = process.versions.node.split('.').map(Number);
  const least = { 22: 22.003, 24: 11.001, 25: 1 }[major];
  return least === undefined ? major > 25 : minor + patch / 1000 >= least;
}
