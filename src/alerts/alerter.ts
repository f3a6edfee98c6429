// Tells people when a job needs them. It works beside the loop, on a timer of its own, so no tick waits for it.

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

/** How long alerts are waited for: by a clock that stops, and by a command or a tick, which no clock may follow. */
const PATIENCE = { clock: 3 * SECOND, command: 15 * SECOND };

export class Alerter implements Service {
  readonly #origin: Origin;
  readonly #outbox: Outbox;
  readonly #outage: Outage;
  #overdue: Overdue;
  readonly #debounce = new Debounce();
  #builder: { lease: Lease; builder: AlertBuilder } | undefined;
  /** Looks take turns. */
  #looking: Promise<void> = Promise.resolve();
  #cancelTimer: (() => void) | undefined;
  #moved: () => void = () => {};
  /** Something may be owed that no look under the lease has dealt with. */
  #hasNews = false;
  #isClosed = false;
  /** Why every job is paused, once that has been told. */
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
        // The next look reads what is left.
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

  /** Tells all that there is to tell at once, and waits up to `patience` for it to be delivered. */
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
    // A mail server may have the mail already, so to leave before it answers would send a second copy.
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
   * A clock that has stepped down leaves its alerts to the next. If there is none, it borrows the lease, but only
   * for the look: a receiver that is down must not hold up a clock that is starting.
   */
  async #lookNow(isLast: boolean): Promise<void> {
    const { election, health, role, store } = this.clock;
    if (election.leader || health.outage) return this.#look(isLast);
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    // A command may be over before its first look, and no clock may follow it.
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
        // Nobody knows what was written, so the next look reads it all again.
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
    // With the store away no other clock can lead either, so what is in hand is still delivered from here.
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
