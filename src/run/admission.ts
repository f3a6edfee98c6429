// Decides when each of a leader's runs may have an attempt: its overlap lock first, and then all its limits at once.

import type { Permit } from '../store/records.js';
import { CANCELLED } from '../store/records.js';
import type { Wait } from '../store/register.js';
import { iso, NEVER } from '../time/units.js';
import { Deadlines } from '../util/collections/deadlines.js';
import { Queue } from '../util/collections/queue.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import type { AttemptListener } from './attempt.js';
import type { Limit, LimitOf } from './limiter.js';
import { Limiter } from './limiter.js';
import type { LiveRun } from './live-run.js';
import { Locks } from './locks.js';
import { Rates } from './rates.js';
import type { RunSource } from './run-source.js';
import type { Observer } from './runner.js';
import { type Seat, Seats } from './seats.js';
import * as say from './wording.js';

export interface AdmissionParts {
  time: TimeSource;
  log: Log;
  observers: Observer[];
  limitsOf(source: RunSource, args?: string): LimitOf[];
  /** How long a run whose attempt has failed waits for the next. */
  backoff(run: LiveRun, now: number): number;
  /** Puts a run, or a permit, in the leader's next write. */
  save(run: LiveRun): void;
  savePermit(permit: Permit): void;
  /** Ends an attempt that has been claimed or offered, wherever it is. */
  abort(run: LiveRun, why: string): void;
  /** A run that was let in has been skipped after all. */
  dropped(run: LiveRun): void;
  /** There may be a run to take now. */
  wake(): void;
}

export class Admission implements AttemptListener {
  readonly limiter = new Limiter();
  readonly deadlines = new Deadlines();
  readonly rates: Rates;
  readonly locks = new Locks((run) => {
    const { seat } = run;
    if (seat) this.#ready(run, Object.assign(seat, { isInLine: false }));
    return seat !== undefined;
  });
  readonly #seats = new Seats();
  /** Runs that have their lock, and no limit. It may still list some that have left. */
  readonly #unlimited = new Queue<LiveRun>();
  #isClosed = false;

  constructor(readonly parts: AdmissionParts) {
    this.rates = new Rates(this.limiter, this.deadlines, parts.time, parts.savePermit);
  }

  /** Every run in hand. */
  runs(): Iterable<LiveRun> {
    return this.#seats.runs();
  }

  get canTake(): boolean {
    return !this.#isClosed && (this.#unlimited.size > 0 || this.limiter.mayHaveRoom);
  }

  /** Nothing, unless the run is waiting. */
  waitOf(run: LiveRun): Pick<Wait, 'for' | 'group'> | undefined {
    const { isInLine, place, cancelWait } = run.seat ?? {};
    const limit = place?.lane?.waitsFor;
    if (limit?.key) return { for: limit.kind, group: limit.group };
    if (run.phase === 'backoff')
      return cancelWait ? (run.attempt > 0 ? { for: 'retry' } : undefined) : { for: 'pause' };
    return isInLine ? { for: 'overlap' } : run.offered === undefined ? undefined : { for: 'worker' };
  }

  /** Whether it has any limit, in which it keeps others waiting. */
  isLimited(run: LiveRun): boolean {
    return run.seat?.limits !== undefined;
  }

  /** Lets a run in, to have its attempt once it can and `after` ms have passed, unless the overlap rule skips it. */
  admit(run: LiveRun, after = 0): void {
    const { time, save } = this.parts;
    if (this.#isClosed) return;
    if (run.withdrawn) {
      this.#drop(run, run.withdrawn, true);
      return;
    }
    const { deadline } = run;
    if (deadline < NEVER && deadline < time.now()) {
      this.#miss(run);
      return;
    }
    if (run.source.rules.overlap === 'replace' && !run.backlog) this.#makeWayFor(run);
    const lock = this.locks.get(run.lock);
    const verdict = lock?.verdictOn(run);
    if (lock && verdict === 'skip') {
      const cause = lock.skip(run.due);
      this.record(run.close('skipped', say.overlapReason(cause), cause));
      return;
    }
    const seat = this.#seat(run, verdict === 'wait');
    if (verdict !== 'wait' && after > 0) this.postpone(run, after);
    else if (verdict !== 'wait') this.#ready(run, seat);
    if (deadline < NEVER) this.#watchDeadline(run, seat);
    save(run);
  }

  /** Takes in a run that another process has, whatever the rules say. */
  adopt(run: LiveRun): void {
    // The rates of an attempt that has begun are on record.
    const counted = this.parts
      .limitsOf(run.source, run.args)
      .filter((of) => (of.kind === 'rate' ? run.offered !== undefined : !(of.isPer && run.perLimits)));
    // One that no run is waiting for gets its size from the first that does.
    const own = (run.perLimits?.split(' ') ?? []).map(
      (key) =>
        this.limiter.find(key) ?? this.limiter.limit({ key, kind: 'concurrency', max: 0, isPer: true }),
    );
    const limits = counted.map((of) => this.limiter.limit(of)).concat(own);
    for (const limit of limits) limit.used++;
    this.#use(run, this.#seat(run, false), limits, 0);
  }

  /** Records a run that has ended without an attempt. */
  record(run: LiveRun): void {
    if (this.#isClosed) return;
    this.parts.save(run);
    say.ended(this.parts.log, run);
    for (const observer of this.parts.observers) observer(run, undefined);
  }

  /** Gives the next run whose turn has come, which now uses its limits. */
  take(now: number): LiveRun | undefined {
    while (this.canTake) {
      const limited = this.limiter.mayHaveRoom ? this.limiter.take() : undefined;
      const run = limited?.run ?? this.#unlimited.shift();
      const seat = run?.seat;
      if (!run || !seat) continue;
      if (limited) {
        this.#use(run, seat, limited.limits, now);
        run.use(seat.limits?.flatMap(({ isPer, key }) => (isPer ? key : [])) ?? []);
      }
      const why = run.isReplaced
        ? say.REPLACED
        : (run.withdrawn ?? (run.source.removed && 'its event was removed'));
      if (why) this.#drop(run, why);
      else if (run.deadline < now) this.#miss(run);
      else return run;
    }
    return undefined;
  }

  concluded(
    run: LiveRun,
    hasReturned: boolean,
    retryIn = run.open ? this.parts.backoff(run, this.parts.time.now()) : 0,
  ): number | undefined {
    const { seat } = run;
    if (!seat) return undefined;
    if (!hasReturned && seat.lock) seat.lock.isPastTimeout = run.outcome === 'timed-out';
    seat.retryIn = retryIn;
    this.#freeLimits(run, seat);
    return run.open ? retryIn : undefined;
  }

  returned(run: LiveRun): void {
    const { seat } = run;
    if (seat && run.open) this.postpone(run, run.isReplaced || run.withdrawn ? 0 : seat.retryIn);
    else this.release(run);
  }

  /** Has a run give up its limits, and wait for them again after `ms` or, with NEVER, when it is reviewed. It keeps its lock. */
  postpone(run: LiveRun, ms: number): void {
    const { seat } = run;
    if (!seat) return;
    run.backOff();
    this.#freeLimits(run, seat);
    seat.cancelWait = ms === NEVER ? undefined : this.parts.time.after(ms, () => this.#retry(run, seat));
  }

  /** Looks again at a run that is not going, since its schedule or a pause may have changed. */
  review(run: LiveRun): void {
    const { seat } = run;
    if (!seat || !run.isWaiting) return;
    if (run.withdrawn) {
      this.#drop(run, run.withdrawn, true);
      return;
    }
    if (run.phase === 'backoff' && !seat.cancelWait) this.#retry(run, seat);
    if (!run.isOutdated) return;
    run.rekey();
    this.parts.save(run);
  }

  /** Ends a run, wherever it has got to. */
  cancel(run: LiveRun, why: string): void {
    if (run.isReplaced) return;
    run.replace();
    if (run.isWaiting) this.#drop(run, why);
    else this.parts.abort(run, why);
  }

  /** Lets go of a run, and leaves its record as it is. */
  release(run: LiveRun): void {
    run.release();
    const { seat } = run;
    if (!seat) return;
    this.#seats.delete(run);
    seat.cancelWait?.();
    seat.cancelDeadline?.();
    this.#freeLimits(run, seat);
    if (seat.lock) this.locks.exit(run, seat.lock, seat.isInLine);
  }

  /** After an edit, a run takes the lock and the limits that it now has. */
  relock(run: LiveRun): void {
    const { seat } = run;
    if (seat?.place?.lane && !run.withdrawn) this.#ready(run, seat);
    const old = seat?.lock;
    if (!seat || !old || seat.isInLine || old.key === run.lock) return;
    seat.lock = this.locks.enter(run, false);
    this.locks.exit(run, old, false);
  }

  /** Admits no more. Gives how many runs were waiting, which stay open in the store for the next leader. */
  close(): number {
    const runs = [...this.runs()];
    const waiting = runs.filter(({ isWaiting }) => isWaiting);
    for (const run of waiting) {
      run.seat?.cancelWait?.();
      run.release();
    }
    for (const run of runs) this.#seats.delete(run);
    this.#isClosed = true;
    return waiting.length;
  }

  #seat(run: LiveRun, isInLine: boolean): Seat {
    return this.#seats.add(run, this.locks.enter(run, isInLine), isInLine);
  }

  #watchDeadline(run: LiveRun, seat: Seat): void {
    seat.cancelDeadline = this.deadlines.add(
      run.deadline + 1,
      () => run.isWaiting && run.attempt === 0 && this.#miss(run),
    );
  }

  #retry(run: LiveRun, seat: Seat): void {
    run.retry();
    this.#ready(run, seat);
  }

  #ready(run: LiveRun, seat: Seat): void {
    const old = seat.place;
    const limits = this.parts.limitsOf(run.source, run.args);
    if (limits.length === 0) this.#unlimited.push(run);
    seat.place = limits.length === 0 ? undefined : this.limiter.add(run, limits);
    // Only now, so that its lane keeps its turn.
    if (old) this.limiter.remove(old);
    this.parts.wake();
  }

  #use(run: LiveRun, seat: Seat, limits: Limit[], since: number): void {
    seat.limits = limits.length === 0 ? undefined : limits.filter(({ kind }) => kind !== 'rate');
    this.rates.hold(
      run,
      limits.filter(({ kind }) => kind === 'rate'),
      since,
    );
  }

  #freeLimits(run: LiveRun, seat: Seat): void {
    if (seat.place) this.limiter.remove(seat.place);
    if (seat.limits) for (const limit of seat.limits) this.limiter.release(limit);
    seat.limits = undefined;
    this.rates.follow(run, true);
    this.parts.wake();
  }

  #miss(run: LiveRun): void {
    this.record(run.close('missed', say.notInTime(run)));
    this.release(run);
  }

  /** A run that has had an attempt keeps that attempt's outcome, unless it is a one-off that was waiting to retry. */
  #drop(run: LiveRun, why: string, wasWaiting = false): void {
    if (run.outcome === 'pending' || (run.oneOff && wasWaiting && !run.wasGoingWhenWithdrawn)) {
      run.rekey();
      this.record(
        run.close(
          'skipped',
          why,
          why === CANCELLED ? 'cancelled' : run.oneOff && run.withdrawn ? 'replaced' : undefined,
        ),
      );
      if (run.attempt === 0) this.parts.dropped(run);
    } else {
      run.giveUp();
      this.parts.save(run);
      say.notRetried(this.parts.log, run, why);
    }
    this.release(run);
  }

  #makeWayFor(run: LiveRun): void {
    const lock = this.locks.get(run.lock);
    for (const other of lock ? [...(lock.line?.toArray() ?? []), lock.holder] : [])
      if (other?.seat) this.cancel(other, `the run due ${iso(run.due)} has replaced it`);
  }
}
