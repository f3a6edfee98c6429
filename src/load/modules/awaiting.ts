// Top-level await in CommonJS. A file that awaits, or imports a file that does, is evaluated like an ES
// module: first its imports, then its body once theirs have ended. In other ways it stays CommonJS.
import { compileAwaiting } from '../compiler/awaiting.js';
import { commonjs, type LoadingModule, markImportFailure } from './commonjs.js';

type Getters = Record<string, () => unknown>;
type Body = (exporting: (getters: Getters, stars: object[]) => Promise<unknown>) => Promise<void>;

/** The modules whose body is still running or has failed. A failed body also fails later importers. */
const unfinished = new WeakMap<object, Promise<void>>();
/** The awaiting modules whose imports are being evaluated. */
const importing = new Set<unknown>();

export function isUnfinished(module: object): boolean {
  return unfinished.has(module);
}

/** Whether `parent` is ready to wait for what it now requires. A plain `require()` is not. */
export function canWait(parent: unknown): boolean {
  return !parent || importing.has(parent);
}

export async function whenFinished(module: object): Promise<void> {
  await unfinished.get(module);
}

export function evaluateAwaiting(module: LoadingModule, path: string): void {
  const { code, exports: names } = compileAwaiting(path);
  const exports = Object.defineProperty(module.exports, '__esModule', { value: true });
  let getters: Getters = {};
  // The exports are defined first, since a file in an import cycle copies them when it requires this file.
  for (const name of names) define(exports, name, () => getters[name]?.());

  const waits: unknown[] = [];
  const { require } = module;
  module.require = (request: string) => {
    if (!importing.has(module)) return require.call(module, request);
    try {
      const value = require.call(module, request);
      waits.push(unfinished.get(commonjs._cache[commonjs._resolveFilename(request, module)] as object));
      return value;
    } catch (error) {
      throw markImportFailure(error, request, path);
    }
  };
  const link = (body: Body): void => {
    importing.delete(module);
    const finished = body((own, stars) => {
      getters = own;
      for (const star of stars) {
        for (const name of Object.keys(star)) {
          if (name !== 'default' && !(name in exports)) define(exports, name, () => Reflect.get(star, name));
        }
      }
      return Promise.all(waits);
    });
    unfinished.set(module, finished);
    finished.then(
      () => unfinished.delete(module),
      () => {},
    );
  };
  importing.add(module);
  try {
    Object.assign(module, { link })._compile(code, path);
  } finally {
    importing.delete(module);
  }
}

function define(exports: object, name: string, get: () => unknown): void {
  Object.defineProperty(exports, name, { get, enumerable: true });
}
