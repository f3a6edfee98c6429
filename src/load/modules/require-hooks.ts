// Adds to tsx's `require` hooks: files that tsx misreads, ESM-only packages, and top-level await.
import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileFunction } from 'node:vm';
import { codeOf } from '../../util/errors.js';
import { compileAwaiting } from '../compiler/awaiting.js';
import { compile, isAboutTopLevelAwait, tsxMisreads } from '../compiler/compile.js';
import { canWait, evaluateAwaiting, isUnfinished } from './awaiting.js';
import { commonjs, type LoadingModule } from './commonjs.js';
import { EMPTY, isOwnFile, isUserFile, TYPES_FROM } from './running-copy.js';

type Hook = (module: LoadingModule, filename: string) => void;

/** A file that has been compiled ahead of its evaluation. */
interface Plan {
  code?: string;
  /** Whether it has top-level await, or imports a file that does. */
  awaits: boolean;
  importers: Plan[];
}

/** These match the start of tsx's output for a file that is not plain CommonJS, and an import in it. */
const CONVERTED = /^(#!.*\n)?__filename=/;
const CONVERTED_IMPORT = /(?:\bimport_[\w$]+=|__toESM\(|__reExport\([\w$]+,|[;{}\n])require\("([^"]+)"\)/g;

const plans = new Map<string, Plan>();
let tsxHook: Hook;

/** Installs hooks in front of tsx's hooks, which replaced `native`. Returns a function that undoes it. */
export function wrapRequire(native: Hook): () => void {
  const before = { ...commonjs._extensions, '.mjs': commonjs._extensions['.mjs'] as Hook };
  const resolve = commonjs._resolveFilename;
  const tsx = commonjs._extensions['.js'] as Hook;
  tsxHook = tsx;
  for (const extension of ['.js', '.mjs', '.ts', '.tsx', '.jsx']) {
    commonjs._extensions[extension] = (module, filename) => {
      const path = filename.replace(/\?.*/, '');
      // Our own files bypass tsx, which would make a second, CommonJS copy of them.
      if (isOwnFile(path)) return native(module, path);
      const plan = plans.get(path);
      if (plan?.awaits && canWait(module.parent)) return evaluate(module, path, plan);
      if (plan?.code !== undefined && !plan.awaits) return evaluate(module, path, plan);
      if (isUserFile(path) && tsxMisreads(path)) return evaluate(module, path);
      tsx(module, filename);
    };
  }
  commonjs._resolveFilename = function (request, parent, ...rest) {
    const optional = request.startsWith(TYPES_FROM);
    const specifier = optional ? request.slice(TYPES_FROM.length) : request;
    try {
      return resolve.call(this, specifier, parent, ...rest);
    } catch (error) {
      const found = importOnly(specifier, parent?.filename, error) ?? (optional && fileURLToPath(EMPTY));
      if (!found) throw error;
      return found;
    }
  };
  return () => {
    Object.assign(commonjs._extensions, before);
    commonjs._resolveFilename = resolve;
  };
}

/** Requires a file, whose body may not have ended yet, and gives its module. */
export function requireAwaiting(path: string, isMain = false): NodeJS.Module {
  awaits(path);
  commonjs._load(path, null, isMain);
  return commonjs._cache[path] as NodeJS.Module;
}

/**
 * Whether a file must be waited for. That must be known before the file is evaluated, so this compiles all
 * its imports, and keeps the code for `require`.
 */
export function awaits(path: string): boolean {
  return planOf(path).awaits;
}

export function forgetPlans(): void {
  plans.clear();
}

function evaluate(module: LoadingModule, path: string, plan?: Plan): void {
  plans.delete(path);
  Object.assign(module, { resolveImport: (specifier: string) => resolveImport(specifier, path) });
  if (plan?.awaits) evaluateAwaiting(module, path);
  else module._compile(plan?.code ?? compile(path, 'cjs').code, path);
}

function planOf(path: string): Plan {
  const evaluated = commonjs._cache[path];
  if (evaluated) return { awaits: isUnfinished(evaluated), importers: [] };
  const known = plans.get(path);
  if (known) return known;
  const plan: Plan = { awaits: false, importers: [] };
  if (!isAbsolute(path) || isOwnFile(path) || !/\.(m?js|[cm]?ts|[jt]sx)$/i.test(path)) return plan;
  plans.set(path, plan);
  const importer = {
    id: path,
    filename: path,
    path: dirname(path),
    paths: commonjs._nodeModulePaths(dirname(path)),
  };
  for (const specifier of compileInto(plan, path)) {
    const target = orNothing(() => commonjs._resolveFilename(specifier, importer));
    if (!target) continue;
    const imported = planOf(target);
    imported.importers.push(plan);
    if (imported.awaits) markAwaiting(plan);
  }
  return plan;
}

/** Marks a file and its importers as awaiting. In a cycle, that includes files planned earlier. */
function markAwaiting(plan: Plan): void {
  if (plan.awaits) return;
  plan.awaits = true;
  plan.importers.forEach(markAwaiting);
}

/** Compiles a file into `plan`, and returns its imports. Errors are left for `require` to report. */
function compileInto(plan: Plan, path: string): string[] {
  try {
    const code = isUserFile(path) && tsxMisreads(path) ? undefined : orNothing(() => compiledByTsx(path));
    if (code !== undefined && isUsable(code, path)) {
      // tsx has more to do for a module that exports this name.
      if (!code.includes('"module.exports"')) plan.code = code;
      return CONVERTED.test(code)
        ? Array.from(code.matchAll(CONVERTED_IMPORT), ([, name]) => name as string)
        : [];
    }
    const compiled = compile(path, 'cjs');
    plan.code = compiled.code;
    return compiled.imports.filter(({ kind }) => kind !== 'dynamic-import').map((entry) => entry.path);
  } catch (error) {
    if (!isAboutTopLevelAwait(error)) return [];
    plan.awaits = true;
    return orNothing(() => compileAwaiting(path).imports) ?? [];
  }
}

/** tsx drops `import.meta.resolve`, and misses a module whose only ESM syntax is a top-level await. */
function isUsable(code: string, path: string): boolean {
  if (CONVERTED.test(code)) return !/import_meta\w*\.resolve\b/.test(code);
  if (!(isUserFile(path) || path.endsWith('.mjs')) || !/\bawait\b/.test(code)) return true;
  return orNothing(() => compileFunction(code.replace(/^#!/, '//'))) !== undefined;
}

function compiledByTsx(path: string): string {
  let compiled = '';
  const _compile = (code: string) => {
    compiled = code;
  };
  tsxHook({ id: path, _compile } as unknown as LoadingModule, path);
  return compiled;
}

/** Resolves a package that exports only to `import`. tsx then converts the file to CommonJS. */
function importOnly(specifier: string, importer: string | undefined, error: unknown): string | undefined {
  if (!importer || !/^ERR_PACKAGE_(PATH_NOT_EXPORTED|IMPORT_NOT_DEFINED)$/.test(codeOf(error) ?? '')) return;
  return orNothing(() => fileURLToPath(resolveImport(specifier, importer)));
}

/** `import.meta.resolve` for `importer`. Only ES modules have it, so this makes one in the same folder. */
function resolveImport(specifier: string, importer: string): string {
  const filename = join(dirname(importer), 'clockwork-resolver.mjs');
  const resolver = Object.assign(new commonjs(filename), { filename });
  resolver._compile('export const { resolve } = import.meta;', filename, 'module');
  return resolver.exports.resolve(specifier);
}

function orNothing<T>(get: () => T): T | undefined {
  try {
    return get();
  } catch {
    return undefined;
  }
}
