import type { Outcome } from '../store/store.js';
import { Attempt, type AttemptHost } from './attempt.js';
import type { Failure } from './failure.js';
import { Gate } from './gate.js';
import type { HookCaller } from './hooks.js';
import type { Journal } from './journal.js';
import type { Log } from './log.js';
import { logOutcome } from './report.js';
import type { TaskRun } from './task.js';
import type { TimeSource } from './time-source.js';

/** Told of each attempt that ends, and of each run that ends without one. */
export type Observer = (run: TaskRun, failure: Failure | undefined) => void;

export interface RunnerParts {
  time: TimeSource;
  log: Log;
  hooks: HookCaller;
  journal: Journal;
  folder: string;
  concurrency: number;
  /** How long to wait after the attempt with this number has failed. */
  backoff(attempt: number): number;
}

/** Sees each run through: its turn, its attempts, and the record of each step. */
export class Runner implements AttemptHost {
  readonly time: TimeSource;
  readonly log: Log;
  readonly hooks: HookCaller;
  readonly folder: string;
  readonly observers: Observer[] = [];
  /** The runs in hand, with the attempt of those that are going or lingering. */
  readonly runs = new Map<TaskRun, Attempt | undefined>();
  /**
   * Only held. With no attempt alive between ticks, a full collection would drop their shapes, and with them
   * all the code that V8 has optimised for starting runs.
   */
  latest: Attempt | undefined;
  readonly #parts: RunnerParts;
  readonly #journal: Journal;
  readonly #gate: Gate;
  readonly #backoffs = new Map<TaskRun, () => void>();
  #stopping = false;

  constructor(parts: RunnerParts) {
    ({
      time: this.time,
      log: this.log,
      hooks: this.hooks,
      folder: this.folder,
      journal: this.#journal,
    } = parts);
    this.#parts = parts;
    this.#gate = new Gate(parts.concurrency, (run) => this.#begin(run));
  }

  /** How many attempts have started and have no outcome yet. */
  get going(): number {
    let count = 0;
    for (const { phase } of this.runs.keys()) if (phase === 'going') count++;
    return count;
  }

  admit(run: TaskRun): void {
    if (!this.#mayBegin) {
      run.phase = 'done';
      this.#journal.save(run);
    } else if (this.#gate.enter(run)) {
      this.runs.set(run, undefined);
      this.#journal.save(run);
    } else {
      this.record(run.close('skipped', 'the last run was still going'));
    }
  }

  /** Records a run that has ended without an attempt. */
  record(run: TaskRun): void {
    this.#journal.save(run);
    logOutcome(this.log, run);
    for (const observer of this.observers) observer(run, undefined);
  }

  /** Starts a run that is on record as running. */
  start(run: TaskRun): void {
    const attempt = new Attempt(run, this);
    run.phase = 'going';
    run.started = this.time.now();
    this.runs.set(run, attempt);
    this.latest = attempt;
    attempt.start();
  }

  /** Lets go of a run that the store turned out to have already. */
  refuse(run: TaskRun): void {
    this.log.write('warn', `Passed over ${run.id}, which is already on record`, run.fields);
    run.disowned = true;
    if (run.phase !== 'starting') return;
    this.#gate.freeSlot();
    this.#release(run);
  }

  changed(run: TaskRun): void {
    this.#journal.save(run);
  }

  concluded(attempt: Attempt, outcome: Outcome, failure: Failure | undefined): void {
    const { run, context } = attempt;
    run.outcome = outcome;
    run.finished = Math.max(this.time.now(), run.started as number);
    run.error = failure ? `${failure.name}: ${failure.message}` : undefined;
    run.stack = failure?.stack;
    run.child = undefined;
    run.open = failure !== undefined && !run.doomed && run.attempt <= run.task.rules.retries;
    if (outcome === 'skipped') run.close(outcome, 'a beforeRun hook vetoed it');
    run.phase = 'lingering';
    this.#journal.save(run);
    logOutcome(
      this.log,
      run,
      failure,
      run.open && this.#mayBegin ? this.#parts.backoff(run.attempt) : undefined,
    );
    if (!attempt.hasReturned) {
      const warning = `${run.job} ignores run.signal and is still going; it keeps its overlap guard until it returns`;
      this.log.write('warn', warning, run.fields);
    }
    for (const observer of this.observers) observer(run, failure);
    if (failure && outcome !== 'interrupted') this.hooks.tell('error', failure.error, context);
    if (outcome !== 'skipped' && this.hooks.has('afterRun')) this.hooks.tell('afterRun', context, outcome);
    this.#gate.freeSlot();
  }

  returned({ run }: Attempt): void {
    if (!run.open || run.disowned || !this.#mayBegin) {
      this.#release(run);
      return;
    }
    run.phase = 'backoff';
    this.runs.set(run, undefined);
    const retry = () => {
      this.#backoffs.delete(run);
      run.phase = 'waiting';
      this.#gate.askForSlot(run);
    };
    this.#backoffs.set(run, this.time.after(this.#parts.backoff(run.attempt), retry));
  }

  abortAll(why: string): void {
    for (const attempt of this.runs.values()) attempt?.abort('interrupted', why);
  }

  /** Begins no more attempts. Runs that were waiting stay open in the store, for the next clock. */
  stop(): number {
    this.#stopping = true;
    return this.#dropWaiting();
  }

  /** The journal has shut. Drops all that has not started, which the store will give back. */
  suspend(): void {
    this.#dropWaiting();
    for (const run of this.runs.keys()) {
      if (run.phase !== 'starting') continue;
      run.attempt--;
      run.outcome = 'pending';
      run.started = undefined;
      this.#journal.save(run);
      this.#gate.freeSlot();
      this.#release(run);
    }
  }

  /** Holds a guard for a process that an earlier clock left running. Gives the function that lets it go. */
  occupy(run: TaskRun): () => void {
    run.task.guard.holders++;
    return () => this.#gate.leave(run);
  }

  get #mayBegin(): boolean {
    return !this.#stopping && this.#journal.isOpen;
  }

  #begin(run: TaskRun): void {
    if (run.task.removed || run.disowned) {
      if (!run.disowned) this.record(run.close('skipped', 'its event was removed'));
      // Later, since a long queue of these would otherwise be a deep recursion.
      run.phase = 'done';
      queueMicrotask(() => {
        this.#gate.freeSlot();
        this.#release(run);
      });
      return;
    }
    run.phase = 'starting';
    run.outcome = 'running';
    run.attempt++;
    run.claimed = this.time.now();
    run.started = run.claimed;
    run.finished = undefined;
    this.#journal.saveThenStart(run);
  }

  #release(run: TaskRun): void {
    run.phase = 'done';
    this.runs.delete(run);
    this.#gate.leave(run);
  }

  #dropWaiting(): number {
    const waiting = [...this.runs.keys()].filter(({ phase }) => phase === 'waiting');
    const count = waiting.length + this.#backoffs.size;
    this.#gate.clear(waiting);
    for (const run of waiting) {
      run.phase = 'done';
      this.runs.delete(run);
    }
    for (const [run, cancel] of this.#backoffs) {
      cancel();
      this.#release(run);
    }
    this.#backoffs.clear();
    return count;
  }
}
