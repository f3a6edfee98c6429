import type { Holder } from '../../store/records.js';
import { type Lease, LeaseLost, type Store } from '../../store/store.js';
import type { TimeSource } from '../../util/time-source.js';

/** After a freeze the lease may well still be ours, so a renewal gets this long to say so. */
const BENEFIT_OF_THE_DOUBT = 500;

/** Holds the clock's lease: renews it, and says when it can no longer be counted on. */
export class Leadership {
  #lease: Lease | undefined;
  /** Counted from when a renewal was sent, so it ends before the database's does. */
  #validUntil = Number.NEGATIVE_INFINITY;
  #cancelRenewal: (() => void) | undefined;
  #cancelDeadline: (() => void) | undefined;

  constructor(
    readonly store: Store,
    readonly leaseMs: number,
    readonly time: TimeSource,
    readonly listener: {
      /** The store has refused the lease. Asking for it again will tell whether another clock has it. */
      doubted(error: unknown): void;
      lost(why: string): void;
    },
  ) {}

  get isHeld(): boolean {
    return this.#lease !== undefined;
  }

  get lease(): Lease {
    if (this.#lease) return this.#lease;
    throw new LeaseLost();
  }

  /** Takes the lease, or takes it afresh, which voids any write of ours that is still on its way. */
  async acquire(holder: Holder): Promise<boolean> {
    const sent = this.time.elapsed();
    const lease = await this.store.acquire(holder, this.leaseMs);
    if (lease) this.#extend(lease, sent);
    else this.#lose('another clock has taken over');
    return lease !== undefined;
  }

  async release(): Promise<void> {
    const lease = this.#lease;
    this.#drop();
    await lease?.release();
  }

  #extend(lease: Lease, sent: number): void {
    this.#drop();
    this.#lease = lease;
    this.#validUntil = lease.expires ? sent + this.leaseMs : Number.POSITIVE_INFINITY;
    if (!lease.expires) return;
    this.#renewIn(lease, this.leaseMs / 5);
    const expire = () => this.#lose('the lease could not be renewed');
    const check = () => {
      if (this.time.elapsed() - this.#validUntil < 100) expire();
      else this.#cancelDeadline = this.time.after(BENEFIT_OF_THE_DOUBT, expire, true);
    };
    this.#cancelDeadline = this.time.after(this.#validUntil - this.time.elapsed(), check, true);
  }

  #renewIn(lease: Lease, ms: number): void {
    const renew = async () => {
      const sent = this.time.elapsed();
      try {
        await lease.renew();
        if (lease === this.#lease) this.#extend(lease, sent);
      } catch (error) {
        if (lease !== this.#lease) return;
        if (error instanceof LeaseLost) this.listener.doubted(error);
        else this.#renewIn(lease, this.leaseMs / 25);
      }
    };
    this.#cancelRenewal = this.time.after(ms, renew, true);
  }

  #lose(why: string): void {
    if (!this.#lease) return;
    this.#drop();
    this.listener.lost(why);
  }

  #drop(): void {
    this.#cancelRenewal?.();
    this.#cancelDeadline?.();
    this.#lease = undefined;
    this.#validUntil = Number.NEGATIVE_INFINITY;
  }
}
