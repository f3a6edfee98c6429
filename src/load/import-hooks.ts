// Node's ES module hooks, which sit in front of tsx's. Where hooks are asynchronous they run in a thread
// of their own, so each is written once and takes its next step either way.
import { readFileSync } from 'node:fs';
import type { LoadFnOutput, ResolveFnOutput } from 'node:module';
import { fileURLToPath } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { compile, esbuild } from './compile.js';
import { COMPILER_IDLE_MS } from './compile-service.js';
import { utf16Order } from './decode.js';
import { declaredFormat } from './project.js';
import { isUserFile, runningCopy } from './running-copy.js';

/** What the main thread asks for, in a specifier, since that is what reaches the hooks' thread in order. */
export interface Entry {
  /** What `import 'clockwork'` gives from now on. */
  apiUrl: string;
  /** The clock file, when it is an ES module. */
  url?: string;
  /** From now on, the user's modules get new URLs with this mark, so that Node evaluates them again. */
  version?: string;
}

/** A failed import names no line, so it is marked with what finds one. */
export interface ImportFailure {
  specifier?: string;
  importer?: string;
}

interface Context {
  conditions?: readonly string[];
  parentURL?: string;
  format?: string | null;
}

type Eventual<T> = T | Promise<T>;
type Next<T> = (request: string, context: Context) => Eventual<T>;

const ENTRY = 'clockwork-entry:';

let entry: Entry | undefined;
let loading = 0;
let idle: NodeJS.Timeout | undefined;

/** The specifier that starts a load. */
export function entrySpecifier(next: Entry): string {
  return ENTRY + encodeURIComponent(JSON.stringify(next));
}

export function resolve(
  specifier: string,
  context: Context,
  next: Next<ResolveFnOutput>,
): Eventual<ResolveFnOutput> {
  if (specifier.startsWith(ENTRY)) {
    entry = JSON.parse(decodeURIComponent(specifier.slice(ENTRY.length))) as Entry;
    return { url: versioned(entry.url ?? entry.apiUrl), format: 'module', shortCircuit: true };
  }
  const required = context.conditions?.includes('require');
  const own = runningCopy(specifier, required ? undefined : entry?.apiUrl);
  if (own) return { url: own, shortCircuit: true };
  if (required) return next(specifier, context);
  const importer = context.parentURL;
  return after(
    () => next(specifier, context),
    (resolved) => ({ ...resolved, url: versioned(withNamedExports(resolved, importer)) }),
    (error) => {
      throw error instanceof Error ? Object.assign(error, { specifier, importer }) : error;
    },
  );
}

export function load(url: string, context: Context, next: Next<LoadFnOutput>): Eventual<LoadFnOutput> {
  const path = userPath(url);
  if (path && !context.conditions?.includes('require') && tsxMisreads(path)) {
    const format = context.format === 'module' ? 'esm' : (declaredFormat(path) ?? 'cjs');
    const source = compile(path, format, { mayAwait: true }).code;
    return { source, format: format === 'esm' ? 'module' : 'commonjs', shortCircuit: true };
  }
  loading++;
  return after(
    () => next(url, context),
    (loaded) => {
      stopCompilerWhenIdle();
      return loaded;
    },
    (error) => {
      stopCompilerWhenIdle();
      throw error;
    },
  );
}

/** Whether a file is code in UTF-16, or with capitals in its extension. */
export function tsxMisreads(path: string): boolean {
  const [extension] = /\.[cm]?[jt]sx?$/i.exec(path) ?? [];
  if (!extension) return false;
  return extension !== extension.toLowerCase() || utf16Order(readFileSync(path)) !== undefined;
}

/** tsx's asynchronous hook starts an esbuild process and never ends it. It restarts when it is needed. */
function stopCompilerWhenIdle(): void {
  loading--;
  clearTimeout(idle);
  if (!isMainThread) idle = setTimeout(() => loading || esbuild().stop(), COMPILER_IDLE_MS).unref();
}

/**
 * tsx's thread shows Node the exports of CommonJS TypeScript only when asked, and mends `import()` of it
 * in every kind of file but a CommonJS `.js`. This asks on behalf of those.
 */
function withNamedExports({ url, format }: ResolveFnOutput, importer = ''): string {
  if (isMainThread || format !== 'commonjs' || !/\.tsx?$/.test(url) || !importer.endsWith('.js')) return url;
  return `${url}?tsx-commonjs-export-preparse=1`;
}

function versioned(url: string): string {
  const path = userPath(url);
  if (!entry?.version || !path) return url;
  const marked = new URL(url);
  marked.searchParams.set('clockwork', entry.version);
  return marked.href;
}

function userPath(url: string): string | undefined {
  const path = url.startsWith('file:') ? fileURLToPath(url) : undefined;
  return path && isUserFile(path) ? path : undefined;
}

/** `step().then(done, failed)`, but synchronous when `step` is. */
function after<T>(step: () => Eventual<T>, done: (value: T) => T, failed: (error: unknown) => never) {
  try {
    const result = step();
    return result instanceof Promise ? result.then(done, failed) : done(result);
  } catch (error) {
    return failed(error);
  }
}
