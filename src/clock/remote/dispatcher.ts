// The leader's side of workers: it sends each offered attempt, and sends it again if the broker seems to have lost it.

import { DEFAULT_QUEUE, type WatchedBroker } from '../../run/execution/broker.js';
import { messageFor } from '../../run/execution/message.js';
import type { Served } from '../../run/limits-of.js';
import type { LiveRun } from '../../run/live-run.js';
import { processOf } from '../../store/register.js';
import { MINUTE, SECOND } from '../../time/units.js';
import { groupBy } from '../../util/collections/queue.js';
import type { Log } from '../../util/log.js';
import { type TimeSource, within } from '../../util/time-source.js';
import * as say from '../wording.js';
import type { Peer, Peers } from './peers.js';

const SEND_LIMIT = 5 * SECOND;
const FIRST_RESEND = 2 * SECOND;
const LONGEST_RESEND = 30 * SECOND;
/** A worker that is starting, or restarting, is no reason for a warning. */
const PATIENCE = 3 * SECOND;

interface Delivery {
  attempt: number;
  since: number;
  /** Undefined until the broker has accepted the message. */
  sentAt: number | undefined;
  isSending: boolean;
  /** How long it may be passed over, or ignored by idle workers, before it is sent again. */
  resendAfter: number;
}

/** What the claims on a queue have shown. */
interface Progress {
  claimedAt: number;
  /** When the newest message that has been claimed was sent. */
  reached: number;
}

export class Dispatcher {
  /** Why the last messages were not sent, if they were not. */
  failure: unknown;
  readonly #deliveries = new Map<LiveRun, Delivery>();
  readonly #progress = new Map<string, Progress>();
  readonly #toldAt = new Map<string, number>();
  readonly #outbox: LiveRun[] = [];
  #failedAt = Number.NEGATIVE_INFINITY;

  constructor(
    readonly broker: WatchedBroker,
    readonly peers: Peers,
    readonly time: TimeSource,
    readonly log: Log,
  ) {}

  send(run: LiveRun): void {
    const delivery = {
      attempt: run.attempt + 1,
      since: this.time.elapsed(),
      sentAt: undefined,
      isSending: false,
      resendAfter: FIRST_RESEND,
    };
    this.#deliveries.set(run, delivery);
    this.#post(run, delivery);
  }

  /** Call it after each reading of the remote runs. */
  review(remote: Iterable<LiveRun>): void {
    const now = this.time.elapsed();
    this.#noteClaims(now);
    const busy = new Map<string | undefined, number>();
    for (const run of remote)
      if (run.state !== 'offered') busy.set(processOf(run), (busy.get(processOf(run)) ?? 0) + 1);
    const workers = new Map<string, Peer[]>();
    const unserved: LiveRun[] = [];
    for (const [run, delivery] of this.#deliveries) {
      if (delivery.isSending) continue;
      if (delivery.sentAt === undefined && now - this.#failedAt >= SECOND) this.#post(run, delivery);
      if (now - delivery.since < FIRST_RESEND) continue;
      const queue = queueOf(run);
      const key = `${queue}\n${run.job}\n${run.stored === undefined}`;
      const able = workers.get(key) ?? this.peers.able(servedOf(run));
      workers.set(key, able);
      if (able.length === 0 && now - delivery.since >= PATIENCE) unserved.push(run);
      if (able.length === 0 || delivery.sentAt === undefined) continue;
      const { claimedAt = 0, reached = 0 } = this.#progress.get(queue) ?? {};
      const isIgnored =
        now - Math.max(claimedAt, delivery.sentAt) > delivery.resendAfter &&
        able.some(({ id, concurrency = 1 }) => (busy.get(id) ?? 0) < concurrency);
      const isPassedOver = reached > delivery.sentAt + SECOND && now - delivery.sentAt > delivery.resendAfter;
      if (!isIgnored && !isPassedOver) continue;
      delivery.resendAfter = Math.min(2 * delivery.resendAfter, LONGEST_RESEND);
      this.#post(run, delivery);
    }
    for (const [queue, runs] of groupBy(unserved, queueOf))
      if (this.#isTimeToTell(queue)) say.noWorker(this.log, queue, runs);
  }

  #noteClaims(now: number): void {
    for (const [run, delivery] of this.#deliveries) {
      if (run.phase === 'remote' && run.state === 'offered' && run.attempt + 1 === delivery.attempt) continue;
      this.#deliveries.delete(run);
      if (run.attempt < delivery.attempt) continue;
      const { reached = 0 } = this.#progress.get(queueOf(run)) ?? {};
      // A run that was sent again may have been claimed through its first message.
      const sentAt = delivery.resendAfter === FIRST_RESEND ? (delivery.sentAt ?? 0) : 0;
      this.#progress.set(queueOf(run), { claimedAt: now, reached: Math.max(reached, sentAt) });
    }
  }

  #post(run: LiveRun, delivery: Delivery): void {
    delivery.isSending = true;
    if (this.#outbox.push(run) > 1) return;
    queueMicrotask(() => {
      for (const [queue, runs] of groupBy(this.#outbox.splice(0), queueOf)) void this.#deliver(queue, runs);
    });
  }

  async #deliver(queue: string, runs: LiveRun[]): Promise<void> {
    const deliveries = runs.map((run) => this.#deliveries.get(run) as Delivery);
    const messages = runs.map((run, index) => messageFor(run, (deliveries[index] as Delivery).attempt));
    let failure: unknown = new Error('it does not answer');
    const sending = this.broker.send(queue, messages).then(
      () => {
        failure = undefined;
      },
      (error: unknown) => {
        failure = error;
      },
    );
    await within(this.time, SEND_LIMIT + messages.length, sending);
    const now = this.time.elapsed();
    for (const delivery of deliveries)
      Object.assign(delivery, { isSending: false, sentAt: failure ? undefined : now });
    this.failure = failure;
    if (!failure) return;
    this.#failedAt = now;
    this.broker.trouble(failure);
  }

  #isTimeToTell(subject: string): boolean {
    const now = this.time.elapsed();
    if (now - (this.#toldAt.get(subject) ?? Number.NEGATIVE_INFINITY) < MINUTE) return false;
    this.#toldAt.set(subject, now);
    return true;
  }
}

export function queueOf({ source }: LiveRun): string {
  return source.rules.queue ?? DEFAULT_QUEUE;
}

export function servedOf(run: LiveRun): Served {
  return { job: run.job, stored: run.stored ?? run.parent, queue: queueOf(run) };
}
