// What programs call: a clock with its store and its log, and the client that reaches one from outside.

import { drain } from '../clock/drain.js';
import { Engine, type EngineParts } from '../clock/engine.js';
import { Loop } from '../clock/loop.js';
import { nameOf } from '../clock/wording.js';
import type { Declarations } from '../define/declarations.js';
import type { Alerter } from '../report/alerts/alerter.js';
import { TWINS } from '../schedule/wording.js';
import { MemoryStore } from '../store/memory/memory-store.js';
import { openStore } from '../store/open.js';
import { storeKind } from '../store/place.js';
import { type Store, StoreRefused } from '../store/store.js';
import { SECOND } from '../time/units.js';
import type { Log } from '../util/log.js';
import { quote } from '../util/text.js';
import { within } from '../util/time-source.js';
import { Executors } from './executors.js';
import { type Serving, startServing } from './serving.js';
import { applicationAt, checkApplication } from './startup/application.js';
import { banner, stateLine } from './startup/greeting.js';
import { otherClocks } from './startup/other-clocks.js';
import { storePlace, warningOnPlace } from './startup/state-place.js';
import type { Crew } from './workers.js';

const MOST_TWINS_NAMED = 10;
/** How long alerts are waited for: by a clock that stops, and by a command or a tick, which no clock may follow. */
const ALERT_PATIENCE = { clock: 3 * SECOND, command: 15 * SECOND };

/** Another process holds the clock. */
class ClockHeld extends Error {
  override name = 'ClockHeld';
}

/** A clock from the opening of its store to the closing of it. */
export class Session {
  readonly engine: Engine;
  readonly loop: Loop;
  readonly #declarations: Declarations;
  readonly #isCommand: boolean;
  #alerter: Promise<Alerter> | undefined;
  #warnings: string[] = [];
  readonly #executors: Executors;
  #crew: Crew | undefined;
  #serving: Serving | undefined;
  #stopped: Promise<boolean> | undefined;
  #hurry: () => void = () => {};

  constructor(parts: EngineParts) {
    this.#declarations = parts.declarations;
    this.#isCommand = parts.purpose === 'once' || parts.purpose === 'trigger';
    this.#executors = new Executors(parts.declarations);
    this.engine = new Engine({ executorFor: this.#executors.for, ...parts });
    this.loop = new Loop(this.engine);
  }

  /** A running clock whose default store cannot be written goes on in `memory`. Nothing else does. */
  static async open(parts: Omit<EngineParts, 'store'>, memory = new MemoryStore()): Promise<Session> {
    const { declarations, purpose = 'clock' } = parts;
    const place = storePlace(declarations);
    let store: Store = memory;
    const warnings: string[] = [];
    try {
      if (storeKind(place) !== 'memory') store = await openStore(place, declarations.config.name);
    } catch (error) {
      const mayForget = purpose === 'clock' && declarations.config.store === undefined;
      if (!(error instanceof StoreRefused && error.unwritable && mayForget)) throw error;
      warnings.push(`${error.message} Keeping state in memory, so a restart may repeat or miss runs.`);
    }
    const session = new Session({ ...parts, store, application: applicationAt(declarations.folder) });
    const doubt = await session.#closingOnError(() => session.#checkApplication());
    if (purpose === 'clock')
      warnings.push(...(await session.#closingOnError(() => otherClocks(declarations, store, true))));
    session.#warnings = [...warnings, doubt, store.lasts && warningOnPlace(declarations)].filter(
      (text) => typeof text === 'string',
    );
    if (purpose === 'worker') return session;
    declarations.hooks.onAlertListener = () => void session.#startAlerts();
    if (session.engine.sendsAlerts) await session.#startAlerts();
    return session;
  }

  get log(): Log {
    return this.engine.log;
  }

  /** Starts ticking, or standing by. On PostgreSQL a clock always stands by; elsewhere only if asked to. */
  async run(standby?: boolean, warnings: string[] = []): Promise<void> {
    const { engine, log } = this;
    const url = await this.#closingOnError(async () => {
      this.#executors.check();
      if (engine.config.workers) this.#crew = new (await import('./workers.js')).Crew(engine);
      const mayWait = standby || engine.work || storeKind(storePlace(this.#declarations)) === 'postgres';
      const advice = standby === undefined ? 'Stop it first.' : 'Stop it first, or pass --standby to wait.';
      if (!(await engine.acquire())) {
        // Another application may have started at the same moment.
        await this.#checkApplication();
        if (!mayWait && !(await this.#isAboutToBeFree())) throw await this.held(advice);
      }
      this.#serving = await startServing(this.loop);
      return this.#serving?.url;
    });
    log.write('info', banner(engine), { banner: true });
    const twins = engine.registry.twins.slice(0, MOST_TWINS_NAMED).map(({ job }) => `${job}: ${TWINS}`);
    const tellTheRest = () => {
      for (const warning of new Set([
        ...this.#warnings,
        ...this.#declarations.warnings,
        ...warnings,
        ...twins,
      ]))
        log.write('warn', warning);
      if (url) log.write('info', `Serving on ${url}`);
    };
    // The line after the banner is about the state, which a standby reads only when it takes over.
    let isRestTold = !engine.leadership.isHeld;
    if (isRestTold) tellTheRest();
    engine.sync.onLoaded = (resumed) => {
      engine.sync.onLoaded = () => {};
      log.write('info', stateLine(engine, storePlace(this.#declarations), resumed));
      if (!isRestTold) tellTheRest();
      isRestTold = true;
    };
    // A clock with workers calls no function itself.
    if (engine.work || !this.#crew) await this.#executors.warm();
    await this.loop.start();
    void this.#crew?.start();
    if (!isRestTold) tellTheRest();
    isRestTold = true;
  }

  /** The error that names the process that holds the clock. */
  async held(advice: string): Promise<Error> {
    const holder = await this.engine.store.holder();
    const who = holder ? nameOf(holder) : 'another process';
    return new ClockHeld(
      `The clock ${quote(this.engine.config.name)} is already running, held by ${who}. ${advice}`,
    );
  }

  /** Drains the clock and lets go of its store. Tells whether every run ended by itself, and is on record. */
  stop(): Promise<boolean> {
    this.#stopped ??= (async () => {
      const impatience = new Promise<void>((resolve) => {
        this.#hurry = resolve;
      });
      const halted = Promise.all([this.loop.halt(), this.#crew?.halt()]);
      const lastWord = () => this.deliverAlerts(this.#isCommand);
      const clean = await drain(this.engine, { halted, impatience, lastWord });
      await this.close();
      return clean;
    })();
    return this.#stopped;
  }

  /** Sends the alerts that are owed now, and waits a while for them. */
  async deliverAlerts(isCommand: boolean): Promise<void> {
    await (await this.#alerter)?.finish(ALERT_PATIENCE[isCommand ? 'command' : 'clock']);
  }

  /** Ends the wait for runs of a clock that is stopping. */
  hurry(): void {
    this.#hurry();
  }

  /** Lets go of everything, for a clock that has no runs to wait for. */
  async close(): Promise<void> {
    this.#serving?.close();
    await Promise.all([this.#crew?.close(), this.#executors.close()]);
    this.#declarations.hooks.onAlertListener = undefined;
    (await this.#alerter)?.close();
    await this.engine.leadership.release().catch(() => {});
    await within(this.engine.time, SECOND, this.engine.presence.leave());
    await this.engine.store.close();
  }

  /** A clock that is stopping takes the lease for a moment, to send its last alerts. */
  async #isAboutToBeFree(): Promise<boolean> {
    const { store } = this.engine;
    const living = await store.register.living();
    const holder = await store.holder();
    if (!holder) return living.some(({ stopping }) => stopping);
    return living.some(({ host, pid, stopping }) => stopping && host === holder.host && pid === holder.pid);
  }

  #startAlerts(): Promise<Alerter> {
    this.#alerter ??= import('../report/alerts/alerter.js').then(({ Alerter }) =>
      new Alerter(this.loop, this.#declarations.surroundings.invocation).start(),
    );
    return this.#alerter;
  }

  #checkApplication(): Promise<string | undefined> {
    return checkApplication(this.#declarations, this.engine.application, this.engine.store);
  }

  async #closingOnError<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      await this.close();
      throw error;
    }
  }
}
