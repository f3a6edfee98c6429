import type { Alerter } from '../alerts/alerter.js';
import { type ContextOptions, sendsAlerts, upgrade } from '../clock/context.js';
import type { ClockProcess } from '../clock/roles.js';
import { clockRole, processWith, workerRole } from '../clock/roles.js';
import { nameOf } from '../clock/wording.js';
import type { Failure } from '../run/failure.js';
import { storeKind } from '../store/place.js';
import type { Store } from '../store/store.js';
import type { Log } from '../util/log.js';
import type { Service } from '../util/service.js';
import { stopAll, stops } from '../util/service.js';
import { quote } from '../util/text.js';
import { Executors } from './executors.js';
import { startServing } from './serving.js';
import { applicationAt, checkApplication, checkEnvironment } from './startup/application.js';
import { greet } from './startup/greeting.js';
import { otherClocks } from './startup/other-clocks.js';
import { openOwnStore } from './startup/own-store.js';
import { storePlace, warningOnContainer } from './startup/state-place.js';

/** Another process holds the clock. */
class ClockHeld extends Error {
  override name = 'ClockHeld';
}

/** One process of a clock, from opening its store to closing it. */
export class Session {
  readonly process: ClockProcess;
  readonly #executors: Executors;
  /** The resources that the role's services need until the last service has stopped. */
  readonly #resources: Service[];
  #role: Service[];
  #alerter: Promise<Alerter> | undefined;
  #warnings: string[] = [];
  #stopped: Promise<boolean> | undefined;
  #hurry: () => void = () => {};

  constructor(options: ContextOptions) {
    this.#executors = new Executors(options.declarations);
    this.process = processWith({ executorFor: this.#executors.for, ...options });
    this.#resources = [
      { stop: () => (options.store.lasts ? options.store.close() : undefined) },
      this.#executors,
    ];
    this.#role = clockRole(this.process, { stop: async (grace) => (await this.#alerter)?.stop(grace) });
  }

  /** `memory` keeps a store that is in memory from one session to the next. */
  static async open(
    options: Omit<ContextOptions, 'store'>,
    memory: { store?: Store } = {},
  ): Promise<Session> {
    const { declarations, role = 'clock' } = options;
    declarations.check();
    const opener = ({ clock: 'clock', worker: 'clock', once: 'once', trigger: 'command' } as const)[role];
    const store = memory.store ?? (await openOwnStore(declarations, opener));
    if (!store.lasts) memory.store = store;
    const warnings: (string | undefined)[] = [];
    const session = new Session({ ...options, store, application: applicationAt(declarations.folder) });
    await session.#closingOnError(async () => {
      await (opener === 'clock' ? upgrade(store, options.log) : store.upgrade());
      if (role !== 'trigger' && store.isCurrent) await checkEnvironment(declarations, store);
      const ofApplication = await session.#checkApplication();
      if (role === 'clock') warnings.push(...(await otherClocks(declarations, store, true)));
      warnings.push(ofApplication, warningOnContainer(declarations));
    });
    session.#warnings = warnings.filter((text) => typeof text === 'string');
    if (role === 'worker') return session;
    declarations.hooks.onAlertListener = () => void session.#startAlerts();
    if (sendsAlerts(session.process)) await session.#startAlerts();
    return session;
  }

  get log(): Log {
    return this.process.log;
  }

  /** Whether this process may leave the work to another that holds the clock, instead of failing. */
  get mayWait(): boolean {
    const { config, declarations } = this.process;
    return config.standby || storeKind(storePlace(declarations)) === 'postgres';
  }

  get isStopping(): boolean {
    return this.#stopped !== undefined;
  }

  /** Starts ticking, working or standing by. On PostgreSQL a clock always stands by; elsewhere only if asked to. */
  async run(standby?: boolean, warnings: string[] = []): Promise<void> {
    const { process } = this;
    const url = await this.#closingOnError(async () => {
      this.#executors.check();
      if (process.config.workers) await this.#useWorkers();
      if (process.store.isCurrent && process.work) await process.store.db.holdIfCopy?.();
      if (process.store.isCurrent)
        await (process.work ? process.heartbeat.join() : this.#leadOrStandBy(standby));
      const serving = await startServing(process);
      if (serving) this.#resources.push({ stop: () => serving.close() });
      return serving?.url;
    });
    const finishGreeting = greet(
      process,
      [...this.#warnings, ...process.declarations.warnings, ...warnings],
      url,
    );
    // A clock with workers calls no function itself.
    if (!process.election.broker) await this.#executors.warm();
    for (const service of [...this.#role, ...this.#resources]) await service.start?.();
    finishGreeting();
  }

  /** The error that names the process that holds the clock. */
  async held(advice: string): Promise<Error> {
    const { store, config } = this.process;
    const holder = await store.holder();
    const who = holder ? nameOf(holder) : 'another process';
    return new ClockHeld(`The clock ${quote(config.name)} is already running, held by ${who}. ${advice}`);
  }

  /**
   * Drains the clock and closes its store. Returns whether every run ended by itself and was recorded. With
   * `isPatient`, and always for a crontab, no run is cut short unless `grace` is set.
   */
  stop(isPatient = false): Promise<boolean> {
    const { declarations } = this.process;
    const waits = (isPatient || declarations.surroundings.isCrontab) && !declarations.isSet('grace');
    this.#stopped ??= this.#stopAll(this.#role, waits);
    return this.#stopped;
  }

  /** Alerts people to an exception that is stopping a daemon. */
  async alertToCrash(failure: Failure): Promise<void> {
    (await this.#alerter)?.crashed(failure);
  }

  /** Sends the alerts that are due now, and waits a limited time for their delivery. */
  async deliverAlerts(): Promise<void> {
    await (await this.#alerter)?.finish();
  }

  /** Releases the clock between calls of `tick()`, when the process may be frozen for good. */
  async rest(): Promise<void> {
    const { election, heartbeat, runner, store } = this.process;
    if (!store.lasts) return;
    await election.resign();
    if (runner.isUnused) await heartbeat.leave();
  }

  /** Makes a stopping clock give up waiting for its runs. */
  hurry(): void {
    this.#hurry();
  }

  /** Releases all resources, for a process that has begun no run. */
  async close(): Promise<void> {
    const { heartbeat, election } = this.process;
    (await this.#alerter)?.close();
    await (this.#stopped ?? this.#stopAll([heartbeat, election]));
  }

  async #stopAll(role: Service[], isPatient = false): Promise<boolean> {
    const { time, config, declarations } = this.process;
    const hurry = new Promise<void>((resolve) => {
      this.#hurry = resolve;
    });
    declarations.hooks.onAlertListener = undefined;
    stops.underWay++;
    return stopAll([...this.#resources, ...role], time, config.grace, hurry, isPatient).finally(
      () => stops.underWay--,
    );
  }

  async #useWorkers(): Promise<void> {
    const { process } = this;
    const { WorkerLink, Worker } = await import('./workers.js');
    const broker = new WorkerLink(process);
    this.#resources.push(broker);
    if (process.work) this.#role = workerRole(process, new Worker(process, broker, process.work));
    else process.election.broker = broker;
  }

  async #leadOrStandBy(standby: boolean | undefined): Promise<void> {
    const { election } = this.process;
    if (await election.campaign()) return;
    // Another application may have started at the same moment.
    await this.#checkApplication();
    if (standby || this.mayWait || (await this.#isAboutToBeFree())) return;
    throw await this.held(
      standby === undefined
        ? 'Stop it first, or set standby: true to wait.'
        : 'Stop it first, or pass --standby to wait.',
    );
  }

  /** A clock that is stopping takes the lease for a moment, to send its last alerts. */
  async #isAboutToBeFree(): Promise<boolean> {
    const { store } = this.process;
    const living = await store.register.living();
    const holder = await store.holder();
    if (!holder) return living.some(({ stopping }) => stopping);
    return living.some(({ host, pid, stopping }) => stopping && host === holder.host && pid === holder.pid);
  }

  #startAlerts(): Promise<Alerter> {
    this.#alerter ??= import('../alerts/alerter.js').then(({ Alerter }) =>
      new Alerter(this.process, this.process.declarations.surroundings.invocation).start(),
    );
    return this.#alerter;
  }

  #checkApplication(): Promise<string | undefined> {
    const { declarations, application, store } = this.process;
    return checkApplication(declarations, application, store);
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
