import { isBuiltin } from 'node:module';
import type { Compiled } from '../compiler/compile.js';
import { commonjs } from './commonjs.js';
import { redirectRequire, runningCopy } from './running-copy.js';

/** Signs that code may load a module that its list of imports does not show. */
const UNFORESEEN =
  /\bimport\(|\bimport\.meta(?!\.(url|dirname|filename))|\b(createRequire|eval|resolveImport)\b/;
/** When a module that `require` evaluates throws a string, Node prints a piece of its own source. */
const THROWS_STRING = /\bthrow ["'`]/;
/** An import of this package, as esbuild prints it. */
const OWN_IMPORT = /^((?:import|export|\}) (?:.* )?)"(clockwork(?:\/\w+)?)";$/gm;

/** Keeps modules alive, since Node drops the source map of a CommonJS module that is collected. */
const evaluated: object[] = [];

/**
 * Whether a file can only ever load this package and Node's built-ins. Such a file needs no module hooks,
 * which on Node 20 take a thread that nearly doubles the clock's memory.
 */
export function standsAlone({ code, format, imports }: Compiled): boolean {
  const own = imports.filter(({ path }) => runningCopy(path)).length;
  const builtIn = imports.filter(({ path }) => isBuiltin(path)).length;
  if (!process.features.require_module || THROWS_STRING.test(code)) return false;
  if (own + builtIn < imports.length || UNFORESEEN.test(code)) return false;
  const requires = imports.filter(({ kind }) => kind === 'require-call').length;
  if ((code.match(/\brequire\b/g)?.length ?? 0) !== requires) return false;
  // The counts differ when a template string holds what looks like an import.
  return format === 'cjs' || (code.match(OWN_IMPORT)?.length ?? 0) === own;
}

/** Evaluates a file that stands alone and has no top-level await, as a real module of its format. */
export function evaluate(path: string, { code, format }: Compiled, apiUrl: string): void {
  process.setSourceMapsEnabled(true);
  const module = Object.assign(new commonjs(path), { filename: path });
  evaluated.push(module);
  if (format === 'esm') {
    const linked = code.replace(OWN_IMPORT, (_, start, name) => `${start}"${runningCopy(name, apiUrl)}";`);
    module._compile(linked, path, 'module');
  } else {
    redirectRequire();
    module._compile(code, path, 'commonjs');
  }
}
