import Module from 'node:module';
import { pathToFileURL } from 'node:url';

/** A module that Node's CommonJS loader is about to evaluate. */
export interface LoadingModule extends NodeJS.Module {
  _compile(code: string, filename: string, format?: 'module' | 'commonjs'): void;
}

/** Node's CommonJS loader. These members are undocumented, but every require hook rests on them. */
export const commonjs = Module as unknown as {
  new (id: string): LoadingModule;
  _cache: Record<string, unknown>;
  _extensions: Record<string, (module: LoadingModule, filename: string) => void>;
  _load(request: string, parent: null, isMain: boolean): unknown;
  _nodeModulePaths(folder: string): string[];
  _resolveFilename(request: string, parent?: Partial<NodeJS.Module> | null, ...rest: unknown[]): string;
};

/** Fields added to the error of a failed import, which names no line, so that its line can be found. */
export interface ImportFailure {
  specifier?: string;
  importer?: string;
}

/** Marks the error if it is the failure of this very import to find its module. */
export function markImportFailure(error: unknown, specifier: string, path: string): unknown {
  const stack = (error as { requireStack?: string[] } | undefined)?.requireStack;
  return stack?.[0] === path
    ? Object.assign(error as Error, { specifier, importer: pathToFileURL(path).href })
    : error;
}
