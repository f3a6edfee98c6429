// Tells people when a job needs attention. It runs on its own timer, so no tick waits for it.

import { hash } from 'node:crypto';
import type { ClockProcess } from '../clock/roles.js';
import { patienceFor } from '../define/destinations.js';
import type { Failure } from '../run/failure.js';
import type { Lease } from '../store/lease.js';
import { isStayingClock } from '../store/register.js';
import { AlertStore } from '../store/runs/alert-store.js';
import { LeaseLost } from '../store/trouble.js';
import { MINUTE, SECOND } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import type { Grace, Service } from '../util/service.js';
import { within } from '../util/time-source.js';
import { AlertBuilder } from './alert-builder.js';
import { Debounce } from './debounce.js';
import { Outage } from './outage.js';
import { Outbox, type Receiver } from './outbox.js';
import { Overdue } from './overdue.js';
import { nameOf, type Sender, SPACING, send } from './send.js';
import { crashAlert, heldAlert, type Origin } from './wording.js';

/** The time between looks at the store: when all is quiet, and while news is being gathered. */
const IDLE = 500;
const BUSY = 250;

/** How long to wait for deliveries at a stop. A command or a tick waits longer, as no clock may follow. */
const PATIENCE = { clock: 3 * SECOND, command: 15 * SECOND };

export class Alerter implements Service {
  readonly #origin: Origin;
  readonly #outbox: Outbox;
  readonly #outage: Outage;
  #overdue: Overdue;
  readonly #debounce = new Debounce();
  #builder: { lease: Lease; builder: AlertBuilder } | undefined;
  /** Chains the looks at the store, so that only one runs at a time. */
  #looking: Promise<void> = Promise.resolve();
  #cancelTimer: (() => void) | undefined;
  #moved: () => void = () => {};
  /** Whether there may be news that no look under the lease has handled yet. */
  #hasNews = false;
  #isClosed = false;
  /** Why every job is paused, once an alert has reported it. */
  #hold: string | undefined;
  #warnedAt = Number.NEGATIVE_INFINITY;

  constructor(
    readonly clock: ClockProcess,
    invocation?: Origin['invocation'],
    sender: Sender = send,
  ) {
    const { config, hooks, observers, time, log } = this.clock;
    this.#origin = { name: config.name, invocation };
    this.#outage = new Outage(this.#origin);
    this.#overdue = new Overdue(clock);
    const destinations = config.notify.map(
      (destination): Receiver => ({
        key: hash('sha256', JSON.stringify(destination)).slice(0, 12),
        name: nameOf(destination),
        spacing: SPACING[destination.service] ?? 0,
        patience: patienceFor(destination.service),
        take: (alert, signal) => sender(destination, alert, signal),
      }),
    );
    const hook: Receiver = {
      key: 'hook',
      name: 'the alert hook',
      spacing: 0,
      patience: patienceFor(),
      take: (alert) => hooks.hear(alert),
    };
    const receivers = () => (hooks.has('alert') ? [hook, ...destinations] : destinations);
    this.#outbox = new Outbox(receivers, time, log, () => {
      this.#hasNews = true;
      this.#moved();
      if (this.#cancelTimer) this.#lookIn(0);
    });
    clock.alerts.erase = (erase) => {
      this.#looking = this.#looking.then(async () => {
        await this.#builder?.builder.saveDeliveries().catch(() => {});
        // The next look rereads the alerts that the erasure has left.
        this.#builder = undefined;
        this.#outbox.handOver();
      });
      const erased = this.#looking.then(erase);
      this.#looking = erased.catch(() => {});
      return erased;
    };
    observers.push(({ outcome }) => {
      this.#hasNews ||= outcome !== 'succeeded' || Boolean(this.#builder?.builder.incidents.all.size);
    });
  }

  start(): this {
    this.#lookIn(0);
    return this;
  }

  crashed(failure: Failure): void {
    this.#outbox.addLoose(crashAlert(this.#origin, failure, this.clock.time.now()));
    this.#hasNews = true;
  }

  /** Sends all pending news at once, and waits up to `patience` for it to be delivered. */
  async finish(patience = PATIENCE.command, wait = (answers: Promise<unknown>) => answers): Promise<void> {
    const { time } = this.clock;
    const deliver = async () => {
      await this.#lookNow(true);
      await new Promise<void>((resolve) => {
        this.#moved = () => this.#outbox.size === 0 && resolve();
        this.#moved();
      });
    };
    await within(time, patience, deliver());
    // A mail server may already have the mail, so exiting before it answers would cause a second copy.
    await wait(this.#outbox.answersSlowerThan(PATIENCE.command));
    // What has been delivered goes on record, or the next leader would send it again.
    if (this.#hasNews) await within(time, SECOND, this.#lookNow(false));
  }

  async stop(grace: Grace): Promise<void> {
    if (this.clock.role === 'clock') await this.finish(PATIENCE.clock, (answers) => grace.wait(answers));
    else await this.finish(PATIENCE.command, (answers) => grace.wait(answers, patienceFor('mail')));
    this.close();
  }

  close(): void {
    const { log, store } = this.clock;
    const { size } = this.#outbox;
    if (size > 0 && !this.#isClosed) {
      const fate = store.lasts ? 'The next clock will deliver what the store has' : 'The store is in memory';
      log.write('warn', `${size === 1 ? '1 alert is' : `${size} alerts are`} not yet delivered. ${fate}`);
    }
    this.#isClosed = true;
    this.#cancelTimer?.();
    this.#outbox.close();
  }

  /**
   * Looks at once. A clock that has stepped down leaves its alerts to the next clock. If there is none, it
   * borrows the lease only for the look, so that a receiver that is down cannot delay a clock that starts.
   */
  async #lookNow(isLast: boolean): Promise<void> {
    const { election, health, role, store } = this.clock;
    if (election.leader || health.outage) return this.#look(isLast);
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    // A command always looks, since it may end before its first look, and no clock may follow it.
    if (role === 'clock' && !this.#mayOwe) return;
    const living = await store.register.living();
    await (living.some(isStayingClock)
      ? this.#look(isLast)
      : election.borrow((lease) => this.#look(isLast, lease)));
  }

  get #mayOwe(): boolean {
    return this.#hasNews || this.#outbox.size > 0 || Boolean(this.#builder?.builder.incidents.owing);
  }

  #lookIn(ms: number): void {
    this.#cancelTimer?.();
    if (this.#isClosed) return;
    const look = async () => {
      const timer = this.#cancelTimer;
      await this.#look(false);
      if (timer === this.#cancelTimer) this.#lookIn(this.#builder?.builder.incidents.owing ? BUSY : IDLE);
    };
    this.#cancelTimer = this.clock.time.after(ms, look, true);
  }

  #look(isLast: boolean, borrowed?: Lease): Promise<void> {
    this.#looking = this.#looking.then(async () => {
      if (this.#isClosed) return;
      this.#lookAtStore(isLast);
      try {
        await this.#lookAtRuns(isLast, borrowed);
      } catch (error) {
        // After an error it is unknown what was written, so the next look reads everything again.
        this.#builder = undefined;
        this.#overdue = new Overdue(this.clock);
        this.#hasNews = true;
        this.#complain(error);
      }
    });
    return this.#looking;
  }

  #lookAtStore(isLast: boolean): void {
    const alert = this.#outage.look(this.clock.health.outage, this.clock.time.now(), isLast);
    if (alert) this.#outbox.addLoose(alert);
    const { leader } = this.clock.election;
    const hold = leader?.isActive ? leader.parts.pauses.reason : this.#hold;
    if (hold && !this.#hold) this.#outbox.addLoose(heldAlert(this.#origin, hold, this.clock.time.now()));
    this.#hold = hold;
  }

  async #lookAtRuns(isLast: boolean, borrowed: Lease | undefined): Promise<void> {
    const { election, health, time } = this.clock;
    const lease = borrowed ?? election.leader?.term.lease;
    // While the store is down no other clock can lead, so this process keeps delivering its alerts.
    if (health.outage) return;
    if (!lease) {
      this.#hasNews = this.#mayOwe;
      this.#builder = undefined;
      this.#outbox.handOver();
      return;
    }
    this.#hasNews = false;
    const builder = await this.#builderUnder(lease);
    await builder.saveDeliveries();
    await builder.see(await this.#overdue.find());
    let isRead = await builder.read();
    while (isLast && !isRead) isRead = await builder.read();
    if (isRead) await builder.mend(isLast);
    const { owing, arrivals } = builder.incidents;
    if (isLast ? owing > 0 : this.#debounce.isTime(owing, arrivals, time.elapsed()))
      this.#debounce.sent(await builder.publish(), time.elapsed());
    await builder.forget();
  }

  async #builderUnder(lease: Lease): Promise<AlertBuilder> {
    if (this.#builder?.lease === lease) return this.#builder.builder;
    const builder = new AlertBuilder(this.clock, new AlertStore(lease), this.#outbox, this.#origin);
    await builder.open();
    this.#builder = { lease, builder };
    return builder;
  }

  #complain(error: unknown): void {
    const { time, log } = this.clock;
    if (error instanceof LeaseLost || this.#isClosed || time.elapsed() - this.#warnedAt < MINUTE) return;
    this.#warnedAt = time.elapsed();
    log.write('warn', `Alerts are held up, and will be tried again: ${messageOf(error)}`);
  }
}
