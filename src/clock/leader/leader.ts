// The object that winning the lease makes. One loop reads the store, ticks and commits, until failure or a stop.
import type { WatchedBroker } from '../../run/execution/broker.js';
import type { LiveRun } from '../../run/live-run.js';
import type { Tick } from '../../schedule/scheduler.js';
import type { Lease } from '../../store/lease.js';
import type { NoticeRecord, Topic } from '../../store/notices.js';
import { scheduleTarget } from '../../store/records.js';
import { keyOf } from '../../store/runs/run.js';
import type { Listening } from '../../store/sql/database.js';
import { GivenUpOn, LeaseLost } from '../../store/trouble.js';
import { NEVER, SECOND } from '../../time/units.js';
import { Loop } from '../../util/loop.js';
import type { BackfillRequest } from '../backfill/request.js';
import type { Context } from '../context.js';
import * as say from '../wording.js';
import { LeaseRenewal } from './lease-renewal.js';
import { type LeaderParts, leaderParts } from './parts.js';
import { hearOfErasure, hearOfRuns } from './run-news.js';
import { TIMER_SLACK } from './ticker.js';

/** A clock is `ticking`. A command is `serving` requests and its own runs. Between calls of `tick()` it is `idle`. */
export type Mode = 'ticking' | 'serving' | 'idle';

/** How often the store is asked for news, and the machine's clock is read. */
const POLL: Record<Mode, number> = { ticking: SECOND, serving: 200, idle: NEVER };
/** The store is the only way to hear that a remote run has ended. */
const POLL_REMOTE = 100;
const PRUNING_TAKES = 500;

export interface Term {
  lease: Lease;
  askedAt: number;
  broker: WatchedBroker | undefined;
  /** Called when the leader has read the store. `resumed` says whether the store had any state. */
  loaded(resumed: boolean): void;
  /** Nobody knows what the store holds now, so this leader does no more. Another must read it all again. */
  failed(error: unknown): void;
  /** The lease can no longer be counted on. */
  expired(): void;
}

export class Leader {
  readonly parts: LeaderParts;
  /** Why this leader has stopped, once it has failed or been disposed of. */
  error: unknown;
  readonly #loop: Loop;
  readonly #renewal: LeaseRenewal;
  readonly #waiters = new Set<() => void>();
  /** Outside `ticking` mode: the keys of the runs that await a retry, and whether each run has a `kind`. */
  readonly #retrying = new Map<string, boolean>();
  readonly #observer = (run: LiveRun) =>
    run.state === 'pending' && this.#mode !== 'ticking'
      ? this.#retrying.set(keyOf(run), run.kind !== undefined)
      : this.#retrying.size > 0 && this.#retrying.delete(keyOf(run));
  /** The requests that it has begun to serve. */
  readonly #served = new Set<string>();
  #mode: Mode = 'idle';
  #lastRead: number | undefined;
  #hasNews = false;
  #isTurning = false;
  #prunedAt = Number.NEGATIVE_INFINITY;
  #listening: Listening | undefined;
  readonly #noticed = () => {
    this.#hasNews = true;
    this.#loop.wake();
  };

  constructor(
    context: Context,
    readonly term: Term,
  ) {
    const { time, config } = context;
    this.#loop = new Loop(time, () => this.#orFail(() => this.#turn()).catch(() => NEVER));
    this.parts = leaderParts(context, term.lease, term.broker, this.#loop, this.#noticed);
    const { admission, claimer } = this.parts;
    context.recorder.leader = {
      noticed: this.#noticed,
      isAboutToWrite: () => admission.mayMove || (claimer.isBusy && admission.limiter.isWaitedOn),
    };
    this.#renewal = new LeaseRenewal({
      ...term,
      time,
      leaseMs: config.lease,
      refused: (error) => this.#fail(error),
    });
    this.#renewal.start();
    context.observers.push(this.#observer);
  }

  /** Whether it has read the store, and has not failed since. */
  get isActive(): boolean {
    return this.#lastRead !== undefined && this.parts.journal.isOpen;
  }

  /** Starts the loop, and resolves after its first turn. */
  start(mode: Mode): Promise<void> {
    this.#mode = mode;
    if (mode !== 'idle' && this.parts.journal.isOpen)
      this.#listening ??= this.parts.store.db.listen('due', this.#noticed);
    return this.#loop.start();
  }

  /** Reads all that is due at `now`, and starts it. It does not wait for the runs. */
  tick(now: number): Promise<Tick> {
    const { pager, inbox, ticker, claimer } = this.parts;
    return this.#between(async () => {
      const whole: Tick = { runs: [], asking: [] };
      for (let isLast = false; !isLast; ) {
        await this.#read(() => now);
        isLast = !(pager?.hasMore || inbox.hasMore);
        if (isLast) await ticker?.tick(now, NEVER, whole);
        else await claimer.commit();
        this.#check();
      }
      return whole;
    });
  }

  /** Waits until none of `runs` (by default, no run) is starting, going or about to be retried, or until this leader stops. */
  settled(runs?: LiveRun[]): Promise<void> {
    const { admission, journal, runner, recorder, claimer, feeder, inbox } = this.parts;
    const keys = runs && new Set(runs.map(keyOf));
    // Also wait for the runs that these runs make due, or make way for.
    const isMeant = (run: LiveRun) =>
      !keys || keys.has(keyOf(run)) || run.kind !== undefined || admission.limiter.has(run.job);
    return new Promise((resolve) => {
      const check = () => {
        if (journal.isOpen) {
          const isMoving =
            admission.mayMove ||
            feeder.hasMore ||
            inbox.hasMore ||
            this.#hasNews ||
            claimer.isBusy ||
            !journal.isEmpty;
          if (
            isMoving ||
            this.#isTurning ||
            recorder.backlog > 0 ||
            [...runner.attempts.keys()].some(isMeant)
          )
            return void this.#waiters.add(check);
          if ([...this.#retrying.keys()].some((key) => !keys || keys.has(key) || this.#retrying.get(key)))
            return void this.#waiters.add(check);
        }
        this.#waiters.delete(check);
        resolve();
      };
      check();
    });
  }

  /** Begins nothing new, and writes what it has in hand. Runs that were waiting stay in the store, for the next leader. */
  async stop(): Promise<void> {
    const { admission, claimer, store, log } = this.parts;
    await this.#loop.stop();
    try {
      await claimer.commit(undefined, 0);
      admission.close();
      const counts = admission.hasAnyRows ? await store.runs.openCounts() : [];
      const waiting = counts.reduce((sum, { state, runs }) => sum + (state === 'waiting' ? runs : 0), 0);
      if (waiting > 0) say.leftWaiting(log, waiting, store.lasts);
    } catch {
      // What is not on record is made again by the next leader.
      admission.close();
    }
  }

  /** Stops all its services at once. Resolves when the turn in hand is over. */
  dispose(): Promise<void> {
    this.#renewal.stop();
    return this.halt(new LeaseLost());
  }

  /** Like `dispose`, but the lease is still renewed. */
  halt(error: unknown): Promise<void> {
    const { journal, admission, pruning, throttle, observers, recorder } = this.parts;
    if (journal.isOpen) {
      observers.splice(observers.indexOf(this.#observer), 1);
      this.error = error;
      recorder.leader = undefined;
      this.#listening?.stop();
      journal.isOpen = false;
      admission.close();
      pruning.stop();
      throttle.expect(NEVER, NEVER);
      for (const check of this.#waiters) check();
    }
    return this.#loop.stop();
  }

  /** Catches up with the store if it is time to, ticks, and commits. Gives how long to sleep. */
  async #turn(): Promise<number> {
    const { time, health, throttle, scheduler, claimer, admission, journal, feeder } = this.parts;
    const ticker = this.#mode === 'ticking' ? this.parts.ticker : undefined;
    const isIdle = this.#mode === 'idle';
    if (!isIdle) health.turned();

    this.#isTurning = true;
    const isWoken = this.#hasNews;
    const reads = this.#untilRead <= TIMER_SLACK || (ticker?.wait ?? NEVER) <= 0;
    let hasCommitted = false;
    if (reads) {
      const now = await this.#read(() => time.now());
      hasCommitted = (await ticker?.tickIfDue(now)) ?? false;
    }
    if (!hasCommitted || !journal.isEmpty) await claimer.commit();
    if (!isIdle && journal.isOpen && this.parts.reportWaits()) await this.parts.recorder.flush();
    this.#isTurning = false;
    if (!journal.isOpen) return NEVER;

    health.storeAnswered();
    if (ticker && scheduler) throttle.expect(ticker.begins, scheduler.earliest);
    // A command that stands in does not prune, since it may lack the clock's flags that keep runs for alerts.
    if (reads && !isIdle && scheduler) this.#pruneIfRested(isWoken);
    if (journal.isEmpty) this.parts.pager?.evict(time.now());
    for (const check of this.#waiters) check();
    if (admission.mayMove || feeder.hasMore) return 0;
    // Between calls of `tick()` nothing is begun, but for the retries that such a call is waiting for.
    const next =
      isIdle && this.#retrying.size === 0
        ? NEVER
        : Math.min(admission.sweeps.next, admission.rates.deadlines.next);
    return Math.min(
      this.#untilRead,
      ticker?.wait ?? NEVER,
      next - time.now(),
      this.#waiters.size > 0 ? POLL_REMOTE : NEVER,
    );
  }

  /** Limits pruning: notices may come hundreds of times a second, and due runs come before upkeep. */
  #pruneIfRested(isWoken: boolean): void {
    const { time, scheduler, throttle, pruning } = this.parts;
    const isBehind = (scheduler?.earliest ?? NEVER) <= time.now();
    const rest = isBehind ? 10 * SECOND : isWoken || !throttle.hasRoomFor(PRUNING_TAKES) ? SECOND : 0;
    // A notice may tell of a run that is not to be pruned before its followers are made.
    if (time.elapsed() - this.#prunedAt < rest || this.parts.inbox.hasMore || this.#hasNews) return;
    this.#prunedAt = time.elapsed();
    pruning.wake();
  }

  get #untilRead(): number {
    const { time, pager, inbox, remote } = this.parts;
    if (this.#lastRead === undefined || this.#hasNews) return 0;
    if (inbox.hasMore) return 1;
    if (this.#mode === 'idle') return NEVER;
    if (pager?.hasMore) return 1;
    return this.#lastRead + (remote.isWatching ? POLL_REMOTE : POLL[this.#mode]) - time.elapsed();
  }

  /** Takes in what has changed in the store. The first time, that is everything. Gives the time to tick at. */
  async #read(clock: () => number): Promise<number> {
    const {
      time,
      heartbeat,
      recorder,
      inbox,
      intake,
      pausing,
      pauses,
      feeder,
      remote,
      recovery,
      admission,
      journal,
      sync,
      role,
    } = this.parts;
    if (!heartbeat.isValid) throw new GivenUpOn();
    const isFirst = this.#lastRead === undefined;
    // Write this process's outcomes from an earlier lease, so that they are read like any other process's.
    if (isFirst) await recorder.flush();
    this.#hasNews = false;
    await inbox.poll();
    const notices = await inbox.read();
    const told = (...topics: Topic[]) => notices.filter(({ topic }) => topics.includes(topic));
    const itemsOf = (some: NoticeRecord[]) => some.flatMap(({ items }) => items);
    const changed = new Set(itemsOf(told('schedules', 'later', 'start', 'erased')));
    // Removing a schedule removes its pause, so the pauses of changed schedules are read again.
    const targets = [
      ...itemsOf(told('pauses')).map((item) => item.slice(1)),
      ...(pauses.isEmpty ? [] : [...changed].map(scheduleTarget).filter((target) => pauses.has(target))),
    ];
    await pausing.read(isFirst ? undefined : targets, clock);

    if (isFirst) {
      const going = await remote.readGoing();
      const permits = await this.term.lease.permits(clock());
      // A process that leads only to serve a command leaves the rest for the next clock.
      if (role !== 'trigger') await feeder.load();
      await intake.take(changed, clock, this.term.loaded, () => remote.takeOver(going));
      this.#check();
      admission.rates.restore(permits);
    } else {
      await intake.take(changed, clock);
      if (remote.isWatching || this.term.broker) await remote.look();
    }
    if (told('erased').length > 0) await hearOfErasure(itemsOf(told('erased')), this.parts);
    if (told('runs').length > 0) await hearOfRuns(told('runs'), this.parts);
    if (isFirst || told('requests').length > 0) await this.#serveRequests();
    this.#check();

    if (notices.length > 0) journal.batch.done.push(...notices);
    const now = clock();
    recovery.orphans.check(now);
    if (recovery.hasCalmed()) admission.review();
    pausing.settle(now, inbox.hasMore);
    sync.lastLook = now;
    this.#lastRead = time.elapsed();
    return now;
  }

  /** Each backfill is planned outside the loop, since an `if` may take long to answer. */
  async #serveRequests(): Promise<void> {
    const requests = await this.parts.store.requests.open();
    for (const id of this.#served) if (!requests.has(id)) this.#served.delete(id);
    for (const [id, request] of requests) {
      if (this.#served.size === this.#served.add(id).size) continue;
      void import('../backfill/serve.js').then(({ serveBackfill }) =>
        serveBackfill(id, request as BackfillRequest, this.parts),
      );
    }
  }

  /** Does `work` between two turns, and rejects if the store fails. */
  #between<T>(work: () => Promise<T>): Promise<T> {
    return this.#loop.between(async () => {
      this.#check();
      const result = await this.#orFail(work);
      this.#check();
      return result;
    });
  }

  async #orFail<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      this.#fail(error);
      throw error;
    }
  }

  #check(): void {
    if (!this.parts.journal.isOpen) throw this.error;
  }

  #fail(error: unknown): void {
    if (!this.parts.journal.isOpen) return;
    void this.halt(error);
    this.term.failed(error);
  }
}
