import { MOST_CAUGHT_UP } from '../define/options.js';
import type { LiveRun } from './live-run.js';
import type { Holdup } from './stuck.js';

/** Keeps an event's runs from overlapping. */
export class Guard {
  /** Runs that are going, or on their way: waiting for a slot or for their next attempt. */
  holders = 0;
  /** How many of the holding and waiting runs are catching up, or were left by an earlier clock. */
  backlog = 0;
  waiting: LiveRun[] | undefined;
  /** The run that took it last. */
  holder: LiveRun | undefined;
  holdup: Holdup | undefined;
}

/** Decides when a run may begin: the overlap guard first, then the limit on concurrency. */
export class Gate {
  #slotsUsed = 0;
  #queue: LiveRun[] = [];
  #head = 0;

  constructor(
    readonly concurrency: number,
    /** The run has its guard and a slot. */
    readonly begin: (run: LiveRun) => void,
  ) {}

  /** Lets a run in, to begin now or later, unless the overlap rule says to skip it. */
  enter(run: LiveRun): boolean {
    const { guard, rules } = run.source;
    const inTurn = run.backlog || (guard.backlog > 0 && rules.catchUp === 'all');
    if (guard.holders > 0 && (inTurn || rules.overlap !== 'allow')) {
      guard.waiting ??= [];
      const room = inTurn
        ? MOST_CAUGHT_UP
        : rules.overlap === 'wait' || rules.overlap === 'replace' || guard.backlog > 0
          ? 1
          : 0;
      if (!run.backlog && guard.waiting.filter((other) => !other.backlog).length >= room) return false;
      if (run.backlog && guard.waiting.length >= 2 * MOST_CAUGHT_UP) return false;
      guard.waiting.push(run);
      if (run.backlog) guard.backlog++;
      return true;
    }
    if (run.backlog) guard.backlog++;
    this.#hold(run);
    this.askForSlot(run);
    return true;
  }

  /** Counts a run that is going already, whatever the rules say. */
  seat(run: LiveRun): void {
    this.#hold(run);
    this.#slotsUsed++;
  }

  askForSlot(run: LiveRun): void {
    if (this.#slotsUsed < this.concurrency) {
      this.#slotsUsed++;
      this.begin(run);
    } else {
      this.#queue.push(run);
    }
  }

  freeSlot(): void {
    const next = this.#queue[this.#head];
    if (!next || this.#slotsUsed > this.concurrency) {
      this.#slotsUsed--;
      return;
    }
    // Array.shift copies a long array each time.
    if (++this.#head * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#head);
      this.#head = 0;
    }
    this.begin(next);
  }

  /** Gives up a run's hold on its guard, and lets the next in. */
  leave(guard: Guard, backlog = false): void {
    if (backlog) guard.backlog--;
    if (--guard.holders > 0) return;
    guard.holdup = undefined;
    guard.holder = undefined;
    const next = guard.waiting?.shift();
    if (!next) return;
    this.#hold(next);
    this.askForSlot(next);
  }

  /** Turns away every run that is waiting. */
  clear(waiting: LiveRun[]): void {
    const holding = this.#queue.slice(this.#head);
    this.#queue = [];
    this.#head = 0;
    for (const { source } of waiting) {
      source.guard.backlog -= source.guard.waiting?.filter((run) => run.backlog).length ?? 0;
      source.guard.waiting = undefined;
    }
    for (const run of holding) this.leave(run.source.guard, run.backlog);
  }

  #hold(run: LiveRun): void {
    run.source.guard.holders++;
    run.source.guard.holder = run;
  }
}
