import type { Declarations } from '../define/declarations.js';
import type { Around } from '../define/public-types.js';
import type { Outcome } from '../store/runs/run.js';
import { roughly, SECOND } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import { lazy } from '../util/lazy.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import type { BlockWatch } from './execution/blocking.js';
import { type ExecutorFor, IN_OWN_PROCESS } from './execution/executor.js';
import { inThread } from './execution/in-thread.js';
import { type Failure, failureOf } from './failure.js';
import type { HookCaller } from './hooks/hook-caller.js';
import type { Ping } from './hooks/ping.js';
import type { LiveRun } from './live-run.js';
import { type Child, type Memory, RunContext, type Supervisor } from './run-context.js';
import { append, tailOf } from './tail.js';
import * as say from './wording.js';

/** A child that is told to stop gets TERM, and this much later KILL. */
export const KILL_DELAY = 2 * SECOND;
/** How long an aborted action has to return before its outcome is recorded without it. */
const LINGER = SECOND;
const VETOED = Symbol('vetoed');

/** All pings share one promise, so that they keep their order while the module loads. */
const pinging = lazy(() => import('./hooks/ping.js'));

/** Whoever has handed an attempt to the runner. */
export interface AttemptListener {
  /** The attempt has an outcome. Returns the wait for the next attempt, if this process will make one. */
  concluded(run: LiveRun, hasReturned: boolean): number | undefined;
  /** Called when the action has returned. It is never called for an action that hangs. */
  returned(run: LiveRun): void;
}

/** What an attempt needs from the runner, and what it reports to the runner. */
export interface AttemptHost {
  readonly time: TimeSource;
  readonly log: Log;
  readonly hooks: HookCaller;
  readonly declarations: Declarations;
  readonly memory: Memory;
  readonly pings: boolean;
  readonly executorFor: ExecutorFor;
  readonly blocks: BlockWatch;

  /** The run has changed in a way that the store should know. */
  changed(run: LiveRun): void;
  /** Called once, when the outcome is known. */
  concluded(attempt: Attempt, outcome: Outcome, failure: Failure | undefined): void;
  /** Called once, after `concluded`, when the action has returned. Never called for an action that hangs. */
  returned(attempt: Attempt): void;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** One try at a run: the veto, the action, and its timeout. */
export class Attempt implements Supervisor {
  readonly context: RunContext;
  readonly #host: AttemptHost;
  #controller: AbortController | undefined;
  #child: Child | undefined;
  #cancelTimer: (() => void) | undefined;
  #aborted: { outcome: Outcome; reason: Error } | undefined;
  #concluded = false;
  #printed = '';
  #blockedFor = 0;
  hasReturned = false;

  constructor(
    readonly run: LiveRun,
    host: AttemptHost,
    readonly listener: AttemptListener,
    /** Its start is in the log already. */
    readonly isAnnounced: boolean,
  ) {
    this.#host = host;
    this.context = new RunContext(this);
  }

  get log(): Log {
    return this.#host.log;
  }

  get folder(): string {
    return this.declarations.folder;
  }

  get declarations(): Declarations {
    return this.#host.declarations;
  }

  get memory(): Memory {
    return this.#host.memory;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#aborted) this.#controller.abort(this.#aborted.reason);
    return this.#controller.signal;
  }

  get isAbortable(): boolean {
    return !this.#aborted && !this.#concluded;
  }

  get arounds(): readonly Around[] {
    return this.#host.hooks.list.arounds;
  }

  /** The end of what it has logged, and of what its child has printed. */
  get output(): string | undefined {
    return tailOf(this.#child ? this.#printed + this.#child.output() : this.#printed);
  }

  print(text: string): void {
    this.#printed = append(this.#printed, text);
  }

  track(task: Promise<unknown>): void {
    this.#host.hooks.track(task);
  }

  adopt(child: Child): void {
    if (this.#child) this.print(this.#child.output());
    this.#child = child;
    if (this.#concluded) return;
    this.run.adopt(child.identity);
    this.#host.changed(this.run);
  }

  start(): void {
    let result: unknown;
    try {
      result = this.#host.hooks.has('beforeRun') ? this.#askThenAct() : this.#act();
      if (isThenable(result)) {
        this.#await(result);
        return;
      }
    } catch (thrown) {
      this.#return('failed', thrown);
      return;
    }
    this.#return('succeeded');
  }

  /** Tells the action to stop. Whatever it does next, the attempt has this outcome. */
  abort(outcome: 'timed-out' | 'interrupted', why: string): void {
    if (!this.isAbortable) return;
    const reason = Object.assign(new Error(why), {
      name: outcome === 'timed-out' ? 'TimeoutError' : 'AbortError',
    });
    this.#aborted = { outcome, reason };
    this.#cancelTimer?.();
    this.#cancelTimer = this.#host.time.after(LINGER + (this.#child ? KILL_DELAY : 0), () =>
      this.#conclude(outcome),
    );
    this.#controller?.abort(reason);
  }

  async #askThenAct(): Promise<unknown> {
    const allowed = await this.#host.hooks.allows('beforeRun', this.context);
    return allowed ? this.#act() : VETOED;
  }

  #act(): unknown {
    const { run } = this;
    if (this.#aborted) return VETOED;
    if (run.doomed) throw run.doomed.thrown;
    if (!this.isAnnounced) say.triggering(this.log, run);
    this.#ping('start');
    const { executorFor, time, blocks } = this.#host;
    const executor = executorFor(run.source);
    if (executor !== inThread) return executor.execute(this);
    const called = time.elapsed();
    try {
      const result = executor.execute(this);
      if (isThenable(result) && !IN_OWN_PROCESS.has(run.source.action)) blocks.awaits(run);
      return result;
    } finally {
      this.#blockedFor = time.elapsed() - called;
      blocks.called(run, this.#blockedFor);
    }
  }

  #await(result: PromiseLike<unknown>): void {
    const { timeout } = this.run.source.rules;
    if (timeout !== undefined && !this.#aborted) {
      this.#cancelTimer = this.#host.time.after(timeout - this.#blockedFor, () => {
        this.abort('timed-out', `timed out after ${roughly(timeout)}`);
      });
    }
    Promise.resolve(result).then(
      (value) => this.#return(value === VETOED ? 'skipped' : 'succeeded'),
      (thrown) => this.#return('failed', thrown),
    );
  }

  #return(outcome: Outcome, thrown?: unknown): void {
    this.hasReturned = true;
    this.#host.blocks.settled(this.run);
    this.#cancelTimer?.();
    this.#conclude(this.#aborted?.outcome ?? outcome, thrown);
    this.#host.returned(this);
  }

  #conclude(outcome: Outcome, thrown?: unknown): void {
    if (this.#concluded) return;
    this.#concluded = true;
    const failure =
      this.#aborted || outcome === 'failed' ? failureOf(this.#aborted?.reason ?? thrown) : undefined;
    if (failure && this.#child) failure.stack = tailOf(this.#child.output()) ?? failure.stack;
    this.#host.concluded(this, outcome, failure);
    if (outcome !== 'skipped')
      this.#ping(!failure ? 'success' : this.run.state === 'pending' ? 'retry' : 'failure');
  }

  #ping(signal: Ping['signal']): void {
    const url = this.run.source.rules.ping;
    if (url === undefined || !this.#host.pings) return;
    const { id: runId, job, attempt, error, output } = this.run;
    const news = { signal, runId, attempt, ...(signal !== 'start' && { error, output }) };
    this.track(
      pinging().then(
        ({ ping }) => ping({ url, job, ...news }, this.#host.time, this.log),
        (error: unknown) => this.log.write('warn', `Could not ping for ${job}: ${messageOf(error)}`),
      ),
    );
  }
}
