import type { ClockProcess } from '../clock/roles.js';
import { Declarations, type Surroundings } from '../define/declarations.js';
import type { Event } from '../define/public-types.js';
import { createLog } from '../logs/logs.js';
import type { Tick } from '../schedule/scheduler.js';
import { keyOf } from '../store/runs/run.js';
import type { Store } from '../store/store.js';
import { type Moment, parseMoment } from '../time/when.js';
import { UsageError } from '../util/errors.js';
import { settableTime } from '../util/time-source.js';
import { Session } from './session.js';

/** The most ms that a tick spends on pruning. The next tick continues the work. */
const MOST_PRUNING = 500;
/** A store in memory is pruned after this many runs. Pruning at every tick would double a simulation's time. */
const PRUNED_IN_MEMORY = 100;

/** `run`, `stop`, `tick` and `clear` for one set of declarations. It touches no signal and no global. */
export class Driver {
  declarations: Declarations;
  readonly #time = settableTime();
  /** The store in memory outlasts `stop`, so that a restarted clock repeats no run. */
  #memory: { store?: Store } = {};
  #session: Promise<Session> | undefined;
  #running: Promise<void> | undefined;
  /** Ticks take turns at deciding what is due, though their runs may overlap. */
  #turn: Promise<unknown> = Promise.resolve();

  #ticks = 0;

  constructor(surroundings?: Surroundings) {
    this.declarations = new Declarations(surroundings);
  }

  async run(): Promise<void> {
    this.#needStore('run()');
    this.#running ??= (async () => {
      try {
        const session = await this.#open();
        this.#time.set();
        await session.run();
      } catch (error) {
        this.#session = undefined;
        this.#running = undefined;
        throw error;
      }
    })();
    return this.#running;
  }

  async stop(): Promise<void> {
    const [opening, running, turn] = [this.#session, this.#running, this.#turn];
    this.#session = undefined;
    this.#running = undefined;
    const stopping = (async () => {
      await Promise.allSettled([running, turn]);
      await (await opening?.catch(() => undefined))?.stop();
    })();
    this.#turn = stopping.catch(() => {});
    await stopping;
  }

  clear(): void {
    void this.stop();
    this.#memory = {};
    this.declarations = new Declarations(this.declarations.surroundings);
  }

  async tick(moment?: Moment): Promise<Event[]> {
    if (this.#running) throw new Error('tick() is for a clock that is not running. Call stop() first.');
    if (moment === undefined) this.#needStore('tick() with no time');
    const time = moment === undefined ? Date.now() : parseMoment(moment, 'tick');
    const opening = this.#open();
    this.#ticks++;
    try {
      return await this.#tickAt(time, opening);
    } finally {
      // If releasing the lease fails, the lease expires by itself.
      if (--this.#ticks === 0)
        await this.#inTurn(async () => this.#ticks === 0 && !this.#running && (await opening).rest()).catch(
          () => {},
        );
    }
  }

  async #tickAt(time: number, opening: Promise<Session>): Promise<Event[]> {
    const { session, tick } = await this.#inTurn(async () => {
      const session = await opening;
      this.#time.set(time);
      const tick = await session.process.election.tick(time);
      if (tick || session.mayWait) return { session, tick };
      throw await session.held('Stop it first.');
    });

    if (!tick) return [];
    await finish(session.process, tick);
    await session.deliverAlerts();
    // A run that had to wait was reread from the store as another object, so this copy is stale.
    const waited = tick.runs.filter(({ state, phase }) => state === 'pending' && phase === 'done');
    const records = new Map((await session.process.store.runs.find(waited)).map((run) => [keyOf(run), run]));
    const started = tick.runs.filter((run) => {
      const { attempt, outcome } = records.get(keyOf(run)) ?? run;
      return attempt > 0 && outcome !== 'skipped';
    });
    return [...new Set(started.flatMap(({ source }) => source.declared ?? []))];
  }

  /** Requires a store, since a real-time clock without one would repeat or miss runs at each start. */
  #needStore(call: string): void {
    const { config, surroundings, hasUndefinedStore } = this.declarations;
    if (config.store !== undefined || surroundings.folder !== undefined || hasUndefinedStore) return;
    const store = process.env.CLOCKWORK_STORE?.trim();
    if (!store) {
      throw new UsageError(
        `${call} needs a store, or each start would repeat or miss runs. Set CLOCKWORK_STORE, or the setting store, to a path like "clock.db" or a postgres:// URL. To remember nothing, write store: "memory".`,
        { field: 'store' },
      );
    }
    this.declarations.configure({ store });
    // Discards the store in memory that an earlier `tick(time)` may have used.
    void this.stop();
    this.#memory = {};
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.#turn.then(work);
    this.#turn = turn.catch(() => {});
    return turn;
  }

  #open(): Promise<Session> {
    const { declarations } = this;
    const memory = this.#memory;
    this.#session ??= this.#turn
      .then(() =>
        Session.open({ declarations, log: createLog(declarations.config), time: this.#time }, memory),
      )
      .catch((error: unknown) => {
        this.#session = undefined;
        throw error;
      });
    return this.#session;
  }
}

/** Waits for all the work that a tick has started. */
export async function finish(clock: ClockProcess, tick: Tick): Promise<void> {
  const { election, hooks, store } = clock;
  await Promise.all(tick.asking);
  await election.settled(tick.runs);
  await hooks.finished();
  if (store.lasts || (election.leader?.parts.pruning.added ?? 0) >= PRUNED_IN_MEMORY) await prune(clock);
}

export async function prune({ election }: ClockProcess): Promise<void> {
  const deadline = performance.now() + MOST_PRUNING;
  while ((await election.leader?.parts.pruning.step()) === false && performance.now() < deadline);
}
