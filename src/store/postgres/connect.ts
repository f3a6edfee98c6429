import type { ConnectionOptions } from 'node:tls';
import type pg from 'pg';
import { codeOf, messageOf } from '../../util/errors.js';
import { Client, DatabaseError } from './driver.js';
import type { Prepared } from './statements.js';
import { tlsAdvice, tlsOf, UNCHECKED } from './tls.js';
import { type PostgresUrl, Unfit } from './url.js';

const LEAST_VERSION = 12;
const BIGINT = 20;
export const TYPES = {
  getTypeParser: (type: number) => (type === BIGINT ? Number : String),
} as pg.CustomTypesConfig;
const NO_SUCH_DATABASE = '3D000';
const NOT_ALLOWED = '42501';
const GOODBYE_MS = 1000;

export interface Connection {
  readonly client: pg.Client;
  /** The server's major version. */
  readonly version: number;
  /** The connection is known to reach a primary with no pooler, which would lend its session to others. */
  isDirect?: boolean;
  /** Present once its session has the store's settings. */
  prepared?: Prepared;
}

/** The server is a standby, or has been told to take no writes. */
export class ReadOnly extends Error {
  constructor() {
    super('the server is read-only, as a standby is');
  }
}

/** Makes connections to whichever of a URL's hosts can be written to. */
export class Connector {
  /** The host to try first: the last that worked, or the one after a host that is being waited for. */
  #first = 0;

  constructor(readonly url: PostgresUrl) {}

  async connect(signal: AbortSignal): Promise<Connection> {
    const { servers } = this.url;
    const first = this.#first;
    const failures: unknown[] = [];
    for (let tried = 0; tried < servers.length && !signal.aborted; tried++) {
      const index = (first + tried) % servers.length;
      this.#first = index + 1;
      try {
        const connection = await this.#negotiate(servers[index] as string, signal);
        this.#first = index;
        return connection;
      } catch (error) {
        failures.push(this.#explained(error));
      }
    }
    signal.throwIfAborted();
    // A refusal by one host is not final if another host is merely unreachable.
    const isFinal = failures.length === 1 || failures.every((failure) => failure instanceof Unfit);
    throw isFinal ? failures[0] : new Error([...new Set(failures.map(messageOf))].join('; '));
  }

  /** If the URL says nothing of TLS, unverified TLS is used wherever the server accepts it, as in psql. */
  async #negotiate(server: string, signal: AbortSignal): Promise<Connection> {
    const asked = tlsOf(this.url);
    try {
      return await this.#open(server, asked ?? UNCHECKED, signal);
    } catch (error) {
      if (asked !== undefined || !isAgainstTls(error)) throw error;
      return this.#open(server, false, signal);
    }
  }

  async #open(server: string, tls: ConnectionOptions | false, signal: AbortSignal): Promise<Connection> {
    signal.throwIfAborted();
    const client = this.#client(server, tls);
    const reported = new Map<string, string>();
    client.connection.on('parameterStatus', (status) =>
      reported.set(status.parameterName, status.parameterValue),
    );
    // A connection that dies fails its query, if it has one.
    client.on('error', () => {});
    const abort = () => client.connection.stream.destroy();
    signal.addEventListener('abort', abort);
    try {
      await client.connect();
      const version = checkServer(reported);
      if (this.url.servers.length > 1) {
        const { rows } = await client.query('SHOW transaction_read_only');
        if (rows[0].transaction_read_only === 'on') throw new ReadOnly();
      }
      return { client, version };
    } catch (error) {
      hangUp(client);
      throw error;
    } finally {
      signal.removeEventListener('abort', abort);
    }
  }

  #client(connectionString: string, ssl: ConnectionOptions | false): pg.Client {
    const config = {
      connectionString,
      fallback_application_name: 'clockwork',
      enableChannelBinding: this.url.get('channel_binding') === 'require',
      types: TYPES,
    };
    try {
      const client = new Client({ ...config, ssl });
      // There is no TLS on a Unix socket, and psql does not ask for it there.
      return ssl && client.host.startsWith('/') ? new Client({ ...config, ssl: false }) : client;
    } catch (error) {
      throw new Unfit(`it cannot be read (${messageOf(error)}).`);
    }
  }

  /** Turns errors that need a person into `Unfit`. Any other error may clear by itself, and is unchanged. */
  #explained(error: unknown): unknown {
    const [code = '', message] = [codeOf(error), messageOf(error)];
    const advice = tlsAdvice(this.url, error);
    if (advice) return new Unfit(advice);
    if (code === NO_SUCH_DATABASE) return new Unfit(`${message}. Create it, or name another in the URL.`);
    if (code === NOT_ALLOWED)
      return new Unfit(`${message}. Have its owner GRANT CONNECT on it to this role.`);
    if (/client password must be a/.test(message)) {
      return new Unfit('the server asks for a password. Put it in the URL, or in PGPASSWORD.');
    }
    // Poolers use one error code for every refusal, so the message is matched instead.
    const byPooler =
      /authentication failed|no such (database|user)|user not found|unsupported startup parameter/i;
    return code.startsWith('28') || byPooler.test(message) ? new Unfit(message) : error;
  }
}

/** Says goodbye, and does not wait for the answer, which a silent server never sends. */
export function hangUp(client: pg.Client): void {
  client.end().catch(() => {});
  setTimeout(() => client.connection.stream.destroy(), GOODBYE_MS).unref();
}

/** Whether the server has no usable TLS, or no pg_hba rule for it. A failed login is not retried in clear. */
function isAgainstTls(error: unknown): boolean {
  return (error instanceof DatabaseError ? /pg_hba\.conf/ : /SSL|TLS/).test(messageOf(error));
}

/** Refuses an unsuitable server, and returns the major version of a suitable one. */
export function checkServer(reported: Map<string, string>): number {
  const version = reported.get('server_version') ?? '';
  const major = Number.parseInt(version, 10);
  if (major < LEAST_VERSION) {
    throw new Unfit(
      `it is PostgreSQL ${version}, and clockwork needs ${LEAST_VERSION} or later. Upgrade the server.`,
    );
  }
  const encoding = reported.get('server_encoding') ?? 'UTF8';
  if (encoding !== 'UTF8' && encoding !== 'SQL_ASCII') {
    throw new Unfit(
      `its encoding is ${encoding}, which cannot hold every error message. Use a UTF8 database.`,
    );
  }
  return major;
}
