// Joins the rooms: what is declared, the scheduler, the runner and the store, under one lease and one journal.

import type { Declarations } from '../define/declarations.js';
import { backoff, type Config } from '../define/settings.js';
import type { ExecutorFor } from '../run/execution/executor.js';
import { inThread } from '../run/execution/in-thread.js';
import { HookCaller } from '../run/hooks/hook-caller.js';
import type { LiveRun } from '../run/live-run.js';
import { Runner } from '../run/runner.js';
import { LONG_STEP } from '../schedule/cursor.js';
import { EventRegistry } from '../schedule/event-registry.js';
import { Scheduler, type Tick } from '../schedule/scheduler.js';
import type { Holder, RunRecord } from '../store/records.js';
import type { Abilities, ProcessRecord } from '../store/register.js';
import { LeaseLost, type Store } from '../store/store.js';
import { MINUTE } from '../time/units.js';
import type { Log } from '../util/log.js';
import { HOST, identify } from '../util/process.js';
import { reached, type TimeSource } from '../util/time-source.js';
import { Heartbeat } from './heartbeat.js';
import { Journal } from './leader/journal.js';
import { Leadership } from './leader/lease-renewal.js';
import { Shelving } from './leader/pager.js';
import { Peers } from './leader/peers.js';
import { Elsewhere } from './leader/remote-runs.js';
import { Sync } from './leader/sync.js';
import { Reporter } from './recorder.js';
import { Recovery } from './recovery.js';
import * as say from './wording.js';

export interface EngineParts {
  declarations: Declarations;
  store: Store;
  log: Log;
  time: TimeSource;
  /** Default: every attempt executes in this thread. */
  executorFor?: ExecutorFor;
  /** `once` starts new events on the minute; `trigger` runs only what is asked for by hand; a `worker` never leads. */
  purpose?: ProcessRecord['role'];
  /** For a worker: what it takes, and how many at once. */
  work?: { queue: string; concurrency: number };
  /** The name of the project that the clock belongs to. */
  application?: string;
  /** How many stored schedules may all stay in memory. */
  few?: number;
  backoff?: (attempt: number) => number;
}

/** One clock on one store. It has no timer of its own: a `Loop`, or the user's `tick()`, drives it. */
export class Engine {
  readonly config: Config;
  readonly application: string | undefined;
  readonly store: Store;
  readonly log: Log;
  readonly time: TimeSource;
  readonly hooks: HookCaller;
  readonly registry: EventRegistry;
  readonly runner: Runner;
  readonly journal: Journal;
  readonly scheduler: Scheduler;
  readonly leadership: Leadership;
  readonly presence: Heartbeat;
  readonly peers: Peers;
  readonly reporter: Reporter;
  readonly elsewhere: Elsewhere;
  readonly shelving: Shelving;
  readonly purpose: ProcessRecord['role'];
  readonly work: EngineParts['work'];
  /** Told when the journal shuts. */
  onTrouble: (error: unknown) => void = () => {};
  readonly sync: Sync;
  readonly #waiters = new Set<() => void>();
  #hasSteppedDown = false;
  #latest = Number.NEGATIVE_INFINITY;
  #unpruned = 0;
  #nextPrune = 0;

  constructor({ declarations, store, log, time, purpose = 'clock', ...parts }: EngineParts) {
    const { config, folder } = declarations;
    this.config = config;
    this.application = parts.application;
    this.store = store;
    this.log = log;
    this.time = time;
    this.purpose = purpose;
    this.work = parts.work;
    this.hooks = new HookCaller(declarations.hooks, log);
    this.leadership = new Leadership(store, config.lease, time, {
      doubted: (error) => this.journal.shut(error),
      lost: (why) => {
        say.noLongerLeading(log, why);
        this.journal.shut(new LeaseLost());
      },
    });
    const presence = new Heartbeat({
      register: store.register,
      time,
      leaseMs: config.lease,
      record: { role: purpose, ...parts.work },
      abilities: () => abilitiesOf(declarations, purpose),
      lost: (why) => {
        this.journal.shut(new LeaseLost());
        const going = [...this.runner.runs.values()].filter((attempt) => attempt?.isAbortable).length;
        if (going > 0) say.givenUpOn(log, why, going);
        this.runner.abortAll(why);
      },
    });
    this.presence = presence;
    this.peers = new Peers(store.register, presence);
    this.journal = new Journal(
      {
        commit: async (batch, notBefore) => {
          this.#unpruned += batch.claims.length;
          presence.nextOwner();
          const { lease } = this.leadership;
          // The next leader may come at any moment, and must not see a timeout without seeing that the action goes on.
          if (presence.hasNews) await presence.speak();
          return lease.commit(batch, notBefore);
        },
        unsaved: () => this.reporter.nudge(),
        prepare: (runs) => this.runner.prepare(runs, () => presence.isValid),
        refused: (run) => {
          this.runner.refuse(run);
          this.scheduler.recordRest(run);
        },
        flushed: () => {
          for (const check of this.#waiters) check();
        },
        failed: (error) => {
          this.runner.suspend();
          this.onTrouble(error);
        },
      },
      time,
    );
    const { hooks, journal } = this;
    const { concurrency } = config;
    const runner: Runner = new Runner({
      time,
      log,
      hooks,
      journal,
      folder,
      concurrency,
      executorFor: parts.executorFor ?? (() => inThread),
      backoff: parts.backoff ?? backoff,
      owner: () => presence.owner,
      whoHas: (source) => {
        if (runner.dispatch && this.peers.able('worker', source).length > 0) return 'worker';
        return purpose === 'clock' && this.peers.able('clock', source).length > 0 ? 'clock' : undefined;
      },
      lingers: (runs) => {
        presence.note({ lingering: [...runs].map(({ event }) => event) });
        this.reporter.nudge();
      },
    });
    this.reporter = new Reporter(store, journal, presence, time);
    this.runner = runner;
    this.registry = new EventRegistry(declarations, config.name, log);
    this.registry.update();
    this.scheduler = new Scheduler(runner, journal, time, purpose === 'once');
    const scheduler = purpose === 'trigger' ? undefined : this.scheduler;
    const { registry, peers } = this;
    const elsewhere: Elsewhere = new Elsewhere({
      store,
      runner,
      registry,
      peers,
      abandoned: (run) => recovery.abandoned(run),
    });
    const owners = {
      isMine: (run: RunRecord) => presence.owns(run),
      isAnothers: (run: RunRecord) => elsewhere.has(run),
    };
    const recovery = new Recovery(runner, owners, purpose !== 'trigger');
    this.elsewhere = elsewhere;
    const shelving = new Shelving(store.dueIndex, registry, scheduler, time, parts.few);
    this.shelving = shelving;
    this.sync = new Sync({ store, registry, runner, journal, recovery, elsewhere, shelving, scheduler });
  }

  get sendsAlerts(): boolean {
    return this.config.notify.length > 0 || this.hooks.has('alert');
  }

  /** Takes the clock, unless another process holds it. */
  async acquire(): Promise<boolean> {
    await this.journal.flush();
    const isIn = await this.presence.join();
    let leads = isIn && this.purpose !== 'worker' && !this.#hasSteppedDown && (await this.#takeLease());
    if (leads && this.#hasSteppedDown) {
      await this.leadership.release();
      leads = false;
    }
    this.reporter.isActive = !leads;
    return leads;
  }

  /** Lets a clock that has stepped down, and has finished its runs, hold the lease for a last errand if it is free. */
  async borrowLease(): Promise<void> {
    if (this.purpose !== 'worker') await this.#takeLease();
  }

  /** Gives up the schedule for good. The runs that are going here stay this process's. */
  async stepDown(): Promise<void> {
    this.#hasSteppedDown = true;
    await this.journal.flush();
    this.journal.shut(new LeaseLost());
    this.presence.note({ stopping: true });
    try {
      await this.presence.speak().finally(() => this.leadership.release());
    } finally {
      this.reporter.isActive = true;
    }
  }

  /** What a process that does not lead does for its own runs: records their news, and ends those that are recalled. */
  async attend(): Promise<void> {
    const { reporter, runner, presence } = this;
    await reporter.flush();
    const going = [...runner.runs.keys()].filter(
      ({ phase, source }) =>
        phase === 'going' && (this.purpose !== 'worker' || source.rules.overlap === 'replace'),
    );
    if (going.length === 0 || !presence.isValid) return;
    for (const { event, due } of await presence.membership.cancelled()) {
      for (const run of going) if (run.due === due && run.event === event) runner.replace(run);
    }
  }

  async #takeLease(): Promise<boolean> {
    await this.reporter.rest();
    const holder: Holder = {
      host: HOST,
      pid: process.pid,
      process: identify(process.pid) ?? '',
      events: this.registry.digest,
      command: this.purpose === 'clock' ? undefined : this.purpose,
      application: this.application,
    };
    return this.leadership.acquire(holder);
  }

  /**
   * Catches up with the store, taking the clock first if need be. Gives the time to tick at, or nothing when
   * another process holds the clock.
   */
  async refresh(clock = () => this.time.now()): Promise<number | undefined> {
    try {
      if (this.journal.isOpen) {
        await this.presence.speak();
        const now = await this.sync.poll(clock);
        if (this.journal.isOpen) return this.#rewindIfSetBack(now);
      }
      if (!(await this.acquire())) return void (await this.attend());
      return this.#rewindIfSetBack(
        await this.sync.load(
          clock,
          () => this.leadership.isHeld && this.presence.isValid && !this.#hasSteppedDown,
        ),
      );
    } catch (error) {
      this.journal.shut(error);
      throw error;
    }
  }

  /** Starts what is due at `now`. It does not wait for the runs. `inParts`, it starts only a part of a huge crowd. */
  async tick(now: number, inParts = false): Promise<Tick & { isVetoed: boolean }> {
    const allowed = !this.hooks.has('beforeTick') || (await this.hooks.allows('beforeTick'));
    const tick =
      allowed && this.journal.isOpen ? this.scheduler.tick(now, inParts) : { runs: [], asking: [] };
    await this.journal.flush();
    if (allowed) this.hooks.tell('afterTick');
    return Object.assign(tick, { isVetoed: !allowed });
  }

  /** Makes a crowd of runs ahead of their time, so that when it comes they need only be recorded and started. */
  async tickAhead(): Promise<void> {
    const { scheduler, journal, time } = this;
    await journal.flush();
    if (!journal.isOpen) return;
    const moment = reached(time, scheduler.earliest);
    scheduler.prepare();
    journal.holdUntil(moment);
    await Promise.all([journal.flush(), moment]);
    this.hooks.tell('afterTick');
  }

  /** Waits until none of `runs` is on its way, going, or about to be tried again, and that is on record. */
  async settled(runs: () => Iterable<LiveRun>, phases = ['starting', 'going', 'backoff']): Promise<void> {
    await new Promise<void>((resolve) => {
      const check = () => {
        for (const { phase } of runs()) if (phases.includes(phase)) return;
        this.#waiters.delete(check);
        resolve();
      };
      this.#waiters.add(check);
      check();
    });
    await this.journal.flush();
  }

  /** Does a step of pruning if one is called for, and tells whether there is no more to do. */
  async prune(): Promise<boolean> {
    const { keep } = this.config;
    const added = this.#unpruned;
    if (!this.journal.isOpen || (added === 0 && this.time.elapsed() < this.#nextPrune)) return true;
    this.#unpruned = 0;
    try {
      const done = await this.leadership.lease.prune(
        { since: this.time.now() - keep.for, runs: keep.runs, keepsUnalerted: this.sendsAlerts },
        added,
      );
      this.#nextPrune = done ? this.time.elapsed() + Math.min(10 * MINUTE, keep.for) : 0;
      return done;
    } catch (error) {
      say.notPruned(this.log, error);
      return true;
    }
  }

  #rewindIfSetBack(now: number): number {
    if (this.#latest - now >= LONG_STEP) {
      this.scheduler.rewind(this.registry.events.values(), now);
      this.shelving.rescan();
      this.#latest = now;
    }
    this.#latest = Math.max(this.#latest, now);
    return now;
  }
}

/** Another clock asks only about stored schedules, and those can name only what `job()` or `handler()` gives. */
function abilitiesOf({ jobs, events, handler }: Declarations, purpose: ProcessRecord['role']): Abilities {
  const all = [...jobs, ...(purpose === 'worker' ? events.map((event) => [event.job, event] as const) : [])];
  const names = new Set(all.flatMap(([job, { options }]) => [job, ...(options.formerly ?? [])]));
  return { jobs: [...names], handler: handler !== undefined };
}
