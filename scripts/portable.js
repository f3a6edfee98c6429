// The CommonJS build, for what cannot load the package as it is: Jest, and bundlers, which move code away from its files.
import { copyFileSync, readFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { join, posix } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const esbuild = createRequire(import.meta.resolve('tsx'))('esbuild');

const ROOT = fileURLToPath(new URL('..', import.meta.url));
/** Jest cannot require an ES module, and this dependency has no other form. So it is built in, with its licence. */
const DECODER = '@exodus/bytes';

/** Every entry shares one copy of the errors, so that `instanceof` works across them. */
const ENTRIES = {
  index: 'index.js',
  client: 'client.js',
  queues: 'queues.js',
  testing: 'testing.js',
  web: 'web.js',
  errors: 'util/errors.js',
};

/** In an ES module, esbuild leaves each dependency's `require` of Node's modules to a global one, if there is one. */
const PROLOGUE = `'use strict';
if (typeof __filename === 'undefined' && typeof __webpack_require__ === 'undefined')
  globalThis.require ??= process.getBuiltinModule('node:module').createRequire(process.execPath);`;

const NO_LOADER = `import { UsageError } from '../util/errors.js';
export const rememberAmbient = () => () => {};
export function evaluate() {
  throw new UsageError('A clock file cannot be loaded under Jest or in a bundle. Put its jobs on a Clock, and give that to simulateClock.');
}`;

/** Adds `portable/` to the build in `folder`. */
export async function buildPortable(folder) {
  const { pageFiles } = await import(pathToFileURL(join(folder, 'web/page-files.js')));
  const replaced = {
    'util/own-files.js': readFileSync(join(folder, 'util/own-files.portable.js'), 'utf8'),
    'web/page-files.js': `export const pageFiles = () => ${JSON.stringify(pageFiles())};`,
    'api/evaluate.js': NO_LOADER,
  };
  const setup = (build) => {
    build.onResolve({ filter: /./ }, ({ path, importer, kind, namespace }) => {
      if (kind === 'entry-point') return { path, namespace: 'dist' };
      if (isBuiltin(path)) return { path, namespace: 'node' };
      if (namespace === 'file' || path.startsWith(`${DECODER}/`)) return undefined;
      if (!path.startsWith('.')) return { external: true };
      const target = posix.join(posix.dirname(importer), path);
      return target === ENTRIES.errors
        ? { path: './errors.cjs', external: true }
        : { path: target, namespace: 'dist' };
    });
    build.onLoad({ filter: /./, namespace: 'dist' }, ({ path }) => ({
      resolveDir: ROOT,
      contents: replaced[path] ?? readFileSync(join(folder, path), 'utf8'),
    }));
    // Got so, Node's modules need no setting in any bundler, and none takes `createRequire` for its own to follow.
    build.onLoad({ filter: /./, namespace: 'node' }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule('${path}');`,
    }));
  };
  await esbuild.build({
    entryPoints: ENTRIES,
    absWorkingDir: ROOT,
    outdir: join(folder, 'portable'),
    outExtension: { '.js': '.cjs' },
    banner: { js: PROLOGUE },
    bundle: true,
    minifyWhitespace: true,
    lineLimit: 200,
    format: 'cjs',
    platform: 'node',
    supported: { 'dynamic-import': false },
    logOverride: { 'empty-import-meta': 'error' },
    plugins: [{ name: 'portable', setup }],
  });
  copyFileSync(join(ROOT, 'node_modules', DECODER, 'LICENSE'), join(folder, 'portable/exodus-bytes.LICENSE'));
}
