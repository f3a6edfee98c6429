import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import Module from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MessageChannel } from 'node:worker_threads';
import { UsageError } from '../../util/errors.js';
import { serveTsx, withEnv } from '../compiler/esbuild.js';
import { type Format, manifestAbove, tsconfigOf } from '../project.js';
import { whenFinished } from './awaiting.js';
import { commonjs } from './commonjs.js';
import { type FacadeRequest, facadeOf } from './facade.js';
import { type Entry, entrySpecifier, initialize, load, resolve } from './import-hooks.js';
import { forgetPlans, requireAwaiting, wrapRequire } from './require-hooks.js';
import { DIST, forgetUserModules, nativeImport, redirectRequire } from './running-copy.js';

/** An empty tsconfig (our package.json), so that tsx does not use the working directory's tsconfig. */
const NO_TSCONFIG = fileURLToPath(new URL('../package.json', DIST));

const loadedBefore = new Set(Object.keys(commonjs._cache));
let installed: { tsconfig: string; remove(): Promise<void> } | undefined;

/** Loads a clock file through tsx. The hooks stay, for what its actions import later. */
export async function importWithHooks(path: string, format: Format, apiUrl: string, fresh: boolean) {
  if (fresh) {
    forgetUserModules(path, loadedBefore);
    forgetPlans();
  }
  const url = format === 'esm' ? pathToFileURL(path).href : undefined;
  await installHooks(path, { apiUrl, url, version: fresh ? randomUUID() : undefined });
  if (format === 'cjs') await whenFinished(requireAwaiting(path));
}

/** Installs the hooks for the project of the file at `path`, and imports the entry's URL if it has one. */
export async function installHooks(path: string, entry: Entry): Promise<void> {
  const manifest = manifestAbove(dirname(path))?.path;
  // Refused now, since tsx may not meet it until a run imports something.
  if (manifest && readFileSync(manifest, 'utf8').startsWith('\uFEFF'))
    throw new UsageError(`tsx cannot read the byte-order mark in ${manifest}. Save it as UTF-8 without one.`);
  const tsconfig = tsconfigOf(path) ?? NO_TSCONFIG;
  if (installed?.tsconfig !== tsconfig) {
    await installed?.remove();
    installed = undefined;
    installed = { tsconfig, remove: await install(tsconfig) };
  }
  await nativeImport(entrySpecifier(entry));
}

async function install(tsconfig: string): Promise<() => Promise<void>> {
  serveTsx();
  // Imported, because the CommonJS build of tsx/esm/api cannot find its own hooks.
  const cjs = (await nativeImport('tsx/cjs/api')) as typeof import('tsx/cjs/api');
  const esm = (await nativeImport('tsx/esm/api')) as typeof import('tsx/esm/api');
  const native = commonjs._extensions['.js'] as Parameters<typeof wrapRequire>[0];
  const undo = [
    withEnv('TSX_TSCONFIG_PATH', tsconfig, () => cjs.register()),
    esm.register({ tsconfig }),
    redirectRequire(),
    wrapRequire(native),
    registerImportHooks(),
  ];
  return async () => {
    for (const step of undo.toReversed()) await step();
  };
}

function registerImportHooks(): () => void {
  if (hasSoundSyncHooks()) {
    initialize({ facadeOf });
    const hooks = Reflect.get(Module, 'registerHooks')({ resolve, load });
    return () => hooks.deregister();
  }
  const { port1, port2: port } = new MessageChannel();
  port1
    .on('message', (request: FacadeRequest) => port1.postMessage([request.url, facadeOf(request)]))
    .unref();
  // A thread's hooks cannot be removed. Registering them again puts them first, and is harmless.
  Module.register(new URL('load/modules/import-hooks.js', DIST), { data: { port }, transferList: [port] });
  return () => {};
}

/** Whether tsx uses `registerHooks` on this Node. Our hooks must be of the same kind to run first. */
function hasSoundSyncHooks(): boolean {
  const [major = 0, minor = 0, patch = 0] = process.versions.node.split('.').map(Number);
  const least = { 22: 22.003, 24: 11.001, 25: 1 }[major];
  return least === undefined ? major > 25 : minor + patch / 1000 >= least;
}
