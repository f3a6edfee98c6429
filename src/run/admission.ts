// Decides when each of a leader's runs may have an attempt: its time first, then its overlap lock, and then all its limits at once.
// A run that cannot go at once is recorded as pending, in the lane of what it waits for, and usually leaves memory.

import type { Permit } from '../store/records.js';
import { keyOf, LANES, type RunRecord } from '../store/runs/run.js';
import { iso, NEVER } from '../time/units.js';
import { Queue } from '../util/collections/queue.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import type { AttemptListener } from './attempt.js';
import { Limiter } from './limiter.js';
import type { Limit, Limits, LimitsOf } from './limits-of.js';
import { LiveRun } from './live-run.js';
import { type Lock, Locks } from './locks.js';
import { Rates } from './rates.js';
import type { Observer } from './runner.js';
import { Sweeps } from './sweeps.js';
import * as say from './wording.js';

/** The lock and the limits that a run in memory has, or waits for. */
export interface Seat {
  lock: Lock | undefined;
  /** Whether it counts in the lock's `backlog`. */
  isBacklog: boolean;
  limits: Limits | undefined;
  /** The limits that its attempt uses until it ends. */
  using: Limit[] | undefined;
}

export interface AdmissionParts {
  time: TimeSource;
  log: Log;
  observers: Observer[];
  limitsOf: LimitsOf;
  page: number;
  depth: number;
  /** The time at which a run whose attempt has failed may have its next attempt. */
  retryAt(run: LiveRun, now: number): number;
  isPaused(run: LiveRun): boolean;
  /** No run at all may start. */
  isHeld(): boolean;
  /** Puts a run, or a permit, in the leader's next write. */
  save(run: LiveRun): void;
  savePermit(permit: Permit): void;
  /** Ends an attempt that has been claimed or offered, wherever it is. */
  abort(run: LiveRun, why: string): void;
  /** A run has been skipped before any attempt. */
  skipped(run: LiveRun): void;
  /** There may be a run to take, or to read, now. */
  wake(): void;
}

export class Admission implements AttemptListener {
  readonly limiter: Limiter;
  readonly rates: Rates;
  readonly locks: Locks;
  readonly sweeps = new Sweeps();
  /** The runs in memory that may be pending in the store, by key. Rereading such a row has no effect. */
  readonly inHand = new Map<string, LiveRun>();
  /** The jobs that may have a run in line for a lock. After a `set` or a rename, another job may hold the lock. */
  readonly inLine = new Set<string>();
  /** New runs whose lock may be held by a run in the store. Each awaits `judge`. */
  readonly unjudged: LiveRun[] = [];
  /** Runs that are pending again after an attempt. Each keeps its lock until its row has been read. */
  readonly returning: LiveRun[] = [];
  /** By job, a waiting run that is past its `warnAfter`. */
  readonly overdue = new Map<string, LiveRun>();
  /** Runs that may need no lane, since they have only their job's own limits. */
  readonly #fresh = new Queue<LiveRun>();
  /** Runs to drop from memory once they are on record. */
  #leaving: LiveRun[] = [];
  readonly #began: number;
  readonly #toldOfDefault = new Set<string>();
  #isClosed = false;

  constructor(readonly parts: AdmissionParts) {
    this.limiter = new Limiter(
      parts.depth,
      parts.page,
      (run) => this.#leave(run),
      (job, { isDefault }) => {
        if (isDefault && this.#toldOfDefault.size < this.#toldOfDefault.add(job).size)
          say.waitsForDefault(parts.log, job);
      },
    );
    this.locks = new Locks(2 * parts.page);
    this.rates = new Rates(this.limiter, parts.time, parts.savePermit);
    this.#began = parts.time.now();
  }

  get mayMove(): boolean {
    return !this.#isClosed && (this.#fresh.size > 0 || (this.limiter.mayMove && !this.parts.isHeld()));
  }

  get hasAnyRows(): boolean {
    return this.limiter.isWaitedOn || this.sweeps.next < NEVER || this.inLine.size + this.inHand.size > 0;
  }

  /** Whether the store may have a pending run of the job. */
  hasRows(job: string): boolean {
    return this.limiter.has(job) || this.sweeps.has(job) || this.inLine.has(job);
  }

  /** Takes in a new run, or a pending run from the store. `isNext` means it was read from the head of its lane. */
  admit(run: LiveRun, isNext = false): void {
    if (this.#isClosed) return;
    const now = run.isOnRecord || run.source.rules.startWithin !== undefined ? this.parts.time.now() : 0;
    if (run.isOnRecord) this.hold(run);
    if (this.#ends(run, now)) return;
    if (run.isOnRecord && now - (run.asked ?? run.due) >= (run.source.rules.warnAfter ?? NEVER))
      this.overdue.set(run.job, run);
    const isRetry = run.lane === LANES.new && run.attempt > 0 && run.outcome !== 'pending';
    const ready = isRetry
      ? this.parts.retryAt(run, now)
      : run.lane === LANES.timed
        ? (run.ready as number)
        : 0;
    if (ready > now) this.postpone(run, ready);
    else if (run.doomed) this.#enter(run, undefined, false);
    else if (run.lane === LANES.overlap && !isNext) this.#joinLine(run);
    else if (run.isOnRecord && (run.isAlone || (run.lock ?? run.owner) !== undefined))
      this.#resume(run, isNext);
    else if (run.kind !== 'one-off' && !run.isAlone && this.hasRows(run.job)) this.#ask(run);
    else this.judge(run, []);
  }

  /** Applies the overlap rule to a new run. `rows` are the pending runs of its lock. */
  judge(run: LiveRun, rows: RunRecord[]): void {
    if (this.#isClosed || run.phase !== 'waiting') return;
    const lock = this.locks.of(run.lockKey);
    let others = rows.length > 0 ? rows.filter((row) => !this.inHand.has(keyOf(row))) : rows;
    if (lock.isFree && others.length === 0) return void this.#enter(run, lock, false);
    if (run.source.rules.overlap === 'replace' && !run.waitsTurn) {
      const found = others.map((row) => LiveRun.found(run.source, row));
      for (const other of [...found, ...(lock.joining ?? []), lock.holder])
        if (other) this.#replace(other, run);
      others = [];
    }
    const verdict = lock.verdictOn(run, others, (other) => this.#isOld(other));
    if (verdict === 'share') return void this.#enter(run, lock, false);
    if (verdict === 'wait') return void this.#joinLine(run);
    const cause = lock.skip(run.due, others);
    this.record(run.close('skipped', say.overlapReason(cause), cause));
  }

  /** Gives a run that another process has its lock and its limits, even if they are taken. */
  adopt(run: LiveRun): void {
    const { wide, narrow } = this.parts.limitsOf.of(run);
    // The rates of an attempt that has begun are on record.
    const counted = [...wide, ...narrow].filter((limit) =>
      limit.kind === 'rate' ? run.state === 'offered' : !(limit.isPer && run.perLimits),
    );
    const own = (run.perLimits?.split(' ') ?? []).map(
      (key): Limit => ({ key, kind: 'concurrency', max: 0, isPer: true }),
    );
    this.#use(run, this.#seat(run, this.locks.of(run.lockKey)), counted.concat(own), 0);
    this.hold(run);
  }

  /** Records a run that ended without an attempt. `wasMade` is false for a record of past due times. */
  record(run: LiveRun, wasMade = true): void {
    if (this.#isClosed) return;
    this.#save(run);
    say.ended(this.parts.log, run);
    if (wasMade && run.outcome === 'skipped' && run.attempt === 0) this.parts.skipped(run);
    for (const observer of this.parts.observers) observer(run, undefined);
  }

  /** Returns up to `most` runs whose turn has come, which now use their limits. The rest in memory then have lanes. */
  take(now: number, most: number): LiveRun[] {
    const { limiter } = this;
    const runs: LiveRun[] = [];
    if (this.#isClosed) return runs;
    const mostFresh = limiter.mayMove ? Math.floor(most / 2) : most;
    for (let run = this.#fresh.shift(); run; run = this.#fresh.shift()) {
      const limits = run.seat?.limits;
      if (!limits || run.phase !== 'waiting') continue;
      const goes =
        runs.length < mostFresh &&
        !limiter.has(run.job) &&
        limits.wide.every((limit) => limiter.roomIn(limit) > 0);
      if (goes || (run.doomed && most > 0)) this.#start(run, now, runs);
      else this.#queue(run, limits, false);
    }
    while (runs.length < most) {
      const run = limiter.take();
      if (!run) break;
      this.#start(run, now, runs);
    }
    return runs;
  }

  /** Call this once the runs are written. Searches learn of waiting runs only now, when they can find the rows. */
  written(runs: LiveRun[], leaving: LiveRun[]): void {
    for (const { state, deadline } of runs)
      if (state === 'pending' && deadline !== undefined) this.sweeps.noteDeadline(deadline);
    for (const run of leaving) {
      const { job, state, lane = LANES.new, ready = 0 } = run;
      if (run.phase === 'ended') this.returned(run);
      if (run.phase === 'ended') continue;
      if (state === 'pending' && lane === LANES.overlap) this.inLine.add(job);
      else if (state === 'pending' && lane === LANES.timed) this.sweeps.note(job, lane, ready);
      else if (state === 'pending') this.limiter.note(job, lane, ready);
      this.release(run);
    }
  }

  /** Rechecks the limits that can change, since a pause or the workers may have changed. */
  review(): void {
    this.limiter.review(this.parts.limitsOf.changing);
  }

  /** For a run whose process has died: its outcome is in the leader's next write, and it is returned after that. */
  returnedOnceWritten(run: LiveRun): void {
    this.#leaving.push(run);
  }

  /** The runs to let go of after the write that is about to be made. */
  takeLeaving(): LiveRun[] {
    const leaving = this.#leaving;
    this.#leaving = [];
    return leaving;
  }

  concluded(run: LiveRun, hasReturned: boolean): number | undefined {
    const { seat } = run;
    if (!seat) return undefined;
    if (!hasReturned && seat.lock) seat.lock.isPastTimeout = run.outcome === 'timed-out';
    this.#freeLimits(run, seat);
    if (run.state !== 'pending' || this.#isClosed) return undefined;
    this.hold(run);
    const now = this.parts.time.now();
    return Math.max(0, this.parts.retryAt(run, now) - now);
  }

  returned(run: LiveRun): void {
    if (run.state === 'pending' && run.seat) this.returning.push(run);
    else this.release(run);
    this.parts.wake();
  }

  /** Has a run wait in the store until `time`. It keeps its lock there. */
  postpone(run: LiveRun, time: number): void {
    this.#freeLimits(run, run.seat ?? this.#seat(run, this.locks.of(run.lockKey)));
    this.#wait(run, LANES.timed, time);
    this.#leave(run);
  }

  /** Gives a waiting run no further attempt. It keeps its last outcome, unless it is a withdrawn one-off awaiting a retry. */
  drop(run: LiveRun, why: string): void {
    const isReplaced = run.kind === 'one-off' && run.withdrawn !== undefined;
    this.#unqueue(run);
    if (run.outcome === 'pending' || (isReplaced && run.lane !== LANES.new)) {
      this.record(run.close('skipped', why, isReplaced ? 'replaced' : undefined));
      return;
    }
    this.#save(run.close());
    say.notRetried(this.parts.log, run, why);
  }

  /** Lets go of a run, and leaves its record as it is. */
  release(run: LiveRun): void {
    const { seat } = run;
    this.#unqueue(run);
    run.release();
    if (this.inHand.size > 0 && this.inHand.get(keyOf(run)) === run) this.inHand.delete(keyOf(run));
    if (seat) this.#freeLimits(run, seat);
    run.seat = undefined;
    if (seat?.lock) this.#exit(run, seat, seat.lock);
    else if (run.lock !== undefined) this.#leaveLine(run.lock);
  }

  /** After an edit, a run that is going takes the lock that it now has. */
  relock(run: LiveRun): void {
    const { seat } = run;
    if (!seat?.lock || seat.lock.key === run.lockKey) return;
    const { using, lock } = seat;
    this.#seat(run, this.locks.of(run.lockKey)).using = using;
    this.#exit(run, seat, lock);
  }

  /** Admits no more. What is waiting stays in the store, for the next leader. */
  close(): void {
    this.#isClosed = true;
  }

  /** Ends the run if it can have no further attempt, and returns whether it did. */
  #ends(run: LiveRun, now: number): boolean {
    const { withdrawn, attempt, source } = run;
    const isStale =
      run.isOnRecord &&
      attempt === 0 &&
      !run.pausable &&
      this.#began - (run.asked ?? run.due) > source.rules.catchUpWithin;
    if (withdrawn || run.isStopping)
      this.drop(run, withdrawn ?? (run.origin === undefined ? say.REPLACED : 'its schedule was removed'));
    else if (attempt > 0 && run.outcome !== 'pending' && !run.hasRetry)
      this.drop(run, 'it has had all its retries');
    else if (run.startBy < now) this.record(run.close('missed', say.notInTime(run)));
    else if (isStale) this.record(run.close('missed', 'it was still waiting when catchUpWithin ran out'));
    return run.phase === 'done';
  }

  #ask(run: LiveRun): void {
    this.unjudged.push(run);
    this.parts.wake();
  }

  /** The run has passed the overlap rule before, but another attempt may have taken its lock since. */
  #resume(run: LiveRun, isNext: boolean): void {
    const lock = this.locks.of(run.lockKey);
    const shares =
      run.source.rules.overlap === 'allow' && !run.waitsTurn && !(run.attempt > 0 && lock.lingering > 0);
    lock.hasLine ||= this.inLine.size > 0;
    if (lock.holders > 0 && !shares) this.#joinLine(run);
    else this.#enter(run, lock, isNext);
  }

  #enter(run: LiveRun, lock: Lock | undefined, isNext: boolean): void {
    const limits = this.parts.limitsOf.of(run);
    this.#seat(run, lock).limits = limits;
    if (run.doomed || (limits.isPlain && !isNext)) this.#fresh.push(run);
    else this.#queue(run, limits, isNext);
    this.parts.wake();
  }

  #queue(run: LiveRun, limits: Limits, isNext: boolean): void {
    const isInPlace = run.lane === limits.lane && run.job === run.source.job;
    this.#wait(run, limits.lane, this.parts.time.now());
    this.limiter.add(run, limits, isNext && isInPlace);
  }

  #unqueue(run: LiveRun): void {
    if (run.phase === 'waiting' && run.seat?.limits) this.limiter.remove(run, run.seat.limits);
  }

  #joinLine(run: LiveRun): void {
    const lock = this.locks.of(run.lockKey);
    lock.joining ??= [];
    lock.joining.push(run);
    this.#wait(run, LANES.overlap, this.parts.time.now());
    this.#leave(run);
  }

  /** A run without its lock is now recorded as in line, or as over. The first run in the store may now have the lock. */
  #leaveLine(key: string): void {
    const lock = this.locks.of(key);
    lock.joining &&=
      lock.joining.length > 1 ? lock.joining.filter(({ phase }) => phase === 'waiting') : undefined;
    if (this.inLine.size === 0) return;
    if (lock.holders > 0) lock.hasLine = true;
    else this.locks.freed.add(key);
  }

  #start(run: LiveRun, now: number, runs: LiveRun[]): void {
    const seat = run.seat as Seat;
    if (this.#ends(run, now)) return;
    // Its own schedule has been paused since it was given its lane.
    const held = !run.doomed && this.parts.isPaused(run) ? this.parts.limitsOf.of(run) : undefined;
    if (held) {
      seat.limits = held;
      return void this.#queue(run, held, false);
    }
    const { wide, narrow } = seat.limits as Limits;
    this.#use(run, seat, run.doomed ? [] : narrow.length > 0 ? wide.concat(narrow) : wide, now);
    if (narrow.length > 0)
      run.use(narrow.flatMap(({ isPer, kind, key }) => (isPer && kind !== 'rate' ? key : [])));
    runs.push(run);
  }

  #replace(other: LiveRun, run: LiveRun): void {
    if (other.isStopping || other.phase === 'done') return;
    const why = `the run due ${iso(run.due)} has replaced it`;
    other.stop();
    if (other.phase === 'waiting') this.drop(other, why);
    else if (other.phase !== 'ended') this.parts.abort(other, why);
  }

  /** Whether the run was waiting before this leader began. A run that no leader has seen has no `ready` yet. */
  #isOld({ state, ready, due }: RunRecord): boolean {
    return state === 'pending' && (ready || due) < this.#began;
  }

  #seat(run: LiveRun, lock: Lock | undefined): Seat {
    const isBacklog = run.backlog === true || (run.isOnRecord && this.#isOld(run));
    lock?.enter(run);
    if (lock && isBacklog) lock.backlog++;
    run.seat = { lock, isBacklog, limits: undefined, using: undefined };
    return run.seat;
  }

  #exit(run: LiveRun, seat: Seat, lock: Lock): void {
    if (seat.isBacklog) lock.backlog--;
    // A run that is still pending keeps the lock in the store.
    if (run.state === 'pending' && run.lock === lock.key) lock.hasLine &&= lock.holders > 1;
    this.locks.leave(lock);
  }

  #wait(run: LiveRun, lane: string, ready: number): void {
    const warnAt = (run.asked ?? run.due) + (run.source.rules.warnAfter ?? NEVER);
    const deadline = Math.min(run.startBy + 1, warnAt > this.parts.time.now() ? warnAt : NEVER);
    if (run.wait(lane, ready, deadline)) this.parts.save(run);
    this.hold(run);
  }

  /** Puts the run in `inHand`. A recorded run replaces any other run there with the same key. */
  hold(run: LiveRun): void {
    const key = keyOf(run);
    const old = this.inHand.get(key);
    if (old === run) return;
    if (old && run.isOnRecord) this.release(old);
    if (!old || run.isOnRecord) this.inHand.set(key, run);
  }

  #save(run: LiveRun): void {
    if (run.isOnRecord) this.hold(run);
    this.parts.save(run);
    if (run.isOnRecord || run.seat || run.lane !== undefined) this.#leave(run);
  }

  #leave(run: LiveRun): void {
    if (run.seat) run.seat.limits = undefined;
    this.#leaving.push(run);
    this.parts.wake();
  }

  #use(run: LiveRun, seat: Seat, limits: Limit[], since: number): void {
    const isRated = limits.some(({ kind }) => kind === 'rate');
    for (const { key } of limits) this.limiter.use(key);
    seat.using = isRated ? limits.filter(({ kind }) => kind !== 'rate') : limits;
    if (isRated)
      this.rates.hold(
        run,
        limits.filter(({ kind }) => kind === 'rate'),
        since,
      );
  }

  #freeLimits(run: LiveRun, seat: Seat): void {
    if (!seat.using) return;
    for (const { key, isDefault } of seat.using) this.limiter.release(key, isDefault);
    seat.using = undefined;
    this.rates.follow(run, true);
    this.parts.wake();
  }
}
