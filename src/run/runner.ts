// From a run to its outcome: the gate, the attempts, the retries, and where an attempt executes.

import type { Outcome, RunRecord } from '../store/records.js';
import { iso, SECOND } from '../time/units.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import { Attempt, type AttemptHost } from './attempt.js';
import { CrowdLog } from './batch-log.js';
import { BlockWatch } from './execution/blocking.js';
import type { Failure } from './failure.js';
import type { LiveRun } from './live-run.js';
import { Gate, type Guard } from './lock.js';
import type { Dispatch, Observer, RunJournal, RunnerParts } from './runner-parts.js';
import { holdupOf } from './stuck.js';
import * as say from './wording.js';

/** How often a run that waits for a standby's action looks whether its schedule is still there. */
const PARKED = 5 * SECOND;
const REPLACED = 'a later run has replaced it';

/** Sees each run through: its turn, its attempts, and the record of each step. */
export class Runner implements AttemptHost {
  readonly time: TimeSource;
  readonly log: Log;
  readonly hooks: RunnerParts['hooks'];
  readonly folder: string;
  readonly executorFor: RunnerParts['executorFor'];
  readonly blocks: BlockWatch;
  readonly crowd: CrowdLog;
  readonly observers: Observer[] = [];
  /** The runs in hand, with the attempt of those that are going or lingering. */
  readonly runs = new Map<LiveRun, Attempt | undefined>();
  /** Those of them that another process has. */
  readonly away = new Set<LiveRun>();
  /** With workers, what sends them their attempts. */
  dispatch: Dispatch | undefined;
  /**
   * Only held. With no attempt alive between ticks, a full collection would drop their shapes, and with them
   * all the code that V8 has optimised for starting runs.
   */
  latest: Attempt | undefined;
  readonly #parts: RunnerParts;
  readonly #journal: RunJournal;
  readonly #gate: Gate;
  readonly #backoffs = new Map<LiveRun, () => void>();
  readonly #lingering = new Set<LiveRun>();
  readonly #parked = new WeakSet<LiveRun>();
  #stopping = false;

  constructor(parts: RunnerParts) {
    this.time = parts.time;
    this.log = parts.log;
    this.hooks = parts.hooks;
    this.folder = parts.folder;
    this.executorFor = parts.executorFor;
    this.blocks = new BlockWatch(parts.time, parts.log);
    this.crowd = new CrowdLog(parts.log);
    this.#journal = parts.journal;
    this.#parts = parts;
    this.#gate = new Gate(parts.concurrency, (run) => this.#begin(run));
  }

  /** How many attempts have started here and have no outcome yet. */
  get going(): number {
    let count = 0;
    for (const { phase } of this.runs.keys()) if (phase === 'going') count++;
    return count;
  }

  admit(run: LiveRun): void {
    const { guard, rules } = run.source;
    if (!this.#mayBegin) {
      run.release();
      this.#journal.save(run);
      return;
    }
    if (rules.overlap === 'replace' && guard.holders > 0 && !run.backlog) this.#makeWayFor(run);
    if (this.#gate.enter(run)) {
      this.runs.set(run, undefined);
      this.#journal.save(run);
    } else {
      this.record(run.close('skipped', holdupOf(guard).skip(run.due)));
    }
  }

  /** Records a run that has ended without an attempt. */
  record(run: LiveRun): void {
    this.#journal.save(run);
    say.ended(this.log, run);
    this.#tell(run);
  }

  /** Gives the function that starts these runs once they are on record, for as long as this process `isAlive`. */
  prepare(runs: LiveRun[], isAlive: () => boolean): () => void {
    const announce = this.hooks.has('beforeRun') ? undefined : this.crowd.prepare(runs, this.time.now());
    const startAll = () => {
      for (const run of runs) {
        if (run.phase !== 'starting') continue;
        if (!isAlive()) throw new Error('the lease ran out before the runs could start');
        this.#start(run);
      }
    };
    return () => {
      if (announce && isAlive() && runs.every(({ phase }) => phase === 'starting'))
        this.crowd.during(announce, startAll);
      else startAll();
    };
  }

  /** Starts a run whose attempt is on record, here or by sending it to a worker. */
  #start(run: LiveRun): void {
    if (run.offered !== undefined) {
      run.handOff();
      this.away.add(run);
      this.dispatch?.send(run);
      return;
    }
    const attempt = new Attempt(run, this);
    run.start(this.time.now());
    this.runs.set(run, attempt);
    this.latest = attempt;
    if (run.isReplaced) attempt.abort('interrupted', REPLACED);
    attempt.start();
  }

  /** Starts an attempt that this worker has claimed or, if it `may` not, gives it back. Tells which. */
  startClaimed(run: LiveRun, may: boolean): boolean {
    run.takeOn();
    this.#seat(run);
    if (may) this.#start(run);
    else this.#giveBack(run);
    return may;
  }

  /** Lets go of a run that the store turned out to have already. */
  refuse(run: LiveRun): void {
    say.passedOver(this.log, run);
    run.disown();
    if (run.phase === 'starting') this.forget(run);
  }

  changed(run: LiveRun): void {
    this.#journal.save(run);
  }

  concluded(attempt: Attempt, outcome: Outcome, failure: Failure | undefined): void {
    const { run, context } = attempt;
    run.conclude(outcome, failure, this.time.now(), attempt.output);
    this.#journal.save(run);
    const retryIn = run.open && this.#mayBegin ? this.#parts.backoff(run.attempt) : undefined;
    if (!this.crowd.postpones(run)) say.ended(this.log, run, failure, retryIn);
    if (!attempt.hasReturned) {
      say.lingering(this.log, run);
      holdupOf(run.source.guard).lingers = outcome === 'timed-out';
      this.#parts.lingers(this.#lingering.add(run));
    }
    this.#tell(run, failure);
    if (failure && outcome !== 'interrupted') this.hooks.tell('error', failure.error, context);
    if (outcome !== 'skipped' && this.hooks.has('afterRun')) this.hooks.tell('afterRun', context, outcome);
    this.#gate.freeSlot();
  }

  returned({ run }: Attempt): void {
    if (this.#lingering.delete(run)) this.#parts.lingers(this.#lingering);
    this.#retryOrRelease(run, this.#parts.backoff(run.attempt));
  }

  /** Takes in a run that another process has, or may claim. It counts for overlap and concurrency. */
  watch(run: LiveRun): void {
    run.watch();
    this.#seat(run);
    this.away.add(run);
    if (run.offered !== undefined) this.dispatch?.send(run);
    this.heard(run, run);
  }

  heard(run: LiveRun, record: RunRecord): void {
    run.hear(record);
    if (run.offered !== undefined && (run.source.removed || !this.dispatch)) this.#journal.recall(run);
  }

  /** The other process has ended its attempt, or the offer was taken back. */
  cameBack(run: LiveRun, record: RunRecord | undefined): void {
    const expected = run.offered ?? run.attempt;
    this.away.delete(run);
    run.comeBack(record);
    const wasMade = record !== undefined && record.attempt >= expected && record.outcome !== 'pending';
    if (wasMade) this.#tell(run);
    this.#gate.freeSlot();
    this.#retryOrRelease(run, wasMade ? this.#parts.backoff(run.attempt) : 0);
  }

  /** Lets go of a run that has a slot, and leaves its record as it is. */
  forget(run: LiveRun): void {
    this.away.delete(run);
    this.#gate.freeSlot();
    this.#release(run);
  }

  /** Ends a run, wherever it has got to, so that a later one can take its place. */
  replace(run: LiveRun, why = REPLACED): void {
    if (run.isReplaced) return;
    run.replace();
    this.runs.get(run)?.abort('interrupted', why);
    if (run.phase === 'away' || run.offered !== undefined) this.#journal.recall(run);
    if (run.phase === 'backoff') this.#wait(run, 0);
  }

  abortAll(why: string): void {
    for (const attempt of this.runs.values()) attempt?.abort('interrupted', why);
  }

  /** Begins no more attempts. Runs that were waiting stay open in the store, for the next clock. */
  stop(): number {
    this.#stopping = true;
    return this.#dropWaiting();
  }

  /** The journal has shut. Drops all that has not started here, which the store will give back. */
  suspend(): void {
    this.#dropWaiting();
    for (const run of this.runs.keys()) if (run.phase === 'starting') this.#giveBack(run);
  }

  /** Holds a guard for something that is going, and is no run in hand. Gives the function that lets it go. */
  occupy(guard: Guard): () => void {
    guard.holders++;
    return () => this.#gate.leave(guard);
  }

  get #mayBegin(): boolean {
    return !this.#stopping && this.#journal.isOpen;
  }

  #begin(run: LiveRun): void {
    const { source } = run;
    if (source.removed || run.isDisowned || run.isReplaced) {
      if (!run.isDisowned) this.#drop(run, source.removed ? 'its event was removed' : REPLACED);
      run.release();
      // Later, since a long queue of these would otherwise be a deep recursion.
      queueMicrotask(() => this.forget(run));
      return;
    }
    const able = source.lacksAction ? this.#parts.whoHas(source) : 'worker';
    if (able === 'clock' || (!able && this.#parked.has(run))) {
      this.#park(run);
      return;
    }
    // One that must fail, for want of an action or of an answer from `if`, does so here.
    if (this.dispatch && able && !run.doomed) run.offer();
    else run.claim(this.time.now(), this.#parts.owner());
    this.#journal.saveThenStart(run);
  }

  /** A run that has had an attempt keeps that attempt's outcome. */
  #drop(run: LiveRun, why: string): void {
    if (run.outcome === 'pending') {
      this.record(run.close('skipped', why));
      return;
    }
    run.giveUp();
    this.#journal.save(run);
    say.notRetried(this.log, run, why);
  }

  #park(run: LiveRun): void {
    if (!this.#parked.has(run)) say.parked(this.log, run);
    this.#parked.add(run);
    run.park();
    this.#wait(run, PARKED);
    queueMicrotask(() => this.#gate.freeSlot());
  }

  #makeWayFor(run: LiveRun): void {
    const { guard } = run.source;
    const why = `the run due ${iso(run.due)} has replaced it`;
    for (const waiting of guard.waiting?.splice(0) ?? []) {
      if (waiting.backlog) guard.backlog--;
      this.runs.delete(waiting);
      this.#drop(waiting, why);
    }
    if (guard.holder) this.replace(guard.holder, why);
  }

  #retryOrRelease(run: LiveRun, wait: number): void {
    if (!run.open || run.isDisowned || !this.#mayBegin) {
      this.#release(run);
      return;
    }
    run.backOff();
    this.runs.set(run, undefined);
    this.#wait(run, run.isReplaced ? 0 : wait);
  }

  #wait(run: LiveRun, ms: number): void {
    const retry = () => {
      this.#backoffs.delete(run);
      run.retry();
      this.#gate.askForSlot(run);
    };
    this.#backoffs.get(run)?.();
    this.#backoffs.set(run, this.time.after(ms, retry));
  }

  #seat(run: LiveRun): void {
    this.#gate.seat(run);
    this.runs.set(run, undefined);
  }

  #giveBack(run: LiveRun): void {
    run.unclaim();
    this.#journal.save(run);
    this.forget(run);
  }

  #release(run: LiveRun): void {
    run.release();
    this.runs.delete(run);
    this.#gate.leave(run.source.guard, run.backlog);
  }

  #tell(run: LiveRun, failure?: Failure): void {
    for (const observer of this.observers) observer(run, failure);
  }

  #dropWaiting(): number {
    const waiting = [...this.runs.keys()].filter(({ phase }) => phase === 'waiting');
    const count = waiting.length + this.#backoffs.size;
    this.#gate.clear(waiting);
    for (const run of waiting) {
      run.release();
      this.runs.delete(run);
    }
    for (const [run, cancel] of this.#backoffs) {
      cancel();
      this.#release(run);
    }
    this.#backoffs.clear();
    for (const run of this.away) this.forget(run);
    return count;
  }
}
