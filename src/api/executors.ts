// Chooses where attempts execute. The pool of child processes is loaded only if the clock needs it.

import type { ChildPool } from '../actions/isolate/pool.js';
import type { Declarations } from '../define/declarations.js';
import type { Executor, ExecutorFor } from '../run/execution/executor.js';
import { IN_OWN_PROCESS } from '../run/execution/executor.js';
import { inThread } from '../run/execution/in-thread.js';
import type { Callable } from '../run/run-source.js';
import { UsageError } from '../util/errors.js';
import { lazy } from '../util/lazy.js';
import { IS_PORTABLE } from '../util/own-files.js';
import type { Service } from '../util/service.js';

export class Executors implements Service {
  #pool: ChildPool | undefined;
  readonly #children = lazy(async () => {
    const { ChildPool } = await import('../actions/isolate/pool.js');
    this.#pool = new ChildPool(this.declarations.surroundings);
    return this.#pool;
  });
  readonly #inChild: Executor = {
    execute: async (attempt) => (await this.#children()).execute(attempt),
  };

  constructor(readonly declarations: Declarations) {}

  /** `tick()` and the testing helpers have no file for a child to load, and call every function in the thread. */
  readonly for: ExecutorFor = ({ rules, action }) =>
    rules.isolate && this.declarations.surroundings.file !== undefined && !IN_OWN_PROCESS.has(action)
      ? this.#inChild
      : inThread;

  /** Refuses a running clock that asks for children, and has no file for them to load. */
  check(): void {
    if (!this.#isAskedFor) return;
    if (IS_PORTABLE && this.declarations.surroundings.file !== undefined)
      throw new UsageError(
        '"isolate" cannot load a bundle that has clockwork in it. Leave clockwork out of the bundle, as with --external:clockwork in esbuild.',
      );
    if (this.declarations.surroundings.file !== undefined) return;
    throw new UsageError(
      '"isolate" needs a clock file for its child process to load, and this clock has none. Run the file with "clockwork", or use script().',
    );
  }

  /** Starts a child process ahead of the first attempt, if the file uses `isolate`. */
  async warm(): Promise<void> {
    if (this.#isAskedFor) (await this.#children()).warm();
  }

  stop(): void {
    this.#pool?.close();
  }

  get #isAskedFor(): boolean {
    const { config, events, jobs } = this.declarations;
    const asks = ({ options, action }: Callable) =>
      (options.isolate ?? config.isolate) && !IN_OWN_PROCESS.has(action);
    return events.some(asks) || [...jobs.values()].some(asks);
  }
}
