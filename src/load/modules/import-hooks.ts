// Node's ES module hooks, which sit in front of tsx's. On some Node versions hooks are asynchronous and run
// in their own thread, so each hook here works with a synchronous or an asynchronous next step.
import type { LoadFnOutput, ResolveFnOutput } from 'node:module';
import { fileURLToPath } from 'node:url';
import { isMainThread, type MessagePort } from 'node:worker_threads';
import { compile, tsxMisreads } from '../compiler/compile.js';
import { COMPILER_IDLE_MS, esbuild } from '../compiler/esbuild.js';
import { declaredFormat } from '../project.js';
import type { FacadeRequest } from './facade.js';
import { EMPTY, isUserFile, runningCopy, TYPES_FROM } from './running-copy.js';

/** A request from the main thread. It travels in a specifier, which reaches the hooks' thread in order. */
export interface Entry {
  /** What `import 'clockwork'` gives from now on. */
  apiUrl: string;
  /** The clock file, when it is an ES module. */
  url?: string;
  /** From now on, the user's modules get new URLs with this mark, so that Node evaluates them again. */
  version?: string;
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
let mainUrl: string | undefined;
let askForFacade: (request: FacadeRequest) => Eventual<string | undefined>;

/** Facades are made on the main thread, which alone knows what has been required. */
export function initialize(main: { facadeOf: typeof askForFacade } | { port: MessagePort }): void {
  if ('facadeOf' in main) {
    askForFacade = main.facadeOf;
    return;
  }
  const waiting = new Map<string, (source: string | undefined) => void>();
  main.port.on('message', ([url, source]) => {
    waiting.get(url)?.(source);
    waiting.delete(url);
    // A thread that is kept alive for nothing would hide a top-level await that never settles.
    if (waiting.size === 0) main.port.unref();
  });
  main.port.unref();
  askForFacade = (request) =>
    new Promise((answer) => {
      waiting.set(request.url, answer);
      main.port.ref();
      main.port.postMessage(request);
    });
}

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
  const isRequire = context.conditions?.includes('require');
  const own = runningCopy(specifier, isRequire ? undefined : entry?.apiUrl);
  if (own) return { url: own, shortCircuit: true };
  if (isRequire) return next(specifier, context);
  const importer = context.parentURL;
  if (specifier.startsWith(TYPES_FROM)) {
    return after(
      () => resolve(specifier.slice(TYPES_FROM.length), context, next),
      (resolved) => resolved,
      (): ResolveFnOutput => ({ url: EMPTY.href, shortCircuit: true }),
    );
  }
  return after(
    () => next(specifier, context),
    (resolved) => {
      const url = versioned(resolved.url);
      if (importer === undefined) mainUrl = url;
      return { ...resolved, url };
    },
    (error) => {
      throw error instanceof Error ? Object.assign(error, { specifier, importer }) : error;
    },
  );
}

export function load(url: string, context: Context, next: Next<LoadFnOutput>): Eventual<LoadFnOutput> {
  const path = context.conditions?.includes('require') ? undefined : userPath(url);
  if (!path || context.format !== 'commonjs') return loadFile(url, path, context, next);
  return after(
    () => askForFacade({ path, url, isMain: url === mainUrl }),
    (source): Eventual<LoadFnOutput> => {
      if (source) return { source, format: 'module', shortCircuit: true };
      // If the thread gives no source, Node loads the file with the real `require`, and so with our hooks.
      return isMainThread ? loadFile(url, path, context, next) : { format: 'commonjs', shortCircuit: true };
    },
    (error) => {
      throw error;
    },
  );
}

function loadFile(
  url: string,
  path: string | undefined,
  context: Context,
  next: Next<LoadFnOutput>,
): Eventual<LoadFnOutput> {
  if (path && tsxMisreads(path)) {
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

/** tsx's asynchronous hook starts an esbuild process and never ends it. It restarts when it is needed. */
function stopCompilerWhenIdle(): void {
  loading--;
  clearTimeout(idle);
  if (!isMainThread) idle = setTimeout(() => loading || esbuild().stop(), COMPILER_IDLE_MS).unref();
}

function versioned(url: string): string {
  const path = userPath(url);
  if (!entry?.version || !path) return url;
  const marked = new URL(url);
  marked.searchParams.set('clockwork', entry.version);
  return marked.href;
}

function userPath(url: string): string | undefined {
  const path = url.startsWith('file:') ? fileURLToPath(url).replace(/\?.*/, '') : undefined;
  return path && isUserFile(path) ? path : undefined;
}

/** `step().then(done, failed)`, but synchronous when `step` is. */
function after<T, U>(
  step: () => Eventual<T>,
  done: (value: T) => Eventual<U>,
  failed: (error: unknown) => U,
): Eventual<U> {
  try {
    const result = step();
    return result instanceof Promise ? result.then(done, failed) : done(result);
  } catch (error) {
    return failed(error);
  }
}
