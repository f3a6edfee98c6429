// The leader's one write: it records the outcomes that have made room, claims a page of the runs whose turn has come, commits,
// and only then starts them.
import type { Admission } from '../../run/admission.js';
import type { LiveRun } from '../../run/live-run.js';
import * as tell from '../../run/wording.js';
import type { Pauses } from '../../schedule/pauses.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import type { Batch, Lease, Refusal } from '../../store/lease.js';
import { isOpen } from '../../store/runs/run.js';
import { SECOND } from '../../time/units.js';
import type { Context } from '../context.js';
import { Lapsed } from '../heartbeat.js';
import type { RemoteRuns } from '../remote/remote-runs.js';
import * as say from '../wording.js';
import type { Feeder } from './feeder.js';
import type { Journal } from './journal.js';
import type { Pruning } from './pruning.js';

/** How long a run waits after its schedule changed. The wait grows while an open transaction locks the schedule. */
const AFTER_A_CHANGE = 100;
/** A change's notice ends the wait of a run that has had no attempt, so only a rollback leaves it waiting this long. */
const LONGEST_WAIT = 30 * SECOND;

/** Caps the unwritten outcomes, since a crash would leave their runs recorded as interrupted. */
const MOST_PAGES_UNRECORDED = 2;

export interface ClaimerParts
  extends Pick<Context, 'time' | 'log' | 'page' | 'heartbeat' | 'recorder' | 'runner' | 'observers'> {
  lease: Lease;
  journal: Journal;
  admission: Admission;
  feeder: Feeder;
  pauses: Pauses;
  scheduler: Scheduler | undefined;
  remote: RemoteRuns;
  pruning: Pruning;
  hasWorkers: boolean;
  /** The write has left a notice for this very leader. */
  noticed(): void;
}

export class Claimer {
  /** True from when a write is assembled until its result has been handled. */
  isBusy = false;
  #claims: LiveRun[] = [];

  constructor(readonly parts: ClaimerParts) {}

  /** This process's claims that may be on record, and have not started. */
  get unstarted(): LiveRun[] {
    return this.#claims.filter(({ phase }) => phase === 'claimed');
  }

  /** Writes the next batch. Nothing is committed, and no run starts, until `notBefore` has resolved. */
  async commit(notBefore?: Promise<void>, most = this.parts.page): Promise<void> {
    const { journal, admission, feeder, scheduler, recorder, heartbeat, time, pauses, hasWorkers } =
      this.parts;
    if (notBefore) await recorder.flush();
    else if (most > 0 && journal.isOpen) await feeder.fill();
    while (admission.unjudged.length > 0 && journal.isOpen) await feeder.judge();
    if (!journal.isOpen) return notBefore;

    const now = time.now();
    const runs = admission.take(now, pauses.reason === undefined ? most : 0);
    const owner = runs.length > 0 ? heartbeat.newOwner() : '';
    for (const run of runs) {
      // A run that must fail because its `if` threw or gave no answer fails here, and not on a worker.
      run.claim(now, owner, hasWorkers && !run.doomed);
      admission.parts.save(run);
    }
    scheduler?.oneOffs.write();
    const leaving = admission.takeLeaving();
    const batch = journal.take();
    this.#claims = hasWorkers ? runs.filter(({ state }) => state === 'running') : runs;
    this.isBusy = true;
    try {
      if (batch) await this.#write(batch, runs, leaving, notBefore);
      else {
        admission.written([], leaving);
        await (notBefore ?? recorder.flush());
      }
    } finally {
      this.isBusy = false;
    }
  }

  async #write(batch: Batch, runs: LiveRun[], leaving: LiveRun[], notBefore?: Promise<void>): Promise<void> {
    const { lease, journal, admission, recorder, runner, heartbeat, remote, pruning } = this.parts;
    const written = batch.runs as LiveRun[];
    // A run may take its next step while the write is on its way, and be written again if the store refuses part of it.
    if (runs.length < written.length)
      batch.runs = written.map((run) => (run.phase === 'claimed' ? run : run.snapshot()));
    const added = written.filter(({ isOnRecord }) => !isOnRecord);
    for (const run of added) if (run.phase !== 'claimed') run.sent();
    let refusals: Refusal[] = [];
    const commit = async (outcomes: Batch['outcomes']) => {
      refusals = await lease.commit({ ...batch, outcomes: batch.outcomes.concat(outcomes) }, notBefore);
    };
    const isAlone = (notBefore && recorder.backlog === 0) || this.#goesBeside(written);
    await (isAlone ? commit([]) : recorder.flush(commit));
    if (notBefore) await notBefore;
    if (!journal.isOpen) return;

    pruning.added += added.length;
    for (const run of added) run.sent();
    if (batch.outcomes.length > 0 || written.some((run) => !isOpen(run) && (run.isFollowed || run.parent)))
      this.parts.noticed();
    for (const refusal of refusals)
      this.#refused(refusal, written[batch.runs.indexOf(refusal.run as LiveRun)]);
    for (const run of runs) if (run.state === 'offered' && run.phase === 'claimed') remote.follow(run);
    runner.startAll(this.unstarted, admission, () => heartbeat.isValid);
    admission.written(written, leaving);
    if (batch.permits.length > 0)
      for (const run of this.#claims) if (run.phase === 'running') admission.rates.follow(run, false);
    if (this.unstarted.length > 0) throw new Lapsed();
    this.#claims = [];
  }

  /** Whether claims may be written beside the outcomes. Not if an outcome may have made way for a claim. */
  #goesBeside(runs: LiveRun[]): boolean {
    const { recorder, page } = this.parts;
    const isFree = ({ phase, isOnRecord, seat }: LiveRun) =>
      phase === 'claimed' && !isOnRecord && seat?.using?.every(({ kind }) => kind === 'pause');
    return (
      recorder.backlog > 0 &&
      recorder.unsent <= MOST_PAGES_UNRECORDED * page &&
      runs.every(isFree) &&
      !recorder.concerns(runs)
    );
  }

  #refused(refusal: Refusal, run: LiveRun | undefined): void {
    const { admission, scheduler, observers, log, time } = this.parts;
    if (refusal.why === 'invalid') say.refused(log, refusal.error, run);
    if (!run) return;
    if (run.phase === 'claimed') run.unclaim();
    if (refusal.why === 'changed') {
      const late = Math.max(AFTER_A_CHANGE, time.now() - (run.asked ?? run.due));
      admission.postpone(run, time.now() + Math.min(late, run.attempt === 0 ? LONGEST_WAIT : SECOND));
      return;
    }
    if (refusal.why === 'duplicate') {
      tell.passedOver(log, run);
      scheduler?.recordRest(run);
    } else if (run.phase === 'waiting') {
      run.close('failed', refusal.error);
      for (const observer of observers) observer(run, undefined);
    }
    admission.release(run);
  }
}
