import { KILL_DELAY } from '../../run/attempt.js';
import type { LiveRun } from '../../run/live-run.js';
import type { Log } from '../../util/log.js';
import { HOST, isAlive, pidOf, signalGroup } from '../../util/process.js';
import * as say from '../wording.js';

/** Children that have outlived a killed clock on this machine. Their runs keep their overlap locks until they end. */
export class Orphans {
  /** Each orphan's run, with the time when the child was sent TERM, if it has been. */
  readonly watched = new Map<LiveRun, number | undefined>();

  constructor(
    readonly log: Log,
    readonly ended: (run: LiveRun) => void,
  ) {}

  /** Watches the run if its child is still alive, and returns whether the child is. */
  watch(run: LiveRun): boolean {
    const { child } = run;
    if (!child || run.host !== HOST || !isAlive(child)) return false;
    this.watched.set(run, undefined);
    say.orphanFound(this.log, run, pidOf(child));
    return true;
  }

  check(now: number): void {
    for (const [run, told] of this.watched) {
      const child = run.child as string;
      const { timeout = Number.POSITIVE_INFINITY } = run.source.rules;
      if (!isAlive(child)) {
        this.watched.delete(run);
        this.ended(run);
      } else if (run.isStopping || now - (run.started ?? now) > timeout) {
        if (told === undefined && !run.isStopping) say.endingOrphan(this.log, run, timeout);
        this.watched.set(run, told ?? now);
        signalGroup(pidOf(child), now - (told ?? now) < KILL_DELAY ? 'SIGTERM' : 'SIGKILL');
      }
    }
  }
}
