import type { Served } from '../../run/limiter.js';
import type { RunSource } from '../../run/run-source.js';
import type { LivingProcess, Register } from '../../store/register.js';

export interface Peer extends LivingProcess {
  jobs: Set<string>;
  handler: boolean;
}

/** The processes of the clock, the leader's own among them, as it last saw them. */
export class Peers {
  living = new Map<string | undefined, Peer>();

  constructor(readonly register: Register) {}

  /** Gives up on the dead. After this, no run can change whose owner is not among the living. */
  async sweep(): Promise<void> {
    const living = new Map<string | undefined, Peer>();
    for (const process of await this.register.sweep()) {
      const known = this.living.get(process.id);
      const abilities = known ?? (await this.register.abilities(process.id));
      living.set(process.id, {
        ...process,
        jobs: known?.jobs ?? new Set(abilities?.jobs),
        handler: abilities?.handler ?? false,
      });
    }
    this.living = living;
  }

  serves(served: Served): boolean {
    return this.able('worker', served).some(({ queue }) => queue === served.queue);
  }

  /** Those in this role that have an action for the job, and are not on their way out. */
  able(role: 'clock' | 'worker', { job, stored }: Pick<RunSource, 'job' | 'stored'>): Peer[] {
    return [...this.living.values()].filter(
      (peer) =>
        peer.role === role &&
        !peer.stopping &&
        (peer.jobs.has(job) || (peer.handler && stored !== undefined)),
    );
  }
}
