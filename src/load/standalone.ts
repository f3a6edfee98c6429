import { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { commonjs } from './commonjs.js';
import type { Compiled } from './compile.js';
import { nativeImport, runningCopy } from './running-copy.js';

/** Signs that code may load a module that its list of imports does not show, or ask where it is. */
const UNFORESEEN = /\bimport[.(]|\b(createRequire|eval)\b/;
/** An import of this package, as esbuild prints it. */
const OWN_IMPORT = /^((?:import|export|\}) (?:.* )?)"(clockwork(?:\/\w+)?)";$/gm;

let loads = 0;

/**
 * Whether a file can only ever load this package and Node's built-ins. Such a file needs no module hooks,
 * which on Node 20 take a thread that nearly doubles the clock's memory.
 */
export function standsAlone({ code, format, imports }: Compiled): boolean {
  const own = imports.filter(({ path }) => runningCopy(path)).length;
  const builtIn = imports.filter(({ path }) => isBuiltin(path)).length;
  if (own + builtIn < imports.length || UNFORESEEN.test(code)) return false;
  const requires = imports.filter(({ kind }) => kind === 'require-call').length;
  if ((code.match(/\brequire\b/g)?.length ?? 0) !== requires) return false;
  // The counts differ when a template string holds what looks like an import.
  return format === 'cjs' || (code.match(OWN_IMPORT)?.length ?? 0) === own;
}

/** Evaluates a file that stands alone, as a real module of its format. */
export async function evaluate(path: string, { code, format }: Compiled, apiUrl: string): Promise<void> {
  process.setSourceMapsEnabled(true);
  if (format === 'esm') {
    const linked = code.replace(OWN_IMPORT, (_, start, name) => `${start}"${runningCopy(name, apiUrl)}";`);
    // Node evaluates a URL only once, so each load gets its own.
    await nativeImport(`data:text/javascript;base64,${Buffer.from(linked).toString('base64')}#${++loads}`);
    return;
  }
  const module = Object.assign(new commonjs(path), {
    filename: path,
    paths: commonjs._nodeModulePaths(dirname(path)),
  });
  const load = createRequire(path);
  module.require = (id: string) => {
    const url = runningCopy(id);
    return load(url ? fileURLToPath(url) : id);
  };
  module._compile(code, path);
}
