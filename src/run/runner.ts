// Executes the attempts that this process has claimed, whether it leads, has led, or is a worker.

import type { Declarations } from '../define/declarations.js';
import type { Cause } from '../store/runs/run.js';
import { CANCELLED, keyOf, type Outcome, type RunKey } from '../store/runs/run.js';
import type { Log } from '../util/log.js';
import { Loop } from '../util/loop.js';
import { type Grace, LAST_CHANCE, type Service } from '../util/service.js';
import { type TimeSource, within } from '../util/time-source.js';
import { Attempt, type AttemptHost, type AttemptListener } from './attempt.js';
import { BlockWatch } from './execution/blocking.js';
import type { ExecutorFor } from './execution/executor.js';
import type { Failure } from './failure.js';
import type { HookCaller } from './hooks/hook-caller.js';
import type { LiveRun } from './live-run.js';
import type { Memory } from './run-context.js';
import * as say from './wording.js';

/** How often a process that does not lead is to call `checkIn`. */
export const CHECK_IN = 200;
/** Of the runs that start together, this many are logged one by one, each in order with its action's output. */
const IN_PLACE = 25;

/** Told of each attempt that ends, and of each run that ends without one. A remote attempt has no `failure`. */
export type Observer = (run: LiveRun, failure: Failure | undefined) => void;

export interface AttemptRecorder extends Memory {
  record(run: LiveRun): void;
  /** The overlap locks of the attempts that have an outcome, and whose action has not returned. */
  lingering(locks: string[]): void;
  flush(): Promise<void>;
  /** Those of this process's attempts that someone wants ended. */
  stopping(runs: LiveRun[]): Promise<(RunKey & { cause?: Cause | undefined })[]>;
}

export interface RunnerParts {
  time: TimeSource;
  log: Log;
  hooks: HookCaller;
  observers: Observer[];
  recorder: AttemptRecorder;
  executorFor: ExecutorFor;
  declarations: Declarations;
  pings: boolean;
}

export class Runner implements AttemptHost, Service {
  readonly time: TimeSource;
  readonly log: Log;
  readonly hooks: HookCaller;
  readonly declarations: Declarations;
  readonly memory: Memory;
  readonly pings: boolean;
  readonly executorFor: ExecutorFor;
  readonly blocks: BlockWatch;
  /** The attempts that have started, and have no outcome yet. */
  readonly attempts = new Map<LiveRun, Attempt>();
  readonly #lingering = new Set<LiveRun>();
  #isStopping = false;
  #whenIdle: (() => void)[] = [];
  /** While a page is being started: its runs whose actions have returned at once. */
  #returnedEarly: LiveRun[] | undefined;

  constructor(readonly parts: RunnerParts) {
    this.time = parts.time;
    this.log = parts.log;
    this.hooks = parts.hooks;
    this.declarations = parts.declarations;
    this.memory = parts.recorder;
    this.pings = parts.pings;
    this.executorFor = parts.executorFor;
    this.blocks = new BlockWatch(parts.time, parts.log);
  }

  /** Starts these runs, whose claims are on record, for as long as `may` returns true. */
  startAll(runs: LiveRun[], listener: AttemptListener, may: () => boolean): void {
    const returned: LiveRun[] = [];
    this.#returnedEarly = returned;
    let isAnnounced = false;
    try {
      for (let index = 0; index < runs.length && may(); index++) {
        if (index === IN_PLACE) isAnnounced = this.#announce(runs.slice(index));
        const run = runs[index] as LiveRun;
        const attempt = new Attempt(run, this, listener, isAnnounced);
        run.start(this.time.now());
        if (run.isStopping) attempt.abort('interrupted', say.REPLACED);
        attempt.start();
        // An attempt that ended at once skips the Map, which would be rebuilt each time that it emptied.
        if (run.phase === 'running') this.attempts.set(run, attempt);
      }
    } finally {
      // Locks and limits are released only now, since that would have delayed the rest of the page.
      this.#returnedEarly = undefined;
      for (const run of returned) {
        if (run.outcome === 'succeeded') listener.concluded(run, true);
        listener.returned(run);
      }
    }
  }

  /** Lets go of a claim whose attempt has not started, for the leader to make again. */
  giveBack(run: LiveRun): void {
    run.unclaim();
    this.parts.recorder.record(run);
  }

  changed(run: LiveRun): void {
    this.parts.recorder.record(run);
  }

  concluded(attempt: Attempt, outcome: Outcome, failure: Failure | undefined): void {
    const { run, context, hasReturned } = attempt;
    run.conclude(
      outcome,
      failure,
      this.time.now(),
      attempt.output,
      this.#isStopping && outcome === 'interrupted',
    );
    this.attempts.delete(run);
    this.parts.recorder.record(run);
    const isEarly = this.#returnedEarly !== undefined && outcome === 'succeeded';
    const retryIn = isEarly ? undefined : attempt.listener.concluded(run, hasReturned);
    if (attempt.isAnnounced && outcome === 'succeeded')
      this.log.batch?.gather(() => say.ended(this.log, run));
    else say.ended(this.log, run, failure, retryIn);
    if (!hasReturned) {
      say.lingering(this.log, run);
      this.#lingering.add(run);
      this.#noteLingering();
    }
    for (const observer of this.parts.observers) observer(run, failure);
    if (failure && outcome !== 'interrupted') this.hooks.tell('error', failure.error, context);
    if (outcome !== 'skipped' && this.hooks.has('afterRun')) this.hooks.tell('afterRun', context, outcome);
    if (this.attempts.size === 0 && this.#whenIdle.length > 0)
      for (const resolve of this.#whenIdle.splice(0)) resolve();
  }

  returned(attempt: Attempt): void {
    const { run, listener } = attempt;
    if (this.#returnedEarly) return void this.#returnedEarly.push(run);
    if (this.#lingering.delete(run)) this.#noteLingering();
    listener.returned(run);
  }

  /** Ends those of these runs that are going here. None of them is tried again. */
  cancel(keys: (RunKey & { cause?: Cause | undefined })[], why = say.REPLACED): void {
    const causes = new Map(keys.map((key) => [keyOf(key), key.cause]));
    for (const [run, attempt] of causes.size > 0 ? this.attempts : []) {
      if (!causes.has(keyOf(run))) continue;
      const isByUser = causes.get(keyOf(run)) === 'cancelled';
      run.stop(isByUser ? 'cancelled' : undefined);
      attempt.abort('interrupted', isByUser ? CANCELLED : why);
    }
  }

  abortAll(why: string): void {
    for (const attempt of this.attempts.values()) attempt.abort('interrupted', why);
  }

  /** What a process that does not lead does for its attempts: records their news, and ends those that are cancelled. */
  async checkIn(): Promise<void> {
    const { recorder } = this.parts;
    await recorder.flush();
    if (this.attempts.size > 0) this.cancel(await recorder.stopping([...this.attempts.keys()]));
  }

  /** Whether an attempt is going, or being started. */
  get isBusy(): boolean {
    return this.attempts.size > 0 || this.#returnedEarly !== undefined;
  }

  /** Whether every action has returned. */
  get isUnused(): boolean {
    return this.attempts.size + this.#lingering.size === 0;
  }

  /** Resolves when every attempt has an outcome. */
  async idle(): Promise<void> {
    if (this.attempts.size > 0) await new Promise<void>((resolve) => this.#whenIdle.push(resolve));
  }

  /** Waits for the attempts that are going, and aborts those that outlast the grace period. */
  async stop(grace: Grace): Promise<boolean> {
    this.#isStopping = true;
    if (this.attempts.size === 0) return true;
    say.waitingFor(this.log, this.attempts.size, grace.forRuns);
    const loop = new Loop(this.time, () =>
      this.checkIn()
        .catch(() => {})
        .then(() => CHECK_IN),
    );
    loop.wake();
    await grace.drain(this.idle());
    const isClean = this.attempts.size === 0;
    this.abortAll('the clock was stopped');
    await within(this.time, 2 * LAST_CHANCE, this.idle());
    void loop.stop();
    return isClean;
  }

  /** Logs the start of all these runs with one write, and tells whether it could. */
  #announce(runs: LiveRun[]): boolean {
    const { log } = this;
    // A hook that may veto a run has to be asked before its start is logged.
    if (!log.batch || this.hooks.has('beforeRun')) return false;
    log.batch.gather(() => {
      for (const run of runs) if (!run.doomed) say.triggering(log, run);
    });
    log.batch.flush();
    return true;
  }

  #noteLingering(): void {
    this.parts.recorder.lingering([...this.#lingering].map(({ lockKey }) => lockKey));
  }
}
