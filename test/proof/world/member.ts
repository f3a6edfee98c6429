// One process of a world: the product's own parts, joined as a `Session` joins them.

import { setImmediate as turn } from 'node:timers/promises';
import { Alerter } from '../../../src/alerts/alerter.js';
import { Lapsed } from '../../../src/clock/heartbeat.js';
import { type ClockProcess, clockRole, processWith, workerRole } from '../../../src/clock/roles.js';
import { Worker } from '../../../src/clock/worker.js';
import { Declarations } from '../../../src/define/declarations.js';
import { DEFAULT_QUEUE } from '../../../src/run/execution/broker.js';
import { Register } from '../../../src/store/register.js';
import { Store } from '../../../src/store/store.js';
import { GivenUpOn, LeaseLost } from '../../../src/store/trouble.js';
import { type Service, stopAll } from '../../../src/util/service.js';
import { clockFile } from './clock-file.js';
import { Session } from './database.js';
import type { Run } from './ledger.js';
import { Link, Mishap } from './link.js';
import { Thread } from './thread.js';
import type { World } from './world.js';

const WORK = { queue: DEFAULT_QUEUE, concurrency: 6 };

/** Gives a process its id and its pid from the world, and a machine of its own. */
class OwnRegister extends Register {
  constructor(
    session: Session,
    readonly self: { host: string; pid: number },
  ) {
    let joined = 0;
    super(session, () => `${self.pid}.${joined++}`);
  }

  override async join(record, abilities, leaseMs) {
    const own = (said) => ({ ...said, ...this.self, process: String(this.self.pid), space: undefined });
    const membership = await super.join(own(record), abilities, leaseMs);
    const say = membership.say.bind(membership);
    return Object.assign(membership, { say: (news) => say(own(news)) });
  }
}

export class Member {
  readonly name: string;
  readonly thread: Thread;
  readonly link: Link;
  readonly session: Session;
  isStopping = false;
  /** The run whose action has killed it. */
  killedBy: Run | undefined;
  /** It stopped by itself, and said that every outcome was on record. */
  endedCleanly = false;
  readonly #process: ClockProcess;
  readonly #role: Service[];

  constructor(
    readonly world: World,
    readonly machine,
    readonly version,
  ) {
    const pid = world.members.push(this);
    this.name = `${machine.name}/${pid}`;
    const self = { host: machine.name, pid };
    const time = new Thread(world.timeline, machine);
    this.thread = time;
    this.link = new Link(time, world.chance, world.server);
    this.session = new Session(world.server, this.link, self);
    const declarations = new Declarations();
    clockFile(this, declarations);
    const register = new OwnRegister(this.session, self);
    const store = Object.assign(new Store(this.session), { register });
    const log = {
      shows: () => world.isTraced,
      write: (_level, message) => world.trace(`${this.name}: ${message}`),
    };
    const work = machine.role === 'worker' ? WORK : undefined;
    const process = processWith({
      declarations,
      store,
      log,
      time,
      role: machine.role,
      work,
      page: world.plan.page,
    });
    this.#process = process;
    this.#watchForBugs();
    this.#waitForImports(store);
    const broker = world.broker.brokerFor(time);
    if (world.plan.workers > 0) process.election.broker = broker;
    this.#role = work
      ? workerRole(process, new Worker(process, broker, work))
      : clockRole(process, new Alerter(process, undefined, (_to, alert) => this.#deliver(alert)));
    for (const service of this.#role) void service.start?.();
  }

  kill(): void {
    this.thread.end();
    this.world.ended(this);
  }

  /** As on SIGTERM. */
  stop(): void {
    if (this.isStopping) return;
    this.isStopping = true;
    this.thread.soon(async () => {
      this.endedCleanly = await stopAll(
        this.#role,
        this.thread,
        this.#process.config.grace,
        new Promise(() => {}),
      );
      this.kill();
    });
  }

  #deliver(alert): Promise<void> {
    const { world, thread } = this;
    const isDown = thread.elapsed() < world.receiver.downUntil;
    if (!isDown) world.receiver.alerts.push(alert);
    return new Promise((resolve, reject) =>
      thread.after(20, () => (isDown ? reject(new Mishap('the receiver is down')) : resolve())),
    );
  }

  /**
   * A leader imports the code for backfills when it has found a request. An import takes real time, so the world waits for
   * one of its own, which is behind the leader's.
   */
  #waitForImports({ requests }: Store): void {
    const open = requests.open.bind(requests);
    const load = () => import('../../../src/clock/backfill/serve.js').then(() => turn());
    requests.open = async () => {
      const found = await open();
      if (found.size > 0) this.world.timeline.hold(new Promise(process.nextTick).then(load));
      return found;
    };
  }

  /** A process takes any error for an outage, and recovers. That must not hide a mistake in the product. */
  #watchForBugs(): void {
    const { health } = this.#process;
    const storeFailed = health.storeFailed.bind(health);
    health.storeFailed = (error: Error) => {
      const isCaused = [Mishap, LeaseLost, GivenUpOn, Lapsed].some((kind) => error instanceof kind);
      if (!isCaused) this.world.met(this, error);
      storeFailed(error);
    };
  }
}
