import type { Socket } from 'node:net';
import { type Connection, type Connector, hangUp } from './connect.js';

const MOST = 5;
/** Another connection is opened only for a wait this long, since a rented database allows few. */
const GROW_AFTER = 50;
/** A connection that is not made by now may be lost in the network, so a new try is started beside it. */
const TRY_AGAIN_AFTER = 2500;
const KEEP_SPARE = 5000;
const KEEP_LAST = 60_000;

interface Waiter {
  resolve(connection: Connection): void;
  reject(error: unknown): void;
}

/**
 * Lends connections. Unlike in node-postgres's pool, a borrower waits for whichever is free first, and not for one try
 * at connecting. So a slow try is not wasted, a lost one holds nobody up, and a server's limit only makes a queue.
 */
export class Pool {
  /** The latest failure to connect. It is cleared when a connection is made. */
  failure: unknown;
  readonly #open = new Set<Connection>();
  /** The most recently used is last, and is lent first, so that spare ones grow old. */
  readonly #idle = new Map<Connection, NodeJS.Timeout>();
  readonly #waiters = new Set<Waiter>();
  readonly #tries = new Set<AbortController>();
  #nextTry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(readonly connector: Connector) {}

  /** Rejects after `patience` ms, though connecting goes on for the next borrower. */
  borrow(patience: number): Promise<Connection> {
    if (this.#closed) return Promise.reject(new Error('the store is closed'));
    const free = [...this.#idle.keys()].at(-1);
    if (free) {
      this.#wake(free);
      return Promise.resolve(free);
    }
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Connection>((resolve, reject) => {
      const waiter = { resolve, reject };
      timer = setTimeout(() => {
        this.#waiters.delete(waiter);
        reject(new Error(`PostgreSQL gave no connection within ${Math.round(patience)} ms`));
      }, patience);
      this.#waiters.add(waiter);
      this.#grow();
    }).finally(() => clearTimeout(timer));
  }

  giveBack(connection: Connection): void {
    const [waiter] = this.#waiters;
    if (this.#closed || !this.#open.has(connection)) this.discard(connection);
    else if (waiter) {
      this.#waiters.delete(waiter);
      waiter.resolve(connection);
    } else {
      const keep = this.#open.size > 1 ? KEEP_SPARE : KEEP_LAST;
      this.#idle.set(connection, setTimeout(() => this.discard(connection), keep).unref());
    }
  }

  discard(connection: Connection): void {
    this.#wake(connection);
    if (this.#open.delete(connection)) hangUp(connection.client);
    this.#grow();
  }

  discardIdle(): void {
    for (const connection of this.#idle.keys()) this.discard(connection);
  }

  /** Transactions that are under way may finish. */
  close(): void {
    this.#closed = true;
    this.#fail(new Error('the store is closed'));
    this.#stopTrying();
    this.discardIdle();
  }

  #wake(connection: Connection): void {
    clearTimeout(this.#idle.get(connection));
    this.#idle.delete(connection);
  }

  #grow(): void {
    if (this.#waiters.size === 0) return;
    if (this.#open.size === 0 && this.#tries.size === 0) void this.#try();
    else this.#nextTry ??= this.#tryIn(this.#tries.size > 0 ? TRY_AGAIN_AFTER : GROW_AFTER);
  }

  #tryIn(ms: number): NodeJS.Timeout {
    const [waiter] = this.#waiters;
    return setTimeout(() => {
      this.#nextTry = undefined;
      // A queue that has moved meanwhile needs no more connections.
      const stalled = this.#open.size === 0 ? this.#waiters.size > 0 : waiter && this.#waiters.has(waiter);
      if (stalled && this.#open.size < MOST) void this.#try();
      else if (this.#waiters.size > 0) this.#nextTry = this.#tryIn(GROW_AFTER);
    }, ms).unref();
  }

  async #try(): Promise<void> {
    const { connectLimit } = this.connector.url;
    const attempt = new AbortController();
    const timer = setTimeout(() => attempt.abort(), connectLimit).unref();
    this.#tries.add(attempt);
    clearTimeout(this.#nextTry);
    this.#nextTry = this.#tryIn(TRY_AGAIN_AFTER);
    try {
      const connection = await this.connector.connect(attempt.signal);
      this.#stopTrying();
      this.failure = undefined;
      this.#open.add(connection);
      // A borrower's own timer keeps the process alive, and an idle connection must not.
      (connection.client.connection.stream as Socket).unref();
      connection.client.on('error', () => this.discard(connection));
      this.giveBack(connection);
    } catch (error) {
      // With a connection open or on its way, this may only be the server's limit.
      if (!attempt.signal.aborted && this.#open.size === 0 && this.#tries.size === 1) this.#fail(error);
    }
    clearTimeout(timer);
    this.#tries.delete(attempt);
    this.#grow();
  }

  #stopTrying(): void {
    for (const attempt of this.#tries) attempt.abort();
    this.#tries.clear();
    clearTimeout(this.#nextTry);
    this.#nextTry = undefined;
  }

  #fail(error: unknown): void {
    this.failure = error;
    for (const waiter of this.#waiters) waiter.reject(error);
    this.#waiters.clear();
  }
}
