import { existsSync, readFileSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { decode } from '../util/decode.js';
import { codeOf, messageOf, UsageError } from '../util/errors.js';
import { userPlace } from '../util/stack.js';
import { quote } from '../util/text.js';
import { compile, compilerMessage } from './compiler/compile.js';
import { esbuild } from './compiler/esbuild.js';
import type { ImportFailure } from './modules/commonjs.js';
import { isUserFile } from './modules/running-copy.js';
import { tsconfigOf } from './project.js';

const IMPORTED = /\b(?:from|import)[\s(]*['"`](.+?)['"`]/g;

interface Fault {
  place: string | undefined;
  text: string;
}

/** Whatever went wrong while loading `path`, as `clock.ts:7: what is wrong`. */
export function loadFailure(path: string, cause: unknown): UsageError {
  const { place = placeOf(path), text } = faultOf(path, cause);
  const file = place.replace(/:\d+$/, '');
  // In UTF-16, the first letter has a zero byte beside it. A compiler complains only of an odd character.
  const isUtf16 = existsSync(file) && readFileSync(file).subarray(0, 4).includes(0);
  const advice = isUtf16 ? ' (This file is UTF-16. Save it as UTF-8.)' : '';
  return new UsageError(`${place}: ${text}${advice}`, { cause });
}

/** The error for a file whose load was still waiting when the event loop became empty. */
export function neverSettled(path: string): UsageError {
  let place = placeOf(path);
  try {
    compile(path, 'cjs');
  } catch (error) {
    // Compiling as CommonJS lists each top-level await. The line is named only if there is exactly one.
    const { errors } = error as { errors?: unknown[] };
    if (errors?.length === 1) place = placeOf(path, compilerMessage(error)?.location?.line);
  }
  return new UsageError(
    `${place}: a top-level await, here or in an import, never settled: nothing is left that could resolve it.`,
  );
}

function faultOf(path: string, error: unknown): Fault {
  if (!(error instanceof Error)) return { place: undefined, text: `threw ${quote(error)}` };
  if (error instanceof UsageError) return { place: userPlace(error.stack), text: error.message };
  const fault = compileFault(path, error) ?? tsxFault(error) ?? bunFault(error) ?? importFault(error);
  if (fault) return fault;
  const place = headerPlace(error) ?? missingExportPlace(path, error) ?? userPlace(error.stack);
  const text = `${error.name}: ${withoutLoaderDetail(error)}`;
  // Node does not say where an ES module fails to parse, so the compiler is asked.
  return (error instanceof SyntaxError && !place && searchImports(path)) || { place, text };
}

function compileFault(path: string, error: unknown): Fault | undefined {
  const message = compilerMessage(error);
  if (!message) return undefined;
  if (!message.location) return { place: undefined, text: message.text };
  return syntaxFault(resolve(dirname(path), message.location.file), message.location.line, message.text);
}

/** tsx keeps only the text of a compiler's error, and in it `.mts` and `.cts` have become `.ts`. */
function tsxFault(error: Error): Fault | undefined {
  const [, manifest] = /^Error parsing: (.+package\.json)$/.exec(error.message) ?? [];
  if (manifest)
    return {
      place: placeOf(manifest),
      text: 'tsx cannot read this. Save it as plain JSON, in UTF-8 with no byte-order mark.',
    };
  const [, named, line, text] = /^(.+?):(\d+):\d+: ERROR: (.*)$/m.exec(error.message) ?? [];
  if (error.name !== 'TransformError' || !named || !text) return undefined;
  const file = ['$1', 'm$1', 'c$1'].map((form) => named.replace(/([jt]s)$/, form)).find(existsSync);
  return syntaxFault(file ?? named, Number(line), text);
}

function syntaxFault(file: string, line: number, text: string): Fault {
  const place = placeOf(file, line);
  if (text.startsWith('Top-level await is ')) {
    return { place, text: 'require() cannot wait for a top-level await. Load this file with import.' };
  }
  return { place, text: file.endsWith('.json') ? text : `SyntaxError: ${text}` };
}

/** Bun's compiler and resolver give an error's place in fields, and not in a stack. */
function bunFault(error: Error): Fault | undefined {
  const first = error instanceof AggregateError ? error.errors[0] : error;
  const { name, message, position, specifier, referrer } = first ?? {};
  if (name === 'BuildMessage' && position) return syntaxFault(position.file, position.line, message);
  if (name !== 'ResolveMessage' || !isAbsolute(referrer)) return undefined;
  const importer = pathToFileURL(referrer).href;
  return importFault(Object.assign(new Error(message), { code: 'MODULE_NOT_FOUND', specifier, importer }));
}

function importFault(error: Error & ImportFailure): Fault | undefined {
  const { specifier, importer } = error;
  if (!specifier || !importer?.startsWith('file:')) return undefined;
  const place = findLine(fileURLToPath(importer), (line) =>
    [...line.matchAll(IMPORTED)].some(([, name]) => name === specifier),
  );
  const missing = codeOf(error)?.endsWith('MODULE_NOT_FOUND');
  const text = `${error.name}: ${missing ? `Cannot find module '${specifier}'` : withoutLoaderDetail(error)}`;
  return { place, text };
}

/** Node puts the place of an error in parsing or linking above the stack trace. */
function headerPlace(error: Error): string | undefined {
  const [, where = '', line] = /^(.+):(\d+)\n/.exec(error.stack ?? '') ?? [];
  const file = where.startsWith('file:') ? fileURLToPath(where) : where;
  return isAbsolute(file) && isUserFile(file) ? placeOf(file, Number(line)) : undefined;
}

/** Finds the line of a missing export, since `require`, which links a standalone file, gives no place. */
function missingExportPlace(path: string, error: Error): string | undefined {
  const [, name] = /does not provide an export named '(.+)'/.exec(error.message) ?? [];
  return name && findLine(path, (line) => line.split(/[^\w$]/).includes(name));
}

function searchImports(path: string): Fault | undefined {
  try {
    esbuild().buildSync({
      entryPoints: [path],
      absWorkingDir: dirname(path),
      tsconfig: tsconfigOf(path),
      bundle: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
      write: false,
      logLevel: 'silent',
    });
    return undefined;
  } catch (error) {
    return compileFault(path, error);
  }
}

function withoutLoaderDetail(error: Error): string {
  return messageOf(error)
    .replace(/\nRequire stack:\n.*/s, '')
    .replace(/module 'data:[^']*'/, "module 'clockwork'");
}

function findLine(file: string, matches: (line: string) => boolean): string {
  return placeOf(file, decode(readFileSync(file)).split('\n').findIndex(matches) + 1);
}

function placeOf(file: string, line?: number): string {
  return `${relative('.', file) || '.'}${line ? `:${line}` : ''}`;
}
