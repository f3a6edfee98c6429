import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { codeOf } from '../../util/errors.js';
import { systemTime, within } from '../../util/time-source.js';
import { untraced } from '../../util/tracing.js';
import type { PgPool } from '../place.js';
import type { Row, Statement } from '../sql/database.js';
import { Connector, ReadOnly, TYPES } from './connect.js';
import { USUAL_TYPES } from './driver.js';
import { Listener } from './listener.js';
import type { Lender } from './own-pool.js';
import { lenderOf } from './own-pool.js';
import { Pool } from './pool.js';
import { LIMIT, openingFor, SCHEMA } from './settings.js';
import { bind, Prepared } from './statements.js';
import { CONNECT_SECONDS, PostgresUrl } from './url.js';

const READ_ONLY = '25006';
const TOO_MANY_CONNECTIONS = '53300';
const IDLE_TOO_LONG = '57P05';
const HELD_TOO_LONG = '25P03';
const PROTOCOL_VIOLATION = '08P01';
/** The server undoes a transaction whose commit has not come this many ms after its statements. */
const LONGEST_HOLD = 2000;
/** Errors of the data, of the statement, or of a row that is locked. After any other, the connection itself is in doubt. */
const HARMLESS = /^(22|23|42|55P03)/;

/**
 * Runs transactions on PostgreSQL. Each goes as a single message, which the server runs only once it has
 * all of it and commits by itself. So a frozen client holds no lock, and nothing stays on a connection
 * that goes through a pooler, which suits PgBouncer. Only `held` sends its commit separately.
 */
export class Connections {
  /** The server's pid, as it was reported to the connection that was used last. */
  backend: number | undefined;
  readonly url: string;
  /** The listener stays connected only while transactions keep coming. */
  readonly listener = new Listener(SCHEMA);
  readonly #pool: Lender;
  readonly #connectLimit: number;
  /** A process that has written must read what it wrote, which a standby may not have yet. */
  #hasWritten = false;
  #canHold = true;
  #isClosed = false;

  constructor(source: string | PgPool) {
    const parsed = typeof source === 'string' ? new PostgresUrl(source) : undefined;
    this.url = parsed ? (source as string) : 'in the pg.Pool';
    this.#pool = parsed ? new Pool(new Connector(parsed)) : lenderOf(source as PgPool);
    this.#connectLimit = parsed?.connectLimit ?? CONNECT_SECONDS * 1000;
  }

  /** Whether the server's limit on connections has left this process without one. */
  get isCrowdedOut(): boolean {
    return codeOf(this.#pool.failure) === TOO_MANY_CONNECTIONS;
  }

  /**
   * Gives each statement's rows. Whatever the server and the network do, it waits at most `patience` ms for a
   * connection, and then `limit` ms for the answer.
   */
  transaction(statements: Statement[], limit: number, patience = this.#connectLimit): Promise<Row[][]> {
    const once = () => untraced(() => this.#once(statements, limit, patience));
    return once().catch((error: unknown) => {
      // Neither error has changed anything, and a new connection may reach another server.
      if (!(error instanceof ReadOnly || codeOf(error) === IDLE_TOO_LONG)) throw error;
      return once();
    });
  }

  /** Runs the statements now, and commits at `moment`. If that surely failed, it redoes them at `moment`. */
  async held(statements: Statement[], limit: number, moment: Promise<void>): Promise<Row[][]> {
    let isCommitSent = false;
    const commit = async (client: pg.Client) => {
      await new Promise((resolve, reject) => {
        client.once('error', reject);
        void moment.then(() => resolve(client.off('error', reject)));
      });
      if (this.#isClosed) throw new Error('the store is closed');
      isCommitSent = true;
      await answerTo(LIMIT, client.query('COMMIT'));
    };
    try {
      if (this.#canHold)
        return await untraced(() => this.#once(statements, limit, this.#connectLimit, commit));
    } catch (error) {
      if (HARMLESS.test(codeOf(error) ?? '') || (isCommitSent && codeOf(error) !== HELD_TOO_LONG))
        throw error;
      // A pooler in statement mode cannot keep a transaction open.
      if (codeOf(error) === PROTOCOL_VIOLATION) this.#canHold = false;
    }
    await moment;
    return this.transaction(statements, limit);
  }

  /** Runs one query for another library, with node-postgres's usual types and our connection and time limits. */
  async query(text: string, values: unknown[] | undefined, limit = LIMIT): Promise<pg.QueryResult> {
    const connection = await untraced(() => this.#pool.borrow(this.#connectLimit));
    try {
      const result = await answerTo(
        limit,
        untraced(() => connection.client.query({ text, values, types: USUAL_TYPES })),
      );
      this.#pool.giveBack(connection);
      return result;
    } catch (error) {
      if (!HARMLESS.test(codeOf(error) ?? '')) this.#pool.discardIdle();
      // The text may have left a transaction open.
      this.#pool.discard(connection);
      throw codeOf(error) === READ_ONLY ? new ReadOnly() : error;
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#pool.close();
  }

  async #once(
    statements: Statement[],
    limit: number,
    patience: number,
    commit?: (client: pg.Client) => Promise<void>,
  ): Promise<Row[][]> {
    const connection = await this.#pool.borrow(patience);
    const { processID } = connection.client as { processID?: number };
    this.backend = processID;
    try {
      if (this.listener.wants(connection)) await answerTo(limit, this.listener.attach(connection));
      const opening = commit
        ? ['BEGIN', `SET LOCAL idle_in_transaction_session_timeout = ${LONGEST_HOLD}`]
        : [];
      const keeps = this.#pool instanceof Pool && connection.isDirect === true;
      const { before = [], body = statements.map(bind) } = connection.prepared?.write(statements) ?? {};
      const settings = [...opening, ...before, ...openingFor(connection, limit, keeps)];
      const began = performance.now();
      const text = [...settings, ...body].join(';\n');
      const answer = await answerTo(limit, connection.client.query({ text, rowMode: 'array', types: TYPES }));
      connection.prepared?.took(performance.now() - began);
      const results = ([answer].flat() as pg.QueryArrayResult[])
        .slice(settings.length - 1)
        .filter(({ command }) => command !== 'PREPARE');
      const [readOnly, backend] = results[0]?.rows[0] ?? [];
      if (this.#hasWritten && readOnly === 'on') throw new ReadOnly();
      await commit?.(connection.client);
      if (keeps) connection.prepared ??= new Prepared();
      // A pooler gives a pid of its own making.
      connection.isDirect ||= readOnly === 'off' && Number(backend) === processID;
      this.#hasWritten ||= results.some(({ command }) => command === 'INSERT' || command === 'UPDATE');
      this.#pool.giveBack(connection);
      return results.slice(1).map(({ rows }) => rows);
    } catch (error) {
      const isHarmless = HARMLESS.test(codeOf(error) ?? '');
      // Whatever broke this connection has likely broken the idle ones too.
      if (!isHarmless) this.#pool.discardIdle();
      if (isHarmless && !commit) this.#pool.giveBack(connection);
      else this.#pool.discard(connection);
      throw codeOf(error) === READ_ONLY ? new ReadOnly() : error;
    }
  }
}

function answerTo<T>(limit: number, query: Promise<T>): Promise<T> {
  return within(systemTime, limit, query, async () => {
    // After a blocked event loop the answer may be there already, waiting to be read.
    await sleep(50);
    throw new Error(`PostgreSQL did not answer within ${Math.round(limit)} ms`);
  });
}

/** The time limit of a lease query. A renewal that is lost on a silent connection leaves time for another. */
export function leaseLimit(leaseMs: number): number {
  return Math.min(LIMIT, Math.max(1000, leaseMs / 4));
}
