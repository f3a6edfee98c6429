import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Surroundings } from '../../define/declarations.js';
import type { Execution, Executor } from '../../run/execution/executor.js';
import { MINUTE } from '../../time/units.js';
import { messageOf } from '../../util/errors.js';
import { IsolatedChild } from './isolated-child.js';
import { NotInFile } from './messages.js';

/** How long an idle child is kept. One child is always kept. */
const IDLE_LIFE = 5 * MINUTE;

/** Executes attempts in child processes, and reuses them. Each child runs one attempt at a time. */
export class ChildPool implements Executor {
  readonly #all = new Set<IsolatedChild>();
  /** The most recently used child is last and is reused first, so that the other children expire. */
  #idle: { child: IsolatedChild; since: number }[] = [];
  readonly #timer = setInterval(() => this.#retire(), MINUTE).unref();
  #isClosed = false;

  readonly #loaded: string | undefined;

  constructor(readonly surroundings: Surroundings) {
    this.#loaded = contentOf(surroundings.file);
  }

  /** Starts a child for the next attempt, if the pool is empty. */
  warm(): void {
    if (this.#all.size === 0 && !this.#isClosed)
      this.#idle.push({ child: this.#start(), since: performance.now() });
  }

  async execute(attempt: Execution): Promise<void> {
    this.#retire();
    const child = this.#idle.pop()?.child ?? this.#start();
    try {
      await child.execute(attempt);
    } catch (error) {
      const isOfFile = !child.isReady || (error as Error).name === NotInFile.name;
      if (!isOfFile || attempt.signal.aborted) throw error;
      const isChanged = contentOf(this.surroundings.file) !== this.#loaded;
      if (isChanged)
        (error as Error).message =
          `The clock file has changed on disk since the clock loaded it. Restart the clock. (${messageOf(error)})`;
      else if (!child.isReady)
        (error as Error).message +=
          '. If its code has changed on disk since the clock started, restart the clock';
      throw error;
    } finally {
      if (child.isSound) this.#idle.push({ child, since: performance.now() });
      else this.#end(child);
      this.warm();
    }
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    for (const child of this.#all) this.#end(child);
  }

  #start(): IsolatedChild {
    const child = new IsolatedChild(this.surroundings);
    this.#all.add(child);
    return child;
  }

  #end(child: IsolatedChild): void {
    child.kill();
    this.#all.delete(child);
  }

  #retire(): void {
    const now = performance.now();
    this.#idle = this.#idle.filter(({ child, since }, index, { length }) => {
      const stays = child.isSound && (index === length - 1 || now - since < IDLE_LIFE);
      if (!stays) this.#end(child);
      return stays;
    });
  }
}

function contentOf(file: string | undefined): string | undefined {
  try {
    return hash('sha256', readFileSync(file as string));
  } catch {
    return undefined;
  }
}
