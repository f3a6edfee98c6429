import type { Served } from '../../run/limits-of.js';
import type { LivingProcess, Register } from '../../store/register.js';

export interface Peer extends LivingProcess {
  jobs: Set<string>;
  handler: boolean;
}

/** The clock's processes, including the leader's own, as the leader last saw them. */
export class Peers {
  living = new Map<string | undefined, Peer>();

  constructor(readonly register: Register) {}

  /** Gives up on dead processes. After this, a run whose owner is not living cannot change. Returns whether the workers changed. */
  async sweep(): Promise<boolean> {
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
    const workersIn = (peers: Peers['living']) =>
      [...peers.values()]
        .flatMap(({ id, role, stopping }) => (role === 'worker' && !stopping ? id : []))
        .join();
    const isChanged = workersIn(living) !== workersIn(this.living);
    this.living = living;
    return isChanged;
  }

  /** How many attempts of such a run the workers can make at once. */
  capacity(served: Served): number {
    return this.able(served).reduce((sum, { concurrency = 1 }) => sum + concurrency, 0);
  }

  /** The workers that have an action for the job, and are not on their way out. */
  able({ job, stored, queue }: Served): Peer[] {
    return [...this.living.values()].filter(
      (peer) =>
        peer.role === 'worker' &&
        peer.queue === queue &&
        !peer.stopping &&
        (peer.jobs.has(job) || (peer.handler && stored !== undefined)),
    );
  }
}
