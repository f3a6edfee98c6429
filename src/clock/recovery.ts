import { LiveRun } from '../run/live-run.js';
import { aside, type RunSource } from '../run/run-source.js';
import type { Runner } from '../run/runner.js';
import { notRetried } from '../run/wording.js';
import { runId } from '../store/ids.js';
import type { RunRecord } from '../store/records.js';
import { Orphans } from './leader/orphans.js';
import * as say from './wording.js';

/** Takes up the runs that the store has open: after a crash, a takeover, or a spell without the store. */
export class Recovery {
  readonly orphans: Orphans;

  constructor(
    readonly runner: Runner,
    readonly owners: { isMine(record: RunRecord): boolean; isAnothers(record: RunRecord): boolean },
    /** Whether to start what is still to do. A clock that serves one `trigger` leaves it for the next, but for a backfill's. */
    readonly resumes: boolean,
  ) {
    this.orphans = new Orphans(runner, (run) => this.#resume(run));
  }

  /** `unsaved` are this process's own runs, of which it may know more than the store does. */
  takeUp(open: RunRecord[], unsaved: LiveRun[], sourceOf: (record: RunRecord) => RunSource): void {
    const { runner, owners } = this;
    const own = new Map([...unsaved, ...runner.runs.keys()].map((run) => [run.id, run]));
    const inHand = new Set(runner.runs.keys());
    const left: LiveRun[] = [];
    const found = (record: RunRecord) =>
      LiveRun.found(record.asked === undefined ? sourceOf(record) : aside(sourceOf(record)), record);
    for (const record of open) {
      const mine = owners.isMine(record) ? own.get(runId(record.event, record.due)) : undefined;
      if (mine && inHand.delete(mine)) {
        runner.changed(mine);
      } else if (!mine && owners.isAnothers(record)) {
        runner.watch(found(record));
      } else {
        left.push(found(mine ?? record));
      }
    }
    // Only now, when every guard that another process holds is known.
    for (const run of left) this.abandoned(run);
    for (const run of inHand) {
      run.disown();
      runner.runs.get(run)?.abort('interrupted', 'another clock has taken over');
    }
  }

  /** Takes up a run that no process has. */
  abandoned(run: LiveRun): void {
    if (run.outcome === 'running') this.#interrupt(run);
    if (!run.open) this.runner.changed(run);
    else if (!this.orphans.watch(run)) this.#resume(run);
  }

  #interrupt(run: LiveRun): void {
    run.interrupt();
    this.runner.changed(run);
    say.interrupted(this.runner.log, run);
    for (const observer of this.runner.observers) observer(run, undefined);
  }

  #resume(run: LiveRun): void {
    const { runner } = this;
    const { removed, rules } = run.source;
    if (run.outcome !== 'pending' && (removed || run.isReplaced || run.attempt > rules.retries)) {
      if (removed && run.outcome !== 'interrupted') notRetried(runner.log, run, 'its event was removed');
      run.giveUp();
      runner.changed(run);
    } else if (run.attempt === 0 && runner.time.now() - (run.asked ?? run.due) > rules.catchUpWithin) {
      runner.record(run.close('missed', 'it was still waiting when catchUpWithin ran out'));
    } else if (this.resumes || run.asked !== undefined) {
      run.resume();
      runner.admit(run);
    }
  }
}
