// Asks for the lease until this process wins it, then holds a `Leader`. If the leader fails, it asks again.
import type { WatchedBroker } from '../run/execution/broker.js';
import type { LiveRun } from '../run/live-run.js';
import { CHECK_IN } from '../run/runner.js';
import type { Tick } from '../schedule/scheduler.js';
import type { Lease } from '../store/lease.js';
import type { Holder } from '../store/records.js';
import type { Listening } from '../store/sql/database.js';
import { LeaseLost } from '../store/trouble.js';
import { NEVER, SECOND } from '../time/units.js';
import { Loop } from '../util/loop.js';
import { HOST, identify } from '../util/process.js';
import { LAST_CHANCE, type Service } from '../util/service.js';
import { within } from '../util/time-source.js';
import type { Context } from './context.js';
import { Lapsed } from './heartbeat.js';
import { Leader } from './leader/leader.js';
import * as say from './wording.js';

/** How long a process waits, in ms, before it tries a store that has failed. */
export const AFTER_TROUBLE = 500;

/** How often a standby polls for the leader while it is notified of every handover except a crash. */
const POLL_WHILE_LISTENING = 500;

export class Election implements Service {
  /** The one answer to "does this process lead?". */
  leader: Leader | undefined;
  /** With workers, the broker that carries attempts to them. */
  broker: WatchedBroker | undefined;
  /** Called when a leader has read the store. `resumed` says whether the store had any state. */
  onLoaded: (leader: Leader, resumed: boolean) => void = () => {};
  readonly #loop: Loop;
  /** The previous leader. It is kept until a new epoch has voided any of its writes still in flight. */
  #former: Leader | undefined;
  #isStarted = false;
  #isInTrouble = false;
  #isStandingBy = false;
  #listening: Listening | undefined;
  #wasRefused = false;
  #knownHolder = '';

  constructor(readonly context: Context) {
    this.#loop = new Loop(context.time, () => this.#turn());
  }

  /** Resolves after the first turn of a leader, or of a standby. */
  start(): Promise<void> {
    this.#isStarted = true;
    return this.#loop.start();
  }

  /** Starts a command that has won the lease. It rejects if the store fails before the leader has read it. */
  async lead(): Promise<Leader> {
    const { leader } = this;
    await this.start();
    if (leader?.isActive) return leader;
    throw leader?.error ?? new LeaseLost();
  }

  /** Takes the lease, or takes it afresh, unless another process holds it. */
  async campaign(): Promise<Leader | undefined> {
    const { heartbeat, store, time, config } = this.context;
    this.#wasRefused = false;
    // Successive leaders share the event objects, so the previous leader must first finish its turn.
    await (this.leader ?? this.#former)?.halt(new LeaseLost());
    if (!store.isCurrent && !(await this.context.upgraded())) return undefined;
    await store.db.holdIfCopy?.();
    await heartbeat.join();
    // With a lapsed heartbeat, a new leader would take its own process for dead, and abandon the runs here.
    if (!heartbeat.isValid && (await store.holder()) && !this.leader) return undefined;
    if (!heartbeat.isValid) throw new Lapsed();

    const askedAt = time.elapsed();
    const lease = await store.acquire(this.#holder, config.lease);
    this.#wasRefused = !lease;
    this.#depose(lease ? undefined : 'another clock has taken over');
    this.#giveBack();
    if (lease && this.#isStopping) await lease.release();
    else if (lease) this.leader = this.#leaderUnder(lease, askedAt);
    return this.leader;
  }

  /** One tick at `now`, or nothing when another process holds the clock. It rejects if the store fails. */
  async tick(now: number): Promise<Tick | undefined> {
    const leader = this.#working ?? (await this.campaign());
    if (!leader) await this.context.runner.checkIn();
    return leader?.tick(now);
  }

  /** Waits until `runs`, or all runs, are over for now and their outcomes are recorded. */
  async settled(runs?: LiveRun[]): Promise<void> {
    const { runner, recorder, health } = this.context;
    const { leader } = this;
    await leader?.settled(runs);
    if (!leader?.isActive) await runner.idle();
    await recorder.flush().catch((error: unknown) => health.storeFailed(error));
  }

  /** Gives up the lease until the next `tick`. */
  async resign(): Promise<void> {
    const { leader } = this;
    await leader?.stop();
    this.#depose();
    await leader?.term.lease.release();
    if (leader) this.#giveBack();
  }

  /** Lets a process that has stepped down hold the lease for one last task, if it is free. */
  async borrow(task: (lease: Lease | undefined) => Promise<void>): Promise<void> {
    const { store, config } = this.context;
    const lease = await store.acquire(this.#holder, config.lease);
    await task(lease).finally(() => lease?.release());
  }

  /** Stops leading, at once and for good. The runs that are going here stay this process's. */
  async stop(): Promise<boolean> {
    const { health, heartbeat, time, log } = this.context;
    health.phase = 'stopping';
    await within(time, 2 * SECOND, Promise.all([this.leader?.stop(), this.#loop.stop()]));
    this.#depose();
    const stepDown = async () => {
      await heartbeat.sayStopping().finally(() => this.#former?.term.lease.release());
      this.#giveBack();
    };
    await within(
      time,
      LAST_CHANCE,
      stepDown().catch((error: unknown) => say.leaseKept(log, error)),
    );
    if (!this.#former?.parts.claimer.unstarted.length) return true;
    say.outcomesLost(log);
    return false;
  }

  async #turn(): Promise<number> {
    const { health, log, role, store, heartbeat } = this.context;
    if (this.#isInTrouble) {
      this.#isInTrouble = false;
      return AFTER_TROUBLE;
    }
    health.turned();
    try {
      // While the same leader holds the clock, a standby needs only this one query.
      const holder = this.#wasRefused && heartbeat.isValid ? await store.holder() : undefined;
      const isStillHeld = JSON.stringify(holder) === this.#knownHolder;
      const leader = isStillHeld ? undefined : (this.#working ?? (await this.campaign()));
      if (this.#isStopping) return NEVER;
      if (!store.isCurrent) {
        health.storeAnswered();
        return AFTER_TROUBLE;
      }
      if (!leader) return await this.#standBy(isStillHeld ? holder : await store.holder());
      if (this.#isStandingBy) say.takingOver(log);
      this.#isStandingBy = false;
      this.#knownHolder = '';
      await leader.start(role === 'clock' ? 'ticking' : 'serving');
      return NEVER;
    } catch (error) {
      health.storeFailed(error);
      return AFTER_TROUBLE;
    }
  }

  async #standBy(holder: Holder | undefined): Promise<number> {
    const { store, registry, runner, health, log } = this.context;
    await runner.checkIn();
    this.#isStandingBy = true;
    health.storeAnswered();
    if (holder && JSON.stringify(holder) !== this.#knownHolder) {
      this.#knownHolder = JSON.stringify(holder);
      say.standingBy(log, holder, holder.events !== registry.digest);
    }
    this.#listening ??= store.db.listen('free', () => this.#loop.wake());
    return this.#listening?.isOn() && runner.isUnused ? POLL_WHILE_LISTENING : CHECK_IN;
  }

  #leaderUnder(lease: Lease, askedAt: number): Leader {
    const wake = () => this.#isStarted && this.#loop.wake();
    const leader: Leader = new Leader(this.context, {
      lease,
      askedAt,
      broker: this.broker,
      loaded: (resumed) => this.onLoaded(leader, resumed),
      failed: (error) => {
        this.context.health.storeFailed(error);
        this.#isInTrouble = this.#isStarted && !(error instanceof LeaseLost);
        wake();
      },
      expired: () => {
        const wasWorking = this.#working;
        this.#depose('the lease could not be renewed');
        if (wasWorking) wake();
      },
    });
    return leader;
  }

  /** `why` is given when the lease was lost, and not taken afresh or given up. */
  #depose(why?: string): void {
    if (!this.leader) return;
    void this.leader.dispose();
    this.#former = this.leader;
    this.leader = undefined;
    this.#isStandingBy ||= why !== undefined;
    if (why) say.noLongerLeading(this.context.log, why);
  }

  /**
   * Gives back the former leader's unstarted claims. Call it only in a later epoch. Otherwise a claim might
   * be committed after it was given back, and its run would wait for this process for ever.
   */
  #giveBack(): void {
    for (const run of this.#former?.parts.claimer.unstarted ?? []) this.context.runner.giveBack(run);
    this.#former = undefined;
  }

  /** The leader, unless it has failed. */
  get #working(): Leader | undefined {
    return this.leader?.error === undefined ? this.leader : undefined;
  }

  get #isStopping(): boolean {
    return this.context.health.phase === 'stopping';
  }

  get #holder(): Holder {
    const { registry, role, application } = this.context;
    const command = role === 'clock' ? undefined : role;
    return {
      host: HOST,
      pid: process.pid,
      process: identify(process.pid) ?? '',
      events: registry.digest,
      command,
      application,
    };
  }
}
