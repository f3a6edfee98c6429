import type { Alert } from '../../define/alert.js';
import type { HookList, Listener } from '../../define/hooks.js';
import type { Hooks } from '../../define/public-types.js';
import type { Log } from '../../util/log.js';
import * as say from '../wording.js';

/** Calls hooks so that none of them can hurt the clock. */
export class HookCaller {
  readonly #going = new Set<Promise<unknown>>();

  constructor(
    readonly list: HookList,
    readonly log: Log,
  ) {}

  has(name: keyof Hooks): boolean {
    return this.list.listeners[name].length > 0;
  }

  /** Calls the hooks in turn, and tells whether none of them vetoed. */
  async allows<Name extends 'beforeTick' | 'beforeRun'>(
    name: Name,
    ...args: Parameters<Hooks[Name]>
  ): Promise<boolean> {
    for (const listener of this.list.listeners[name]) {
      if ((await this.#call(name, listener, args)) === false) return false;
    }
    return true;
  }

  /** Calls the hooks without waiting for them. */
  tell<Name extends keyof Hooks>(name: Name, ...args: Parameters<Required<Hooks>[Name]>): void {
    for (const listener of this.list.listeners[name]) this.track(this.#call(name, listener, args));
  }

  /** Calls the alert hooks, each with a copy of its own, and waits for them. */
  async hear(alert: Alert): Promise<void> {
    const { alert: listeners } = this.list.listeners;
    await Promise.all(listeners.map((listener) => this.#call('alert', listener, [structuredClone(alert)])));
  }

  /** Has `finished` wait for a task, such as a ping, which must not reject. */
  track(task: Promise<unknown>): void {
    const going: Promise<unknown> = task.then(() => this.#going.delete(going));
    this.#going.add(going);
  }

  /** Waits for the hooks that `tell` has called, and for tasks. */
  async finished(): Promise<void> {
    await Promise.all(this.#going);
  }

  async #call(name: string, listener: Listener, args: unknown[]): Promise<unknown> {
    try {
      return await listener(...args);
    } catch (error) {
      say.hookFailed(this.log, name, error);
      return undefined;
    }
  }
}
