import { UsageError } from '../errors.js';
import { quote, suggest } from '../text.js';
import { failureOf, logFailure } from './failure.js';
import type { Log } from './log.js';
import { readFunction } from './options.js';
import type { Hooks } from './types.js';

type Listener = (...args: unknown[]) => unknown;

/** The hooks that a clock file has added, by name. */
export class HookList {
  readonly listeners: Record<keyof Hooks, Listener[]> = {
    beforeTick: [],
    afterTick: [],
    beforeRun: [],
    afterRun: [],
    error: [],
    shutdown: [],
  };

  add(name: keyof Hooks, listener: unknown): void {
    if (!Object.hasOwn(this.listeners, name)) {
      const names = Object.keys(this.listeners);
      const advice = suggest(String(name), names) || ` Use one of ${names.join(', ')}.`;
      throw new UsageError(`There is no hook ${quote(name)}.${advice}`);
    }
    this.listeners[name].push(readFunction(listener, `The ${name} hook`));
  }
}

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
  tell<Name extends keyof Hooks>(name: Name, ...args: Parameters<Hooks[Name]>): void {
    for (const listener of this.list.listeners[name]) {
      const going: Promise<unknown> = this.#call(name, listener, args).then(() => this.#going.delete(going));
      this.#going.add(going);
    }
  }

  /** Waits for the hooks that `tell` has called. */
  async finished(): Promise<void> {
    await Promise.all(this.#going);
  }

  async #call(name: string, listener: Listener, args: unknown[]): Promise<unknown> {
    try {
      return await listener(...args);
    } catch (error) {
      logFailure(this.log, failureOf(error), { hook: name });
      this.log.write('error', `The ${name} hook failed, and the clock goes on`, { hook: name });
      return undefined;
    }
  }
}
