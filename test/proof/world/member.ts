// One process of a world: the product's own parts, joined as a `Session` joins them.

import { drain } from '../../../src/clock/drain.js';
import { Engine } from '../../../src/clock/engine.js';
import { Dispatcher } from '../../../src/clock/leader/dispatcher.js';
import { Loop } from '../../../src/clock/loop.js';
import { Worker } from '../../../src/clock/worker.js';
import { Alerter } from '../../../src/report/alerts/alerter.js';
import { DEFAULT_QUEUE } from '../../../src/run/execution/broker.js';
import { GivenUpOn } from '../../../src/store/register.js';
import { SqlRegister } from '../../../src/store/sql/sql-register.js';
import { SqlStore } from '../../../src/store/sql/sql-store.js';
import { LeaseLost } from '../../../src/store/store.js';
import { clockFile } from './clock-file.js';
import { CLOCK, Session } from './database.js';
import { Link, Mishap } from './link.js';
import { Thread } from './thread.js';
import type { World } from './world.js';

const WORK = { queue: DEFAULT_QUEUE, concurrency: 6 };

/** Gives a process its id and its pid from the world, and a machine of its own. */
class Register extends SqlRegister {
  constructor(
    session: Session,
    clock: string,
    readonly self: { host: string; pid: number },
  ) {
    let joined = 0;
    super(session, clock, () => `${self.pid}.${joined++}`);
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
  /** It stopped by itself, and said that every outcome was on record. */
  endedCleanly = false;
  readonly #loop: Loop;
  readonly #worker: Worker | undefined;
  readonly #alerter: Alerter | undefined;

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
    const declarations = clockFile(this);
    const register = new Register(this.session, CLOCK, self);
    const store = Object.assign(new SqlStore(this.session, CLOCK), { register });
    const log = {
      shows: () => world.isTraced,
      write: (_level, message) => world.trace(`${this.name}: ${message}`),
    };
    const work = machine.role === 'worker' ? WORK : undefined;
    const engine = new Engine({
      declarations,
      store,
      log,
      time,
      purpose: machine.role,
      work,
      few: world.plan.few,
    });
    this.#loop = new Loop(engine);
    this.#watchForBugs();
    const broker = world.broker.brokerFor(time);
    if (work) this.#worker = new Worker(engine, broker, work.queue);
    else this.#alerter = new Alerter(this.#loop, undefined, (_to, alert) => this.#deliver(alert)).start();
    if (!work && world.plan.workers > 0)
      engine.runner.dispatch = new Dispatcher(broker, engine.peers, time, log, () => {});
    void this.#loop.start().then(() => this.#worker?.start(WORK.concurrency));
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
      const { engine } = this.#loop;
      const halted = Promise.all([this.#loop.halt(), this.#worker?.stop()]);
      const lastWord = async () => this.#alerter?.finish(3000);
      this.endedCleanly = await drain(engine, { halted, impatience: new Promise(() => {}), lastWord });
      this.#alerter?.close();
      await engine.leadership.release().catch(() => {});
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

  /** The loop takes any error for an outage, and recovers. That must not hide a mistake in the product. */
  #watchForBugs(): void {
    const { health } = this.#loop;
    const storeFailed = health.storeFailed.bind(health);
    health.storeFailed = (error: Error) => {
      const isCaused = [Mishap, LeaseLost, GivenUpOn].some((kind) => error instanceof kind);
      if (!isCaused && !error.message.startsWith('the lease ran out'))
        this.world.findings.push(`error: ${this.name} met ${error.stack}`);
      storeFailed(error);
    };
  }
}
