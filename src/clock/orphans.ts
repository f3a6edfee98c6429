import { roughly } from '../time/units.js';
import { KILL_DELAY } from './attempt.js';
import { HOST, isAlive, pidOf, signalGroup } from './process.js';
import type { Runner } from './runner.js';
import type { TaskRun } from './task.js';

interface Orphan {
  run: TaskRun;
  child: string;
  letGo: () => void;
  /** When it was sent TERM for running past its timeout. */
  told?: number;
}

/** Children that have outlived a killed clock on this machine. They count for overlap until they end. */
export class Orphans {
  readonly #watched = new Map<string, Orphan>();

  constructor(
    readonly runner: Runner,
    readonly ended: (run: TaskRun) => void,
  ) {}

  /** Takes the run in if its child is still alive, and tells whether it is. */
  watch(run: TaskRun): boolean {
    const { child } = run;
    if (this.#watched.has(run.id)) return true;
    if (!child || run.host !== HOST || !isAlive(child)) return false;
    this.#watched.set(run.id, { run, child, letGo: this.runner.occupy(run) });
    const warning = `${run.job} is still going as pid ${pidOf(child)}, left by an earlier clock; it counts for overlap`;
    this.runner.log.write('warn', warning, run.fields);
    return true;
  }

  check(now: number): void {
    for (const [id, orphan] of this.#watched) {
      const { run, child } = orphan;
      const { timeout = Number.POSITIVE_INFINITY } = run.task.rules;
      if (!isAlive(child)) {
        this.#watched.delete(id);
        orphan.letGo();
        this.ended(run);
      } else if (now - (run.started ?? now) > timeout) {
        if (orphan.told === undefined) {
          this.runner.log.write(
            'warn',
            `Ending ${run.job}, which is past its ${roughly(timeout)}`,
            run.fields,
          );
        }
        orphan.told ??= now;
        signalGroup(pidOf(child), now - orphan.told < KILL_DELAY ? 'SIGTERM' : 'SIGKILL');
      }
    }
  }
}
