// Reads a URL as providers hand it out. Hosts and TLS are decided here, and the rest is left to node-postgres.
import { quote, redact } from '../../util/text.js';

const PARTS = /^([a-z]+:\/\/)(?:([^/?#]*)@)?([^/?#]*)([^?#]*)(?:\?([^#]*))?(.*)$/is;
const HOST = /^(?:\[[\da-f:.]+\]|[^:[\]]*)(?::(\d*))?$/i;
const TLS = ['ssl', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'sslpassword', 'uselibpqcompat'];
export const CONNECT_SECONDS = 10;

/** The URL or its server is unusable until somebody changes it. */
export class Unfit extends Error {}

export class Unreadable extends Unfit {}

/** A `postgres://` URL. */
export class PostgresUrl {
  /** A URL for each host, which says nothing of TLS. */
  readonly servers: string[];
  /** How long connecting may take, in ms. */
  readonly connectLimit: number;
  readonly #base: string;
  readonly #pairs: string[];

  constructor(text: string) {
    const [, scheme, login, authority = '', path = '', query = '', rest = ''] = PARTS.exec(text.trim()) ?? [];
    const hosts = authority.split(',');
    const start = `${scheme}${login === undefined ? '' : `${login}@`}`;
    this.#base = `${start}${authority}${path}`;
    this.#pairs = query.split('&').filter(Boolean);
    const strayAt = `${path}${rest}`.includes('@') || this.#pairs.some((pair) => nameOf(pair).includes('@'));
    if ((strayAt && login === undefined && authority.includes(':')) || !hosts.every(isHost)) {
      throw new Unreadable(
        'it cannot be read. Write it like "postgres://user:password@host:5432/database", ' +
          'with each / ? and # of the password as %2F %3F and %23.',
      );
    }

    const listed = (this.get('host') ?? '').split(',');
    const ports = (this.get('port') ?? '').split(',');
    const kept = this.#without(listed.length > 1 ? [...TLS, 'host', 'port'] : TLS);
    const urlOf = (host: string, ...more: string[]) =>
      `${start}${host}${path || '/'}?${[...kept, ...more].join('&')}`;
    this.servers =
      listed.length > 1
        ? listed.map((host, index) =>
            urlOf(hosts[0] as string, `host=${encodeURIComponent(host)}`, `port=${ports[index] ?? ports[0]}`),
          )
        : hosts.map((host) => urlOf(host));

    const wanted = this.get('target_session_attrs');
    if (this.servers.length > 1 && (wanted === 'standby' || wanted === 'read-only')) {
      const url = this.with({ target_session_attrs: 'read-write' });
      throw new Unfit(`it asks for a ${wanted} server, and a clock has to write. Write ${url}`);
    }
    const seconds = this.get('connect_timeout') ?? process.env.PGCONNECT_TIMEOUT ?? '';
    if (!/^\s*-?\d*\s*$/.test(seconds)) {
      const url = this.with({ connect_timeout: '30' });
      throw new Unfit(`connect_timeout ${quote(seconds)} is not a number of seconds. Write ${url}`);
    }
    // To psql, 0 is for ever. A clock that waited for ever would never try again.
    this.connectLimit = 1000 * (Number(seconds) > 0 ? Math.min(Number(seconds), 3600) : CONNECT_SECONDS);
  }

  /** A parameter's value. If the parameter is repeated, the last value counts. */
  get(name: string): string | undefined {
    return new URLSearchParams(this.#pairs.join('&')).getAll(name).at(-1) || undefined;
  }

  /** The URL to write, for a message: with these parameters set, or left out, and its password hidden. */
  with(changes: Record<string, string | undefined>): string {
    const added = Object.entries(changes).flatMap(([name, value]) => (value ? `${name}=${value}` : []));
    const query = [...this.#without(Object.keys(changes)), ...added].join('&');
    return redact(query ? `${this.#base}?${query}` : this.#base);
  }

  #without(names: string[]): string[] {
    return this.#pairs.filter((pair) => !names.includes(nameOf(pair)));
  }
}

function nameOf(pair: string): string {
  return pair.split('=', 1)[0] as string;
}

function isHost(text: string): boolean {
  const match = HOST.exec(text);
  return match !== null && Number(match[1] ?? 0) < 2 ** 16;
}
