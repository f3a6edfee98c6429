// A run in a process's memory, and every step that it can take. Its record's fields are read-only, so no other file can assign to them.

import type { Action } from '../define/public-types.js';
import { runId } from '../store/ids.js';
import {
  type Cause,
  FAILURES,
  type Fan,
  isCancelled,
  keyOf,
  LANES,
  type Outcome,
  RUNS,
  type RunChange,
  type RunRecord,
  type State,
} from '../store/runs/run.js';
import { iso, NEVER } from '../time/units.js';
import type { Fields } from '../util/log.js';
import { HOST } from '../util/process.js';
import type { Seat } from './admission.js';
import type { Failure } from './failure.js';
import type { RunSource } from './run-source.js';

export type Phase =
  /** It is pending, or has just been read from the store. */
  | 'waiting'
  /** Its attempt, or its offer, is being recorded. */
  | 'claimed'
  | 'running'
  /** Another process has its attempt, or a worker is offered it. */
  | 'remote'
  /** The attempt has an outcome, though its action may not have returned. */
  | 'ended'
  /** Out of this process's hands. It may still be pending in the store. */
  | 'done';

/** The phases that each step may be taken from, and the phase that it leads to. */
const STEPS = {
  wait: { from: ['waiting'], to: 'waiting' },
  close: { from: ['waiting'], to: 'done' },
  claim: { from: ['waiting'], to: 'claimed' },
  unclaim: { from: ['claimed'], to: 'waiting' },
  start: { from: ['claimed'], to: 'running' },
  follow: { from: ['waiting', 'claimed', 'remote'], to: 'remote' },
  comeBack: { from: ['remote'], to: 'ended' },
  adopt: { from: ['running'], to: 'running' },
  conclude: { from: ['running'], to: 'ended' },
  release: { from: ['waiting', 'claimed', 'remote', 'ended', 'done'], to: 'done' },
} satisfies Record<string, { from: Phase[]; to: Phase }>;

type Writable = { -readonly [field in keyof LiveRun]: LiveRun[field] };

/** What is known of a run when it is made, if it is not a plain one that is on time. */
export type Circumstances = Partial<RunChange> & {
  /** What the event's `if` threw, which fails the run without its action being called. */
  doomed?: { thrown: unknown } | undefined;
};

/** A base class that gives LiveRun the fields of a record, at no cost for the fields that a run lacks. */
const WithRecord = Object as unknown as new () => RunRecord & Pick<Circumstances, 'replaces' | 'doomed'>;

export class LiveRun extends WithRecord implements RunChange {
  readonly phase: Phase = 'waiting';
  /** Whether the store has it, or has been sent it. */
  readonly isOnRecord: boolean = false;
  /** It has been told to stop, so it gets no further attempt. */
  readonly isStopping: boolean = false;
  /** What the attempt began with, which no later `set` changes. */
  readonly action: Action | undefined;
  readonly givenArgs: string | undefined;
  /** The parts that its attempt has asked for. */
  fanned: Fan[] | undefined;
  /** Whether the run's job has followers, according to the leader. */
  isFollowed = false;
  /** Admission's own notes on it. */
  seat: Seat | undefined;
  /** The journal's own note that it is in the next write. */
  isInJournal = false;

  constructor(
    readonly source: RunSource,
    due: number,
    circumstances?: Circumstances,
  ) {
    super();
    const run = this as Writable;
    run.due = due;
    run.event = source.id;
    run.job = source.job;
    run.stored = source.stored;
    run.born = source.born;
    run.state = 'pending';
    run.outcome = 'pending';
    run.attempt = 0;
    run.host = HOST;
    if (circumstances) Object.assign(this, circumstances);
  }

  /** A run as the store has it. */
  static found(source: RunSource, record: RunRecord): LiveRun {
    const run = new LiveRun(source, record.due) as Writable;
    run.isOnRecord = true;
    run.isStopping = record.state === 'stopping';
    run.stored = run.born = undefined;
    for (const field in record) {
      const value = record[field as keyof RunRecord];
      if (value !== undefined) (run as Record<string, unknown>)[field] = value;
    }
    return run as LiveRun;
  }

  /** An attempt that a worker has claimed. Checking that its schedule still stands is the leader's task. */
  static claimed(source: RunSource, record: RunRecord): LiveRun {
    return Object.assign(LiveRun.found(source, record), { phase: 'claimed' });
  }

  /** The attempt that an isolated child is to make. Its clock keeps the record. */
  static isolated(
    source: RunSource,
    record: Pick<RunRecord, 'due' | 'attempt' | 'spared' | 'saved' | 'followed' | 'kind'>,
  ): LiveRun {
    const { due, attempt, spared, saved, followed, kind } = record;
    const run = new LiveRun(source, due, {
      attempt,
      spared,
      saved,
      followed,
      kind,
      state: 'running',
      outcome: 'running',
    });
    return Object.assign(run, { phase: 'running', action: source.action });
  }

  get id(): string {
    return runId(this.event, this.due);
  }

  get fields(): Fields {
    return { job: this.job, runId: this.id, due: iso(this.due), schedule: this.stored };
  }

  get version(): number | undefined {
    return this.source.version;
  }

  /** After this it is too late for its first attempt. A backfill's run is meant to be late. */
  get startBy(): number {
    const { startWithin } = this.source.rules;
    return startWithin === undefined || this.attempt > 0 || this.asked !== undefined
      ? NEVER
      : this.due + startWithin + (this.source.delay ?? 0);
  }

  /** Whether the attempt that it has had, or is having, may be followed by another. */
  get hasRetry(): boolean {
    return this.attempt - (this.spared ?? 0) <= this.source.rules.retries;
  }

  /** True for a part or a backfill's run. It overlaps with no run, so no scheduled run is skipped for it. */
  get isAlone(): boolean {
    return this.kind === 'part' || (this.#isAskedAlone && this.lock === undefined);
  }

  /** The key of its overlap lock. The runs of a bulk retry share locks only with each other. */
  get lockKey(): string {
    if (this.kind === 'follower' && this.lock !== undefined) return this.lock;
    if (this.kind === 'part' || this.#isAskedAlone) return keyOf(this);
    return this.asked === undefined ? this.source.lock : `${this.source.lock} ${this.asked}`;
  }

  /** Whether it waits its turn, whatever the overlap rule says. A run that a person asked for still obeys `allow` and `replace`. */
  get waitsTurn(): boolean {
    // Only an earlier request for the same run can hold its lock.
    if (this.isAlone) return true;
    if (!this.backlog) return false;
    const { overlap } = this.source.rules;
    return overlap === 'skip' || overlap === 'wait' || (this.kind !== 'trigger' && this.width === undefined);
  }

  /** Why it gets no further attempt, if its event or its schedule has gone, or has another time. */
  get withdrawn(): string | undefined {
    const { removed, onceAt, moment, born, job, stored } = this.source;
    const isOneOff = this.kind === 'one-off';
    // Setting a removed schedule again does not revive its old runs, except a one-off that has not begun.
    const isReborn =
      stored !== undefined && (this.born ?? born) !== born && !(isOneOff && this.attempt === 0);
    if (removed || isReborn) return isOneOff ? 'its schedule was removed' : 'its event was removed';
    if (isOneOff)
      return onceAt !== this.due && moment !== this.due ? 'its schedule was set to another time' : undefined;
    const isAnothers = stored !== undefined && job !== this.job && (this.asked ?? this.kind) === undefined;
    return isAnothers && job !== this.source.nameOf?.(this.job) ? 'its event was removed' : undefined;
  }

  /** Puts the run in this lane. Returns whether the store's row must be updated. */
  wait(lane: string, ready: number, deadline: number): boolean {
    const run = this.#step('wait');
    const { job, born } = this.source;
    const lock = this.isAlone && lane !== LANES.overlap ? undefined : this.lockKey;
    const until = deadline < NEVER ? deadline : undefined;
    const isSame =
      this.lane === lane &&
      this.job === job &&
      this.lock === lock &&
      this.deadline === until &&
      this.born === born;
    if (isSame && (lane !== LANES.timed || this.ready === ready)) return false;
    if (this.lane !== lane || lane === LANES.timed) run.ready = ready;
    run.lane = lane;
    run.job = job;
    run.born = born;
    run.lock = lock;
    run.deadline = until;
    return true;
  }

  /** Makes the run wait its turn, instead of counting as an overlap of the runs that it came with. */
  joinBacklog(): void {
    (this as Writable).backlog = true;
  }

  /** Ends the run without another attempt. With no `outcome`, its last attempt's outcome stands. */
  close(outcome?: 'skipped' | 'missed' | 'failed', reason?: string, cause?: Cause): this {
    const run = this.#step('close');
    if (outcome) Object.assign(run, { outcome, error: reason, cause });
    run.state = this.#closedState;
    return this;
  }

  /** Its turn has come, and its next attempt is to be recorded: as this process's, or as a worker's to claim. */
  claim(now: number, owner: string, isOffered: boolean): void {
    const run = this.#step('claim');
    run.owner = owner;
    run.host = HOST;
    run.job = this.source.job;
    run.born = this.source.born;
    run.state = isOffered ? 'offered' : 'running';
    if (this.lane !== undefined) run.lane = run.ready = run.deadline = undefined;
    if (isOffered) return;
    run.outcome = 'running';
    run.attempt++;
    run.started = now;
    run.finished = undefined;
  }

  /** The claim may not have been recorded, and its attempt will not start. */
  unclaim(): void {
    const run = this.#step('unclaim');
    if (this.outcome === 'running')
      Object.assign(run, { outcome: 'pending', attempt: this.attempt - 1, started: undefined });
    Object.assign(run, { state: 'pending', lane: LANES.new, ready: 0 });
  }

  /** The claim is on record, and the action is called. */
  start(now: number): void {
    const run = this.#step('start');
    run.started = now;
    run.action = this.source.action;
    run.givenArgs = this.args ?? this.source.args;
  }

  /** Another process has it, or may claim it. `news` is what the store now says. */
  follow(news?: RunRecord): void {
    this.#step('follow');
    if (news) this.#take(news);
  }

  /** Notes that no other process has the run any more. With no record, the run has ended and been pruned. */
  comeBack(record: RunRecord | undefined): void {
    const run = this.#step('comeBack');
    if (record) this.#take(record);
    else run.state = 'skipped';
  }

  /** The attempt has started a process. */
  adopt(child: string | undefined): void {
    this.#step('adopt').child = child;
  }

  /**
   * Records the attempt's outcome, where `skipped` is a veto. The run is pending again if another attempt is
   * allowed. `isSpared` means that a clean stop cut the attempt short, so it uses no retry.
   */
  conclude(
    outcome: Outcome,
    failure: Failure | undefined,
    now: number,
    output?: string,
    isSpared = false,
  ): void {
    const run = this.#step('conclude');
    run.outcome = outcome;
    run.finished = Math.max(now, this.started as number);
    run.error = failure && `${failure.name}: ${failure.message}`;
    run.stack = failure?.stack;
    run.output = output;
    run.child = undefined;
    if (this.crashes) run.crashes = undefined;
    if (this.fanned && outcome === 'succeeded')
      run.parts = this.fanned.reduce((sum, [, list]) => sum + list.length, 0);
    if (outcome === 'skipped') run.error = 'a beforeRun hook vetoed it';
    const retry = failure?.retry && ('at' in failure.retry ? failure.retry.at : now + failure.retry.after);
    this.#end(failure !== undefined && !failure.isFinal && !this.doomed, isSpared, isSpared ? now : retry);
    // Keep the args with the run, since its schedule may be changed before its followers are made.
    if (this.isFollowed && this.state !== 'pending' && this.stored !== undefined) run.args = this.givenArgs;
  }

  /** The process that had its attempt has died. Until it is `abandon`ed, a child of that process may still be going. */
  interrupt(error: string, isSpared: boolean): void {
    Object.assign(this.#step('follow'), { outcome: 'interrupted', error, crashes: (this.crashes ?? 0) + 1 });
    if (isSpared) this.#spare();
  }

  abandon(): void {
    this.#step('comeBack').child = undefined;
    this.#end(true, false, undefined);
  }

  /** It has succeeded, and is to be indexed later. */
  leaveUnfiled(): void {
    (this as Writable).state = 'unfiled';
  }

  release(): void {
    this.#step('release');
  }

  stop(cause = this.cause): void {
    Object.assign(this, { isStopping: true, cause });
  }

  /** Its next attempt is to use these `per` limits. */
  use(keys: string[]): void {
    (this as Writable).perLimits = keys.join(' ') || undefined;
  }

  /** Its event was edited or renamed while its attempt was going. */
  moveTo(source: RunSource): void {
    (this as Writable).source = source;
  }

  /** It has been sent to the store, so a later change is an update. */
  sent(): void {
    (this as Writable).isOnRecord = true;
    if (this.replaces) (this as Writable).replaces = undefined;
  }

  /** Its record as it stands, for a write that may come after its next step. */
  snapshot(): RunChange {
    return { ...this };
  }

  #end(mayRetry: boolean, isSpared: boolean, ready = 0): void {
    if (isSpared) this.#spare();
    if (mayRetry && !this.isStopping && this.hasRetry)
      Object.assign(this, { state: 'pending', lane: LANES.new, ready });
    else (this as Writable).state = this.#closedState;
  }

  #spare(): void {
    if (this.source.rules.retries > 0) (this as Writable).spared = (this.spared ?? 0) + 1;
  }

  /** Whether a backfill or a single retry asked for it. Only a bulk retry's runs have `width` and are `pausable`. */
  get #isAskedAlone(): boolean {
    return this.asked !== undefined && !(this.pausable && this.width !== undefined);
  }

  get #closedState(): State {
    if (this.outcome === 'succeeded') return this.outcome;
    return isCancelled(this)
      ? 'cancelled'
      : FAILURES.includes(this.outcome)
        ? 'failed'
        : (this.outcome as State);
  }

  #take(record: RunRecord): this {
    for (const field of RUNS.fields)
      if (record[field] !== this[field]) Reflect.set(this, field, record[field]);
    return this;
  }

  #step(name: keyof typeof STEPS): Writable {
    const { from, to }: { from: Phase[]; to: Phase } = STEPS[name];
    if (!from.includes(this.phase)) throw new Error(`${this.id} cannot ${name} while it is ${this.phase}`);
    (this as Writable).phase = to;
    return this;
  }
}
