import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { dirname, extname, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as Esbuild from 'esbuild';
import { decode } from '../../util/decode.js';
import { type Format, tsconfigOf } from '../project.js';
import { cached } from './cache.js';
import { hasDecorators, withMetadata } from './decorators.js';
import { compiler } from './esbuild.js';
import { compilerOptions, fingerprintOf } from './tsconfig.js';

/** One file as JavaScript, with a source map at its end. */
export interface Compiled {
  code: string;
  format: Format;
  imports: { path: string; kind: string }[];
  /** What an ES module exports by name. Absent if the source is written as CommonJS. */
  exports?: string[];
}

export interface CompileOptions {
  mayAwait?: boolean;
  /** For a further pass: always output an ES module, in which no string spans lines. */
  draft?: boolean;
}

/** Whether tsx would compile this user's file wrongly, so that `compile` must do it. */
export function tsxMisreads(path: string): boolean {
  const [extension] = /\.[cm]?[jt]sx?$/i.exec(path) ?? [];
  if (!extension) return false;
  if (extension !== extension.toLowerCase()) return true;
  const source = readFileSync(path, 'utf8');
  return needsMetadata(path, source) || needsJsxRuntime(path, source);
}

/** Compiles one file, in any encoding that `decode` reads. Throws esbuild's `BuildFailure`. */
export function compile(path: string, format: Format, options: CompileOptions = {}): Compiled {
  return fromCache(path, JSON.stringify([format, options]), (bytes) => {
    const source = decode(bytes);
    const contents = needsMetadata(path, source)
      ? withMetadata(path, source, compilerOptions(tsconfigFor(path)))
      : source;
    const compiled = build(path, options.draft ? `${contents}\nexport {};` : contents, format, {
      tsconfig: tsconfigFor(path),
      jsx: needsJsxRuntime(path, source) ? 'automatic' : undefined,
      supported: {
        'top-level-await': Boolean(options.mayAwait || options.draft) && format === 'esm',
        'template-literal': !options.draft,
      },
    });
    // The bytes do not identify a code page, and a wrong guess would change a job's name or command.
    if (!isUtf8(bytes) && compiled.code.includes('\\uFFFD')) {
      const line = source.split('\n').findIndex((text) => /^(?!\s*(\/\/|\/?\*)).*\uFFFD/.test(text)) + 1;
      throw failure('this line is not UTF-8. Save the file as UTF-8.', { file: path, line });
    }
    return compiled;
  });
}

/** What `make` gives for a file, kept until the file or its tsconfig changes. */
export function fromCache<T>(path: string, variant: string, make: (bytes: Buffer) => T): T {
  const bytes = readFileSync(path);
  const inputs = [bytes.toString('latin1'), fingerprintOf(tsconfigFor(path))];
  return cached(`${path} ${variant}`, inputs, () => make(bytes));
}

/** One pass of esbuild over `contents`, which stand for the file at `path`. */
export function build(path: string, contents: string, format: Format, more: Esbuild.BuildOptions): Compiled {
  const meta = { url: pathToFileURL(path).href, filename: path, dirname: dirname(path) };
  const resolves = contents.includes('import.meta.resolve');
  const { outputFiles, metafile, warnings } = compiler().buildSync({
    stdin: { contents, sourcefile: path, loader: loaderOf(path) },
    absWorkingDir: dirname(path),
    format,
    platform: 'node',
    target: `node${process.versions.node}`,
    define:
      format === 'cjs'
        ? {
            'import.meta': JSON.stringify(meta),
            ...(resolves && { 'import.meta.resolve': 'module.resolveImport' }),
          }
        : {},
    keepNames: true,
    legalComments: 'none',
    sourcemap: 'inline',
    sourcesContent: false,
    logLevel: 'silent',
    ...more,
    metafile: true,
    write: false,
  });
  // esbuild only warns of a missing base tsconfig, but its paths and decorator settings would be lost.
  const noBase = warnings.find(({ text }) => /^(Cannot find )?base config file/i.test(text));
  if (noBase) throw failure(noBase.text, noBase.location);
  const [output] = Object.values(metafile.outputs);
  const isCommonJs = Object.values(metafile.inputs)[0]?.format === 'cjs';
  return {
    code: outputFiles[0]?.text ?? '',
    format,
    imports: output?.imports ?? [],
    exports: isCommonJs ? undefined : output?.exports,
  };
}

export function loaderOf(path: string): Esbuild.Loader {
  return extname(path)
    .toLowerCase()
    .replace(/^\.[cm]?/, '') as Esbuild.Loader;
}

function tsconfigFor(path: string): string | undefined {
  return path.includes(`${sep}node_modules${sep}`) ? undefined : tsconfigOf(path);
}

function needsMetadata(path: string, source: string): boolean {
  if (!/\.[cm]?tsx?$/i.test(path) || !hasDecorators(source)) return false;
  const { experimentalDecorators, emitDecoratorMetadata } = compilerOptions(tsconfigFor(path));
  return Boolean(experimentalDecorators && emitDecoratorMetadata);
}

/** With `"jsx": "preserve"`, a framework such as Next.js compiles JSX, and files do not import React. */
function needsJsxRuntime(path: string, source: string): boolean {
  if (!/x$/i.test(path) || /\b(import|as|const|var) React\b/.test(source)) return false;
  const { jsx, jsxFactory } = compilerOptions(tsconfigFor(path));
  return jsx === 'preserve' && !jsxFactory;
}

function failure(text: string, location: Partial<Esbuild.Location> | null): Error {
  return Object.assign(new Error(text), { errors: [{ text, location }] });
}

/** The first complaint of a failed `compile`; nothing for any other error. */
export function compilerMessage(error: unknown): Esbuild.Message | undefined {
  const first = (error as Partial<Esbuild.BuildFailure> | null | undefined)?.errors?.[0];
  return typeof first?.text === 'string' && 'location' in first ? first : undefined;
}

/** Whether `compile` or tsx refused a file because it has top-level await. */
export function isAboutTopLevelAwait(error: unknown): boolean {
  const text = compilerMessage(error)?.text ?? (error instanceof Error ? error.message : '');
  return /(^|: ERROR: )Top-level await is /.test(text);
}
