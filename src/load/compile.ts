import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as Esbuild from 'esbuild';
import { decode, isLegacyEncoding } from './decode.js';
import { type Format, tsconfigOf } from './project.js';

/** One file as JavaScript, with a source map at its end. */
export interface Compiled {
  code: string;
  format: Format;
  imports: { path: string; kind: string }[];
}

const require = createRequire(import.meta.url);
let loaded: typeof Esbuild | undefined;

/** The copy of esbuild that tsx uses, set so that its synchronous calls leave no process or thread behind. */
export function esbuild(): typeof Esbuild {
  loaded ??= requireEsbuild('0');
  return loaded;
}

/** Where tsx finds esbuild. */
export function esbuildPath(): string {
  return createRequire(require.resolve('tsx/package.json')).resolve('esbuild');
}

/** esbuild decides as it loads whether its synchronous calls share a thread and a process. */
export function requireEsbuild(threads: '0' | '1'): typeof Esbuild {
  return withEnv('ESBUILD_WORKER_THREADS', threads, () => require(esbuildPath()));
}

/** Calls `read` with a variable set, which the user's code and child processes never see. */
export function withEnv<T>(name: string, value: string, read: () => T): T {
  const before = process.env[name];
  process.env[name] = value;
  try {
    return read();
  } finally {
    if (before === undefined) delete process.env[name];
    else process.env[name] = before;
  }
}

/** Compiles one file, in any encoding that `decode` reads. Throws esbuild's `BuildFailure`. */
export function compile(path: string, format: Format, { mayAwait = false } = {}): Compiled {
  const extension = path
    .slice(path.lastIndexOf('.') + 1)
    .toLowerCase()
    .replace(/^[cm]/, '');
  const meta = { url: pathToFileURL(path).href, filename: path, dirname: dirname(path) };
  const bytes = readFileSync(path);
  const contents = decode(bytes);
  const { outputFiles, metafile, warnings } = esbuild().buildSync({
    stdin: { contents, sourcefile: path, loader: extension as Esbuild.Loader },
    absWorkingDir: dirname(path),
    tsconfig: tsconfigOf(path),
    format,
    platform: 'node',
    target: `node${process.versions.node}`,
    define: format === 'cjs' ? { 'import.meta': JSON.stringify(meta) } : {},
    supported: { 'top-level-await': mayAwait && format === 'esm' },
    keepNames: true,
    legalComments: 'none',
    sourcemap: 'inline',
    sourcesContent: false,
    metafile: true,
    write: false,
    logLevel: 'silent',
  });
  // Only a warning to esbuild, but the paths and decorators that the base sets would silently be lost.
  const noBase = warnings.find(({ text }) => /^(Cannot find )?base config file/i.test(text));
  if (noBase) throw failure(noBase.text, noBase.location);
  const code = outputFiles?.[0]?.text ?? '';
  // A code page cannot be told from its bytes, and a wrong guess would change a job's name or command.
  if (isLegacyEncoding(bytes) && code.includes('\\uFFFD')) {
    const line = contents.split('\n').findIndex((text) => /^(?!\s*(\/\/|\/?\*)).*\uFFFD/.test(text)) + 1;
    throw failure('this line is not UTF-8. Save the file as UTF-8.', { file: path, line });
  }
  return {
    code,
    format,
    imports: Object.values(metafile?.outputs ?? {}).flatMap((output) => output.imports),
  };
}

function failure(text: string, location: Partial<Esbuild.Location> | null): Error {
  return Object.assign(new Error(text), { errors: [{ text, location }] });
}

/** The first complaint of a failed `compile`; nothing for any other error. */
export function compilerMessage(error: unknown): Esbuild.Message | undefined {
  const first = (error as Partial<Esbuild.BuildFailure> | null | undefined)?.errors?.[0];
  return typeof first?.text === 'string' && 'location' in first ? first : undefined;
}

/** Whether a complaint is that top-level await cannot be used here. */
export function isAboutTopLevelAwait(text: string | undefined): boolean {
  return text?.startsWith('Top-level await is ') ?? false;
}
