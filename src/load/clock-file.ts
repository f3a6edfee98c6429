import { access, readFileSync, realpathSync } from 'node:fs';
import { relative } from 'node:path';
import { codeOf, messageOf, UsageError } from '../util/errors.js';
import { type Compiled, compile, isAboutTopLevelAwait } from './compiler/compile.js';
import { shareApi } from './modules/running-copy.js';
import { evaluate, standsAlone } from './modules/standalone.js';
import { declaredFormat } from './project.js';

const UNREADABLE: Record<string, string> = {
  ENOENT: 'no such file.',
  ENOTDIR: 'no such file.',
  EISDIR: 'this is a folder. Give the path of the clock file in it.',
  EACCES: 'this user may not read the file.',
};

/** Enough frames to get from a failed `require` through every hook to the user's line. */
const STACK_FRAMES = 50;
const NEVER_SETTLED = Symbol('never settled');

/**
 * Evaluates a TypeScript or JavaScript clock file, in which `clockwork` means `api`. With `fresh`, the file
 * and the user's modules that it imports are evaluated again. Every failure is a `UsageError` that names
 * the user's file and line.
 */
export async function importClockFile(
  path: string,
  options: { api: object; fresh?: boolean },
): Promise<void> {
  const file = locate(path);
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = Math.max(stackTraceLimit, STACK_FRAMES);
  const { failed, unwatch } = watchForFailure();
  try {
    await Promise.race([run(file, shareApi(options.api), options.fresh ?? false), failed]);
  } catch (error) {
    // Node reports a throw in imported CommonJS twice. Waiting a turn of the event loop absorbs the repeat.
    await new Promise((resolve) => access(file, resolve));
    const { loadFailure, neverSettled } = await import('./failure.js');
    throw error === NEVER_SETTLED ? neverSettled(file) : loadFailure(file, error);
  } finally {
    unwatch();
    if (Error.stackTraceLimit === STACK_FRAMES) Error.stackTraceLimit = stackTraceLimit;
  }
}

/** The file's real path, which decides its format and what it can import. */
function locate(path: string): string {
  try {
    readFileSync(path);
    return realpathSync(path);
  } catch (cause) {
    const reason = UNREADABLE[codeOf(cause) ?? ''] ?? messageOf(cause);
    throw new UsageError(`${relative('.', path) || '.'}: ${reason}`, { cause });
  }
}

async function run(path: string, apiUrl: string, fresh: boolean): Promise<void> {
  const declared = declaredFormat(path);
  let format = declared ?? 'cjs';
  let compiled: Compiled | undefined;
  try {
    compiled = compile(path, format);
  } catch (error) {
    if (!isAboutTopLevelAwait(error)) throw error;
    // Node also takes JavaScript of no declared format for an ES module when it has top-level await.
    if (!declared && path.endsWith('.js')) format = 'esm';
    compile(path, 'esm', { mayAwait: true });
  }
  const { bun } = process.versions;
  // Bun evaluates no ES module from a string.
  if (compiled && !fresh && !(bun && format === 'esm') && standsAlone(compiled))
    return evaluate(path, compiled, apiUrl);
  if (bun) return (await import('./modules/bun.js')).importInBun(path, fresh);
  const { importWithHooks } = await import('./modules/with-hooks.js');
  return importWithHooks(path, format, apiUrl, fresh);
}

/** Catches a stalled await, on which Node would exit silently, and any uncaught error during the load. */
function watchForFailure(): { failed: Promise<never>; unwatch(): void } {
  let fail: (error: unknown) => void;
  const failed = new Promise<never>((_, reject) => {
    fail = reject;
  });
  const stalled = () => fail(NEVER_SETTLED);
  const stray = (error: unknown) => process.listenerCount('uncaughtException') === 1 && fail(error);
  process.once('beforeExit', stalled).on('uncaughtException', stray);
  return { failed, unwatch: () => process.off('beforeExit', stalled).off('uncaughtException', stray) };
}
