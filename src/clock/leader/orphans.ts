import type { Admission } from '../../run/admission.js';
import { KILL_DELAY } from '../../run/attempt.js';
import type { LiveRun } from '../../run/live-run.js';
import type { Log } from '../../util/log.js';
import { HOST, isAlive, pidOf, signalGroup } from '../../util/process.js';
import * as say from '../wording.js';

interface Orphan {
  run: LiveRun;
  child: string;
  letGo: () => void;
  /** When it was sent TERM for running past its timeout. */
  told?: number;
}

/** Children that have outlived a killed clock on this machine. They count for overlap until they end. */
export class Orphans {
  readonly #watched = new Map<string, Orphan>();

  constructor(
    readonly admission: Admission,
    readonly log: Log,
    readonly ended: (run: LiveRun) => void,
  ) {}

  /** Takes the run in if its child is still alive, and tells whether it is. */
  watch(run: LiveRun): boolean {
    const { child } = run;
    if (this.#watched.has(run.id)) return true;
    if (!child || run.host !== HOST || !isAlive(child)) return false;
    this.#watched.set(run.id, { run, child, letGo: this.admission.locks.hold(run.lock ?? run.id) });
    say.orphanFound(this.log, run, pidOf(child));
    return true;
  }

  check(now: number): void {
    for (const [id, orphan] of this.#watched) {
      const { run, child } = orphan;
      const { timeout = Number.POSITIVE_INFINITY, overlap } = run.source.rules;
      if (overlap === 'replace' && this.admission.locks.get(run.lock ?? run.id)?.onTime)
        run.replace(run.cause);
      if (!isAlive(child)) {
        this.#watched.delete(id);
        orphan.letGo();
        this.ended(run);
      } else if (run.isReplaced || run.cause === 'cancelled' || now - (run.started ?? now) > timeout) {
        if (orphan.told === undefined && !run.isReplaced) say.endingOrphan(this.log, run, timeout);
        orphan.told ??= now;
        signalGroup(pidOf(child), now - orphan.told < KILL_DELAY ? 'SIGTERM' : 'SIGKILL');
      }
    }
  }
}
