import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Plugin } from 'esbuild';
import { decode } from '../../util/decode.js';
import { isUserFile, runningCopy } from '../modules/running-copy.js';
import { isCrontab, tsconfigOf } from '../project.js';
import { loaderOf } from './compile.js';
import { esbuild } from './esbuild.js';

/** The clock file and all the user's files that it imports. This runs no code, and ignores errors. */
export async function sourcesOf(path: string): Promise<string[]> {
  const found = new Set([path]);
  const plugin: Plugin = {
    name: 'sources',
    setup(build) {
      // An import is judged by its resolved path, since an alias or a workspace looks like any package.
      build.onResolve(
        { filter: /^[^.]/ },
        async ({ path: specifier, pluginData, kind, importer, resolveDir }) => {
          if (pluginData) return undefined;
          const resolved = await build.resolve(specifier, { kind, importer, resolveDir, pluginData: true });
          const isOwn =
            resolved.path && !resolved.external && isUserFile(resolved.path) && !runningCopy(specifier);
          return isOwn ? { path: resolved.path } : { external: true };
        },
      );
      build.onLoad({ filter: /./ }, ({ path: file }) => {
        found.add(file);
        if (isCrontab(file)) return { contents: '', loader: 'empty' };
        return { contents: decode(readFileSync(file)), loader: loaderOf(file) };
      });
    },
  };
  await esbuild()
    .build({
      entryPoints: [path],
      absWorkingDir: dirname(path),
      tsconfig: tsconfigOf(path),
      bundle: true,
      platform: 'node',
      format: 'esm',
      plugins: [plugin],
      write: false,
      logLevel: 'silent',
    })
    .catch(() => {});
  return [...found];
}
