import type { Lease } from '../../store/lease.js';
import { LeaseLost } from '../../store/trouble.js';
import type { Service } from '../../util/service.js';
import type { TimeSource } from '../../util/time-source.js';

/** After a freeze the lease may well still be ours, so a renewal gets this long to say so. */
const AFTER_A_FREEZE = 500;

export interface LeaseRenewalParts {
  lease: Lease;
  /** When the lease was asked for. Counting from then, it expires here before it does in the database. */
  askedAt: number;
  leaseMs: number;
  time: TimeSource;
  /** The store has refused the lease. Asking for it again will tell whether another clock has it. */
  refused(error: LeaseLost): void;
  expired(): void;
}

/** Renews a lease that runs out, and says when it can no longer be counted on. */
export class LeaseRenewal implements Service {
  #cancelRenewal: (() => void) | undefined;
  #cancelDeadline: (() => void) | undefined;
  #isStopped = false;

  constructor(readonly parts: LeaseRenewalParts) {}

  start(): void {
    if (this.parts.lease.db.expires) this.#extend(this.parts.askedAt);
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancelRenewal?.();
    this.#cancelDeadline?.();
  }

  #extend(askedAt: number): void {
    const { time, leaseMs, expired } = this.parts;
    const validUntil = askedAt + leaseMs;
    const check = () => {
      if (time.elapsed() - validUntil < 100) expired();
      else this.#cancelDeadline = time.after(AFTER_A_FREEZE, expired, true);
    };
    this.#cancelDeadline?.();
    this.#cancelDeadline = time.after(validUntil - time.elapsed(), check, true);
    this.#renewIn(leaseMs / 5);
  }

  #renewIn(ms: number): void {
    const { lease, time, leaseMs, refused } = this.parts;
    const renew = async () => {
      const askedAt = time.elapsed();
      try {
        await lease.renew();
        if (!this.#isStopped) this.#extend(askedAt);
      } catch (error) {
        if (this.#isStopped) return;
        if (error instanceof LeaseLost) refused(error);
        else this.#renewIn(leaseMs / 25);
      }
    };
    this.#cancelRenewal = time.after(ms, renew, true);
  }
}
