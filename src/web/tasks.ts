// Bulk actions on failures. A task goes on after its reply, and repeating the request polls its progress.

import { MOST_RUNS } from '../clock/backfill/planned-runs.js';
import type { BackfillResult } from '../clock/backfill/request.js';
import type { FailureFilter } from '../status/failures.js';
import { failures } from '../status/failures.js';
import type { StatusQuery } from '../status/status-query.js';
import { systemTime, within } from '../util/time-source.js';

/** How long a reply waits for its task to end. */
const PATIENCE = 300;
const MOST_GOING = 8;
const MOST_KEPT = 100;

export type Progress = Partial<Omit<BackfillResult, 'failures' | 'due'>> & { dismissed?: number };

interface Task {
  progress: Progress;
  isOver: boolean;
  ended: Promise<void>;
  error?: unknown;
}

export class Tasks {
  readonly #tasks = new Map<string, Task>();

  has(key: string): boolean {
    return this.#tasks.has(key);
  }

  /** Starts `work`, unless `key` has a task. A failed task throws once, and can then be started again. */
  async follow(
    key: string,
    work: (tell: (progress: Progress) => void) => Promise<Progress>,
  ): Promise<Progress & { isOver: boolean }> {
    const task = this.#tasks.get(key) ?? this.#begin(key, work);
    await within(systemTime, PATIENCE, task.ended);
    if (task.error === undefined) return { ...task.progress, isOver: task.isOver };
    this.#tasks.delete(key);
    throw task.error;
  }

  #begin(key: string, work: Parameters<Tasks['follow']>[1]): Task {
    const over = [...this.#tasks].filter(([, { isOver }]) => isOver);
    if (this.#tasks.size - over.length >= MOST_GOING)
      throw new Error('Too many actions are going. Wait for one to end.');
    for (const [old] of over.slice(0, -MOST_KEPT)) this.#tasks.delete(old);
    const task = { progress: {}, isOver: false } as Task;
    task.ended = work((progress) => Object.assign(task, { progress })).then(
      (progress) => void Object.assign(task, { progress, isOver: true }),
      (error: unknown) => void Object.assign(task, { error, isOver: true }),
    );
    this.#tasks.set(key, task);
    return task;
  }
}

/** Dismisses the matching runs that had failed by the time `asked`. */
export async function dismissFailures(
  { store, throttle }: StatusQuery,
  filter: FailureFilter,
  asked: number,
  tell: (progress: Progress) => void,
): Promise<Progress> {
  let [dismissed, seen] = [0, 0];
  for await (const { marks } of failures(store, filter)) {
    const meant = marks.filter(({ ended }) => ended <= asked).slice(0, MOST_RUNS - seen);
    for await (const lot of throttle.lots(meant, 100)) dismissed += await store.runs.dismiss(lot, asked);
    seen += meant.length;
    if (seen === MOST_RUNS) break;
    tell({ dismissed });
    await throttle.turn();
  }
  return { dismissed };
}
