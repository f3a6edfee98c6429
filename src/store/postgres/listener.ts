import type pg from 'pg';
import type { Connection } from './connect.js';

/** Listens to a channel on a connection that is open anyway. Polling finds what is missed between connections. */
export class Listener {
  readonly #hearers = new Set<(topic: string) => void>();
  readonly #tried = new WeakSet<Connection>();
  #current: Connection | undefined;

  constructor(readonly channel: string) {}

  get isListening(): boolean {
    return this.#current !== undefined;
  }

  add(heard: (topic: string) => void): () => void {
    this.#hearers.add(heard);
    return () => void this.#hearers.delete(heard);
  }

  wants(connection: Connection): boolean {
    return this.#hearers.size > 0 && !this.#current && !this.#tried.has(connection);
  }

  async attach(connection: Connection): Promise<void> {
    const client = connection.client as pg.Client & { processID?: number };
    this.#tried.add(connection);
    // A pooler gives a pid of its own making, and would lend the listening connection to others.
    const { rows } = await client.query(
      'SELECT pg_backend_pid() AS pid, pg_is_in_recovery()::text AS standby',
    );
    if (Number(rows[0].pid) !== client.processID || rows[0].standby === 'true' || this.#current) return;
    this.#current = connection;
    client.once('end', () => {
      this.#current = undefined;
    });
    client.on('notification', ({ payload = '' }) => {
      for (const heard of this.#hearers) heard(payload);
    });
    await client.query(`LISTEN ${this.channel}`);
  }
}
