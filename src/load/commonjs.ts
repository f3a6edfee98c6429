import Module from 'node:module';

/** A module that Node's CommonJS loader is about to evaluate. */
export interface LoadingModule extends NodeJS.Module {
  _compile(code: string, filename: string, format?: 'module' | 'commonjs'): void;
}

/** Node's CommonJS loader. These members are undocumented, but every require hook rests on them. */
export const commonjs = Module as unknown as {
  new (id: string): LoadingModule;
  _cache: Record<string, unknown>;
  _extensions: Record<string, (module: LoadingModule, filename: string) => void>;
  _resolveFilename(request: string, ...rest: unknown[]): string;
};
