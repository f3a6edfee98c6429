// Decides when each of a leader's runs may have an attempt: its overlap lock first, and then a slot.
import { iso, NEVER } from '../time/units.js';
import type { Log } from '../util/log.js';
import { Queue } from '../util/queue.js';
import type { TimeSource } from '../util/time-source.js';
import type { AttemptListener } from './attempt.js';
import type { LiveRun } from './live-run.js';
import { Lock } from './lock.js';
import type { Observer } from './runner.js';
import * as say from './wording.js';

export interface AdmissionParts {
  time: TimeSource;
  log: Log;
  observers: Observer[];
  concurrency: number;
  /** How long to wait after the attempt with this number has failed. */
  backoff(attempt: number): number;
  /** Puts a run in the leader's next write. */
  save(run: LiveRun): void;
  /** Ends an attempt that has been claimed or offered, wherever it is. */
  abort(run: LiveRun, why: string): void;
  /** A run that was let in has been skipped after all. */
  dropped(run: LiveRun): void;
  /** There may be a run to take now. */
  wake(): void;
}

/** What a run in hand has, or waits for. */
interface Seat {
  lock: Lock | undefined;
  isInLine: boolean;
  hasSlot: boolean;
  retryIn: number;
  cancelWait: (() => void) | undefined;
}

export class Admission implements AttemptListener {
  readonly #seats = new Map<LiveRun, Seat>();
  readonly #locks = new Map<string | undefined, Lock>();
  /** Runs that have their lock, and want a slot. It may still list some that have left. */
  readonly #ready = new Queue<LiveRun>();
  #slots = 0;
  #isClosed = false;

  constructor(readonly parts: AdmissionParts) {}

  /** Every run in hand. */
  runs(): Iterable<LiveRun> {
    return this.#seats.keys();
  }

  get canTake(): boolean {
    return this.#ready.size > 0 && this.#slots < this.parts.concurrency;
  }

  /** Nothing, unless it is held. */
  lockOf(key: string): Lock | undefined {
    return this.#locks.get(key);
  }

  /** Lets a run in, to have its attempt now or later, unless the overlap rule skips it. */
  admit(run: LiveRun): void {
    if (this.#isClosed) return;
    if (run.withdrawn) return this.#drop(run, run.withdrawn, true);
    if (run.source.rules.overlap === 'replace' && !run.backlog) this.#makeWayFor(run);
    const lock = this.#locks.get(run.lock);
    const verdict = lock?.verdictOn(run);
    if (lock && verdict === 'skip') {
      const cause = lock.skip(run.due);
      this.record(run.close('skipped', say.overlapReason(cause), cause));
      return;
    }
    this.#seat(run, verdict === 'wait');
    if (verdict !== 'wait') this.#ready.push(run);
    this.parts.save(run);
  }

  /** Takes in a run that another process has, whatever the rules say. */
  adopt(run: LiveRun): void {
    this.#seat(run, false).hasSlot = true;
    this.#slots++;
  }

  /** Records a run that has ended without an attempt. */
  record(run: LiveRun): void {
    if (this.#isClosed) return;
    this.parts.save(run);
    say.ended(this.parts.log, run);
    for (const observer of this.parts.observers) observer(run, undefined);
  }

  /** Gives the next run whose turn has come, which now has a slot. */
  take(): LiveRun | undefined {
    while (this.canTake) {
      const run = this.#ready.shift() as LiveRun;
      const seat = this.#seats.get(run);
      if (!seat) continue;
      const why = run.isReplaced
        ? say.REPLACED
        : (run.withdrawn ?? (run.source.removed && 'its event was removed'));
      if (why) {
        this.#drop(run, why);
        continue;
      }
      seat.hasSlot = true;
      this.#slots++;
      return run;
    }
    return undefined;
  }

  concluded(
    run: LiveRun,
    hasReturned: boolean,
    retryIn = run.open ? this.parts.backoff(run.attempt) : 0,
  ): number | undefined {
    const seat = this.#seats.get(run);
    if (!seat) return undefined;
    if (!hasReturned && seat.lock) seat.lock.isPastTimeout = run.outcome === 'timed-out';
    seat.retryIn = retryIn;
    this.#freeSlot(seat);
    return run.open ? retryIn : undefined;
  }

  returned(run: LiveRun): void {
    const seat = this.#seats.get(run);
    if (seat && run.open) this.postpone(run, run.isReplaced || run.withdrawn ? 0 : seat.retryIn);
    else this.release(run);
  }

  /** Has a run give up its slot, and ask for another after `ms` or, with NEVER, when it is reviewed. It keeps its lock. */
  postpone(run: LiveRun, ms: number): void {
    const seat = this.#seats.get(run);
    if (!seat) return;
    run.backOff();
    this.#freeSlot(seat);
    seat.cancelWait = ms === NEVER ? undefined : this.parts.time.after(ms, () => this.#requeue(run));
  }

  /** Whether it has been postponed with no end. */
  isHeld(run: LiveRun): boolean {
    return run.phase === 'backoff' && !this.#seats.get(run)?.cancelWait;
  }

  /** Looks again at a run that is not going, since its schedule or a pause may have changed. */
  review(run: LiveRun): void {
    if (run.phase !== 'waiting' && run.phase !== 'backoff') return;
    if (run.withdrawn) return this.#drop(run, run.withdrawn, true);
    if (this.isHeld(run)) this.#requeue(run);
    if (!run.isOutdated) return;
    run.rekey();
    this.parts.save(run);
  }

  /** Ends a run, wherever it has got to. */
  cancel(run: LiveRun, why: string): void {
    if (run.isReplaced) return;
    run.replace();
    if (run.phase === 'waiting' || run.phase === 'backoff') this.#drop(run, why);
    else this.parts.abort(run, why);
  }

  /** Lets go of a run, and leaves its record as it is. */
  release(run: LiveRun): void {
    run.release();
    const seat = this.#seats.get(run);
    if (!seat) return;
    this.#seats.delete(run);
    seat.cancelWait?.();
    this.#freeSlot(seat);
    if (!seat.lock) return;
    if (run.backlog) seat.lock.backlog--;
    else if (seat.isInLine) seat.lock.onTime--;
    if (!seat.isInLine) this.#leave(seat.lock);
  }

  /** Holds a lock for an action that is going, and is no run in hand. Gives the function that lets it go. */
  hold(key: string, isPastTimeout = false): () => void {
    const lock = this.#lockFor(key);
    lock.holders++;
    lock.isPastTimeout ||= isPastTimeout;
    return () => this.#leave(lock);
  }

  /** After an edit, a run that holds its lock takes the one that its job now has. */
  relock(run: LiveRun): void {
    const seat = this.#seats.get(run);
    const old = seat?.lock;
    if (!seat || !old || seat.isInLine || old.key === run.lock) return;
    seat.lock = this.#enter(run, false);
    if (run.backlog) old.backlog--;
    this.#leave(old);
  }

  /** Admits no more. Gives how many runs were waiting, which stay open in the store for the next leader. */
  close(): number {
    const waiting = [...this.#seats].filter(([{ phase }]) => phase === 'waiting' || phase === 'backoff');
    for (const [run, { cancelWait }] of waiting) {
      cancelWait?.();
      run.release();
    }
    this.#seats.clear();
    this.#isClosed = true;
    return waiting.length;
  }

  #seat(run: LiveRun, isInLine: boolean): Seat {
    const seat = {
      lock: this.#enter(run, isInLine),
      isInLine,
      hasSlot: false,
      retryIn: 0,
      cancelWait: undefined,
    };
    this.#seats.set(run, seat);
    return seat;
  }

  #enter(run: LiveRun, isInLine: boolean): Lock | undefined {
    if (run.lock === undefined) return undefined;
    const lock = this.#lockFor(run.lock);
    if (run.backlog) lock.backlog++;
    if (isInLine) {
      lock.join(run);
    } else {
      lock.holders++;
      lock.holder = run;
    }
    return lock;
  }

  #lockFor(key: string): Lock {
    let lock = this.#locks.get(key);
    if (!lock) {
      lock = new Lock(key);
      this.#locks.set(key, lock);
    }
    return lock;
  }

  /** Gives up one hold on a lock. After the last, the next in line has it. */
  #leave(lock: Lock): void {
    if (--lock.holders > 0) return;
    lock.vacate();
    for (let next = lock.line?.shift(); next; next = lock.line?.shift()) {
      const seat = this.#seats.get(next);
      if (!seat) continue;
      seat.isInLine = false;
      if (!next.backlog) lock.onTime--;
      lock.holders++;
      lock.holder = next;
      this.#ready.push(next);
      this.parts.wake();
      return;
    }
    this.#locks.delete(lock.key);
  }

  #requeue(run: LiveRun): void {
    run.retry();
    this.#ready.push(run);
    this.parts.wake();
  }

  #freeSlot(seat: Seat): void {
    if (seat.hasSlot) this.#slots--;
    seat.hasSlot = false;
    this.parts.wake();
  }

  /** A run that has had an attempt keeps that attempt's outcome, unless it is a one-off that was waiting to retry. */
  #drop(run: LiveRun, why: string, wasWaiting = false): void {
    if (run.outcome === 'pending' || (run.oneOff && wasWaiting)) {
      run.rekey();
      this.record(run.close('skipped', why, run.oneOff && run.withdrawn ? 'replaced' : undefined));
      if (run.attempt === 0) this.parts.dropped(run);
    } else {
      run.giveUp();
      this.parts.save(run);
      say.notRetried(this.parts.log, run, why);
    }
    this.release(run);
  }

  #makeWayFor(run: LiveRun): void {
    const lock = this.#locks.get(run.lock);
    for (const other of lock ? [...(lock.line?.toArray() ?? []), lock.holder] : [])
      if (other && this.#seats.has(other)) this.cancel(other, `the run due ${iso(run.due)} has replaced it`);
  }
}
