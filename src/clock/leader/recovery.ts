import type { Admission } from '../../run/admission.js';
import type { LiveRun } from '../../run/live-run.js';
import type { Context } from '../context.js';
import * as say from '../wording.js';
import type { Journal } from './journal.js';
import { Orphans } from './orphans.js';

export interface RecoveryParts extends Pick<Context, 'time' | 'log' | 'role' | 'observers' | 'backoff'> {
  admission: Admission;
  journal: Journal;
}

/** Takes up an open run that no process has: after a crash, a takeover, or a spell without the store. */
export class Recovery {
  readonly orphans: Orphans;

  constructor(readonly parts: RecoveryParts) {
    this.orphans = new Orphans(parts.admission, parts.log, (run) => this.#resume(run));
  }

  takeUp(run: LiveRun): void {
    const { journal, log, observers } = this.parts;
    if (run.outcome === 'running') {
      run.interrupt();
      journal.save(run);
      say.interrupted(log, run);
      for (const observer of observers) observer(run, undefined);
    }
    if (!this.orphans.watch(run)) this.#resume(run);
  }

  #resume(run: LiveRun): void {
    const { admission, journal, time, role } = this.parts;
    const {
      withdrawn,
      source: { rules },
    } = run;
    if (withdrawn && run.outcome !== 'interrupted') {
      admission.admit(run);
    } else if (run.outcome !== 'pending' && (withdrawn || run.isReplaced || run.attempt > rules.retries)) {
      run.giveUp();
      journal.save(run);
    } else if (run.attempt === 0 && time.now() - (run.asked ?? run.due) > rules.catchUpWithin) {
      admission.record(run.close('missed', 'it was still waiting when catchUpWithin ran out'));
    } else if (role !== 'trigger' || run.asked !== undefined) {
      // A process that leads only to serve a command leaves the rest for the next clock.
      run.resume();
      run.rekey();
      // A wait that was asked for holds through a restart. The usual one does not, since the restart has been a wait.
      const isAskedFor = run.attempt > 0 && (rules.backoff !== undefined || run.retryAt !== undefined);
      const since = run.finished ?? time.now();
      admission.admit(run, isAskedFor ? since + this.parts.backoff(run, since) - time.now() : 0);
    }
  }
}
