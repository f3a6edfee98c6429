// The leader's one write: it claims a page of the runs whose turn has come, commits, and only then starts them.
import type { Admission } from '../../run/admission.js';
import type { LiveRun } from '../../run/live-run.js';
import * as tell from '../../run/wording.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import { recordRest } from '../../schedule/unmade-runs.js';
import type { Batch, Lease, Refusal } from '../../store/store.js';
import { NEVER, SECOND } from '../../time/units.js';
import type { Context } from '../context.js';
import { Lapsed } from '../heartbeat.js';
import * as say from '../wording.js';
import type { Followers } from './followers.js';
import type { Journal } from './journal.js';
import type { Peers } from './peers.js';
import type { Pruning } from './pruning.js';
import type { RemoteRuns } from './remote-runs.js';
import type { Sync } from './sync.js';

/** How often a run that waits for a standby's action looks whether its schedule is still there. */
const PARKED = 5 * SECOND;
/** How long a run waits whose schedule has just been changed, or is being: long enough to read that again. */
const AFTER_A_CHANGE = 100;

/** A crash would leave the runs whose outcomes are not yet written as interrupted. */
const MOST_PAGES_UNRECORDED = 2;

export interface ClaimerParts
  extends Pick<
    Context,
    'time' | 'log' | 'role' | 'page' | 'heartbeat' | 'recorder' | 'runner' | 'observers'
  > {
  lease: Lease;
  journal: Journal;
  admission: Admission;
  scheduler: Scheduler | undefined;
  remote: RemoteRuns;
  peers: Peers;
  pruning: Pruning;
  sync: Sync;
  followers: Followers;
  isHeld(run: LiveRun): boolean;
  hasWorkers: boolean;
}

export class Claimer {
  readonly #parked = new WeakSet<LiveRun>();
  #claims: LiveRun[] = [];

  constructor(readonly parts: ClaimerParts) {}

  /** This process's claims that may be on record, and have not started. */
  get unstarted(): LiveRun[] {
    return this.#claims.filter(({ phase }) => phase === 'claimed');
  }

  /** Nothing of it lasts, or starts, until `notBefore` has resolved. */
  async commit(notBefore?: Promise<void>, most = this.parts.page): Promise<void> {
    const { lease, journal, admission, recorder, runner, heartbeat, remote, pruning } = this.parts;
    const runs = journal.isOpen ? this.#claim(most) : [];
    const batch = journal.take();
    if (batch) this.#claims = runs.filter(({ offered }) => offered === undefined);
    if (notBefore || recorder.backlog === 0 || this.#followsOutcomes(batch)) await recorder.flush();
    if (!batch) return notBefore;
    const refusals = await lease.commit(batch, notBefore);
    if (notBefore) await notBefore;
    if (!journal.isOpen) return;

    pruning.added += batch.claims.length;
    for (const refusal of refusals) this.#refused(refusal);
    for (const run of runs) if (run.offered !== undefined && run.phase === 'claimed') remote.follow(run);
    runner.startAll(this.unstarted, admission, () => heartbeat.isValid);
    if (batch.permits.length > 0)
      for (const run of this.#claims) if (run.phase === 'running') admission.rates.follow(run, false);
    if (this.unstarted.length > 0) throw new Lapsed();
    this.#claims = [];
  }

  /** An attempt's outcome goes on record before any write that it may have made way for. Others go side by side. */
  #followsOutcomes(batch: Batch | undefined): boolean {
    const { admission, recorder, scheduler, time, page } = this.parts;
    if (!batch)
      return (scheduler?.earliest ?? NEVER) > time.now() || recorder.unsent > MOST_PAGES_UNRECORDED * page;
    const isNewAndFree = (run: LiveRun) =>
      run.phase === 'claimed' && !run.follower && !admission.isLimited(run);
    const others = Object.entries(batch).filter(([part]) => part !== 'claims' && part !== 'advanced');
    const claims = batch.claims as LiveRun[];
    return (
      recorder.unsent > MOST_PAGES_UNRECORDED * page ||
      others.some(([, items]) => items.length > 0) ||
      !claims.every(isNewAndFree) ||
      recorder.concerns(claims)
    );
  }

  #claim(most: number): LiveRun[] {
    const { admission, journal, heartbeat, time, hasWorkers } = this.parts;
    const runs: LiveRun[] = [];
    admission.deadlines.pass(time.now());
    if (!admission.canTake) return runs;
    const [owner, now] = [heartbeat.newOwner(), time.now()];
    while (runs.length < most) {
      const run = admission.take(now);
      if (!run) break;
      if (this.parts.isHeld(run)) {
        admission.postpone(run, NEVER);
        continue;
      }
      const able = run.source.lacksAction ? this.#whoHas(run) : 'worker';
      if (able === 'clock' || (!able && this.#parked.has(run))) {
        this.#park(run);
        continue;
      }
      run.rekey();
      // One that must fail, for want of an action or of an answer from `if`, does so here.
      if (hasWorkers && able && !run.doomed) run.offer();
      else run.claim(now, owner);
      this.parts.followers.note(run);
      journal.save(run);
      runs.push(run);
    }
    return runs;
  }

  /** Which other process has the action that this one lacks, if any. */
  #whoHas({ source }: LiveRun): 'worker' | 'clock' | undefined {
    const { peers, role, hasWorkers } = this.parts;
    if (hasWorkers && peers.able('worker', source).length > 0) return 'worker';
    return role === 'clock' && peers.able('clock', source).length > 0 ? 'clock' : undefined;
  }

  #park(run: LiveRun): void {
    if (!this.#parked.has(run)) tell.parked(this.parts.log, run);
    this.#parked.add(run);
    this.parts.admission.postpone(run, PARKED);
  }

  #refused(refusal: Refusal): void {
    const { journal, admission, scheduler, observers, log } = this.parts;
    const run = refusal.run as LiveRun | undefined;
    if (refusal.why === 'invalid') say.refused(log, refusal.error, run);
    if (!run) return;
    if (refusal.why === 'changed') {
      run.unclaim();
      admission.postpone(run, AFTER_A_CHANGE);
      this.parts.sync.stale.add(run.stored as string);
      return;
    }
    journal.forget(run);
    if (refusal.why === 'duplicate') {
      tell.passedOver(log, run);
      if (scheduler) recordRest(scheduler.parts, run);
    } else if (refusal.why === 'closed') {
      run.unclaim();
    } else if (run.phase !== 'done') {
      if (run.phase === 'claimed') run.unclaim();
      run.close('failed', refusal.error);
      for (const observer of observers) observer(run, undefined);
    }
    admission.release(run);
  }
}
