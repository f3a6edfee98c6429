import { MOST_CAUGHT_UP } from './catch-up.js';
import type { TaskRun } from './task.js';

/** Decides when a run may begin: the overlap guard first, then the limit on concurrency. */
export class Gate {
  #slotsUsed = 0;
  #queue: TaskRun[] = [];
  #head = 0;

  constructor(
    readonly concurrency: number,
    /** The run has its guard and a slot. */
    readonly begin: (run: TaskRun) => void,
  ) {}

  /** Lets a run in, to begin now or later, unless the overlap rule says to skip it. */
  enter(run: TaskRun): boolean {
    const { guard, rules } = run.task;
    const inTurn = run.backlog || (guard.backlog > 0 && rules.catchUp === 'all');
    if (guard.holders > 0 && (inTurn || rules.overlap !== 'allow')) {
      guard.waiting ??= [];
      const room = inTurn ? MOST_CAUGHT_UP : rules.overlap === 'wait' || guard.backlog > 0 ? 1 : 0;
      if (!run.backlog && guard.waiting.filter((other) => !other.backlog).length >= room) return false;
      if (run.backlog && guard.waiting.length >= 2 * MOST_CAUGHT_UP) return false;
      guard.waiting.push(run);
      if (run.backlog) guard.backlog++;
      return true;
    }
    if (run.backlog) guard.backlog++;
    guard.holders++;
    this.askForSlot(run);
    return true;
  }

  askForSlot(run: TaskRun): void {
    if (this.#slotsUsed < this.concurrency) {
      this.#slotsUsed++;
      this.begin(run);
    } else {
      this.#queue.push(run);
    }
  }

  freeSlot(): void {
    const next = this.#queue[this.#head];
    if (!next) {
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
  leave({ task: { guard }, backlog }: TaskRun): void {
    if (backlog) guard.backlog--;
    if (--guard.holders > 0) return;
    const next = guard.waiting?.shift();
    if (!next) return;
    guard.holders++;
    this.askForSlot(next);
  }

  /** Turns away every run that is waiting. */
  clear(waiting: TaskRun[]): void {
    const holding = this.#queue.slice(this.#head);
    this.#queue = [];
    this.#head = 0;
    for (const { task } of waiting) {
      task.guard.backlog -= task.guard.waiting?.filter((run) => run.backlog).length ?? 0;
      task.guard.waiting = undefined;
    }
    for (const run of holding) this.leave(run);
  }
}
