import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { ownFile } from '../../util/own-files.js';
import type { SignOfLife } from '../sql/database.js';
import { type Connections, leaseLimit } from './connections.js';

/** The database's own time, in ms: hosts' clocks have no say in a lease. */
export const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';
/** Tells this run of the server from another, whose pids mean nothing here. */
export const SERVER = '(extract(epoch FROM pg_postmaster_start_time()) * 1000)::bigint';

/** The longest wait between beats. It is short enough that the pool never closes the connection as idle. */
const LONGEST_REST = 5000;
const YIELD_FOR = 60_000;
const ENDED = -1n;

export interface Beating {
  url: string;
  clock: string;
  id: string;
  leaseMs: number;
}

/** A monotonic time in ms that is the same in every thread. */
const elapsed = (): number => Number(process.hrtime.bigint() / 1_000_000n);

/** Renews a process's row from a thread of its own, so that an action that blocks does not look like a death. */
export class Heartbeat implements SignOfLife {
  /** Until when the row is sure to last, or ENDED. */
  readonly #validUntil = new BigInt64Array(new SharedArrayBuffer(8));
  readonly #program = ownFile('store/postgres/heartbeat-thread.js', 'A clock on PostgreSQL');
  #thread: Worker | undefined;

  constructor(readonly beating: Beating) {}

  async start(connections: Connections, enrol: () => Promise<unknown>): Promise<void> {
    this.#validUntil[0] = BigInt(Math.floor(elapsed() + this.beating.leaseMs));
    await enrol();
    // Until the thread has a connection, the end of this connection is what reveals a crash.
    await beat(connections, this.beating, this.#validUntil, connections.backend);
    void this.#standIn(connections);
  }

  /**
   * Beats from the main thread before the heartbeat thread's first beat, and while that thread cannot connect. If
   * the server allows only one connection, the clock's own work needs it more, so the thread is ended for a while.
   */
  async #standIn(connections: Connections): Promise<void> {
    const { beating } = this;
    const validUntil = this.#validUntil;
    let isRelieved = false;
    for (let startAt = 0; Atomics.load(validUntil, 0) !== ENDED; ) {
      if (connections.isCrowdedOut) {
        void this.#thread?.terminate();
        startAt = elapsed() + YIELD_FOR;
      } else if (!this.#thread && elapsed() >= startAt) {
        startAt = elapsed() + YIELD_FOR;
        this.#thread = new Worker(this.#program, { workerData: { beating, validUntil }, execArgv: [] })
          .on('message', (answered: boolean) => {
            isRelieved = answered;
          })
          .on('error', () => {})
          .on('exit', () => {
            isRelieved = false;
            this.#thread = undefined;
          });
        this.#thread.unref();
      }
      await sleep(restOf(beating), undefined, { ref: false });
      if (!isRelieved && Atomics.load(validUntil, 0) !== ENDED)
        await beat(connections, beating, validUntil, undefined);
    }
  }

  remaining(): number {
    const until = Atomics.load(this.#validUntil, 0);
    return until === ENDED ? Number.NEGATIVE_INFINITY : Number(until) - elapsed();
  }

  stop(): void {
    Atomics.store(this.#validUntil, 0, ENDED);
    void this.#thread?.terminate();
  }
}

export function restOf({ leaseMs }: Beating): number {
  return Math.min(leaseMs / 5, LONGEST_REST);
}

/**
 * Returns whether the server answered. `backend` is the pid that the connection was given when it was made. A
 * pooler invents its own pid, and then no pid is recorded, since the end of a pooled connection proves nothing.
 */
export async function beat(
  connections: Connections,
  { clock, id, leaseMs }: Beating,
  validUntil: BigInt64Array,
  backend: number | undefined,
): Promise<boolean> {
  const sent = elapsed();
  const sql = `UPDATE processes SET expires = ${NOW} + ?, server = ${SERVER},
    backend = CASE WHEN pg_backend_pid() = ? THEN pg_backend_pid() END WHERE clock = ? AND id = ? RETURNING id`;
  try {
    const limit = leaseLimit(leaseMs);
    const [rows] = await connections.transaction([[sql, leaseMs, backend ?? 0, clock, id]], limit);
    const before = Atomics.load(validUntil, 0);
    const until = rows?.length ? BigInt(Math.floor(sent + leaseMs)) : ENDED;
    if (before !== ENDED && (until === ENDED || until > before))
      Atomics.compareExchange(validUntil, 0, before, until);
    return true;
  } catch {
    return false;
  }
}
