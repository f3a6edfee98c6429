import { UsageError } from '../util/errors.js';
import { quote, suggest } from '../util/text.js';
import { readFunction } from './options.js';
import type { Around, Hooks } from './public-types.js';

export type Listener = (...args: unknown[]) => unknown;

export class HookList {
  readonly listeners: Record<keyof Hooks, Listener[]> = {
    beforeTick: [],
    afterTick: [],
    beforeRun: [],
    afterRun: [],
    error: [],
    alert: [],
    shutdown: [],
  };
  /** The `around()` wrappers, outermost first. */
  readonly arounds: Around[] = [];
  /** Called when an `alert` hook is added, so that a clock that is already running can start its alerts. */
  onAlertListener: (() => void) | undefined;

  add(name: keyof Hooks, listener: unknown): void {
    if (!Object.hasOwn(this.listeners, name)) {
      const names = Object.keys(this.listeners);
      const advice = suggest(String(name), names) || ` Use one of ${names.join(', ')}.`;
      throw new UsageError(`There is no hook ${quote(name)}.${advice}`);
    }
    this.listeners[name].push(readFunction(listener, `The ${name} hook`));
    if (name === 'alert') this.onAlertListener?.();
  }

  wrap(around: unknown): void {
    this.arounds.push(readFunction(around, 'What around() is given'));
  }
}
