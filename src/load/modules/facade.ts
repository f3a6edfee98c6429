// Node presents a CommonJS file to `import` as one default export, and cannot wait for it. A user's file that
// is written with `import` and `export` gets a facade instead: an ES module with the same exports.
import { readFileSync } from 'node:fs';
import { compile } from '../compiler/compile.js';
import { whenFinished } from './awaiting.js';
import { awaits, requireAwaiting } from './require-hooks.js';

export interface FacadeRequest {
  path: string;
  url: string;
  isMain: boolean;
}

Reflect.set(globalThis, Symbol.for('clockwork.facade'), { requireAwaiting, whenFinished });

/** The source of an ES module that requires the file and re-exports it. Undefined for plain CommonJS. */
export function facadeOf({ path, url, isMain }: FacadeRequest): string | undefined {
  const { code, exports: all } = shapeOf(path) ?? {};
  if (!code || !all) return undefined;
  // A `.cts` file is CommonJS on purpose, and is typed and imported as such.
  const exports = all.filter((name) => name !== 'default' || !path.endsWith('.cts'));
  const text = JSON.stringify;
  // The loader is a separate module, so that the file is evaluated before its `export *` targets.
  const loader = `const { requireAwaiting, whenFinished } = globalThis[Symbol.for('clockwork.facade')];
    export const module = requireAwaiting(${text(path)}, ${isMain});
    ${awaits(path) ? 'await whenFinished(module);' : ''} // ${url}`;
  return [
    `import { module } from "data:text/javascript;base64,${Buffer.from(loader).toString('base64')}";`,
    ...(code.match(/^export \* from ".*";$/gm) ?? []),
    ...exports.map(
      (name, n) => `const e${n} = module.exports[${text(name)}]; export { e${n} as ${text(name)} };`,
    ),
    exports.includes('default') ? '' : 'export default module.exports;',
  ].join('\n');
}

function shapeOf(path: string) {
  try {
    if (path.endsWith('.cjs')) return undefined;
    if (/\.js$/.test(path) && !/\b(import|export|await)\b/.test(readFileSync(path, 'utf8'))) return undefined;
    return compile(path, 'esm', { mayAwait: true });
  } catch {
    // tsx meets the same mistake, and reports it.
    return undefined;
  }
}
