import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import { isLoopback } from '../util/net/loopback.js';
import { quote } from '../util/text.js';
import type { Guesses } from './guesses.js';
import type { Incoming } from './incoming.js';
import { isFromOwnUser } from './peers.js';
import { plain, type Reply } from './reply.js';

/** Decides which requests the clock's HTTP server may answer. */
export class Access {
  readonly #loopback: boolean;
  readonly #name: string;
  readonly #password: Buffer | undefined;

  /** `name` is the host as the user gave it, and `address` is the address that it resolved to. */
  constructor(
    name: string,
    address: string,
    password: string | undefined,
    readonly guesses: Guesses,
    /** Whether the system can say which of its users is connecting. */
    readonly tellsUsers: boolean,
  ) {
    this.#loopback = isLoopback(address);
    this.#name = name.toLowerCase();
    this.#password = password ? digest(password) : undefined;
  }

  /** Why control cannot be allowed at `place`. Control needs a password, or loopback with known users. */
  obstacleToControl(place: string): string | undefined {
    if (this.#password || (this.#loopback && this.tellsUsers)) return undefined;
    return this.#loopback
      ? '--http-control would let any user of this machine run jobs, since this system cannot say who is connecting. Set CLOCKWORK_HTTP_PASSWORD.'
      : `--http-control would let anyone who can reach ${place} run jobs. Set CLOCKWORK_HTTP_PASSWORD, or give --http a port alone for loopback.`;
  }

  /** The reply that refuses a request, or undefined if the request is allowed. */
  async refuse(request: Incoming, socket: Socket): Promise<Reply | undefined> {
    const { path } = request;
    const { host = 'localhost' } = request.headers;
    // Stops DNS rebinding: a web page can point its own name at 127.0.0.1, but that name shows in Host.
    if (this.#loopback && !this.#isOwn(host)) {
      return plain(
        403,
        `The host ${quote(host)} is not this one. Ask for localhost, or have your proxy do so.`,
      );
    }
    if (path === '/healthz') return undefined;
    if (this.#password) return this.#checkPassword(request, this.#password);
    if (path === '/metrics') return undefined;
    const only = 'only /healthz and /metrics. Set CLOCKWORK_HTTP_PASSWORD for the rest.';
    if (!this.#loopback) return plain(403, `This address is not loopback, so it serves ${only}`);
    if (!this.tellsUsers || (await isFromOwnUser(socket))) return undefined;
    return plain(401, `The clock runs as another user, so it serves you ${only}`);
  }

  async #checkPassword(request: Incoming, wanted: Buffer): Promise<Reply | undefined> {
    const { password } = credentialsOf(request.headers);
    const given = digest(password);
    // A browser first asks with no password, which does not count as a guess.
    const verdict =
      password &&
      (await this.guesses.judge(request.address, given.toString('hex'), timingSafeEqual(given, wanted)));
    if (verdict === 'right') return undefined;
    if (verdict === 'crowded')
      return plain(429, 'Too many wrong passwords have come from this address. Try again.', {
        'retry-after': '5',
      });
    return plain(401, 'Give the password in CLOCKWORK_HTTP_PASSWORD, with any user name.', {
      'www-authenticate': 'Basic realm="clockwork", charset="UTF-8"',
    });
  }

  #isOwn(host: string): boolean {
    // Any port will do, since a tunnel changes it.
    const name = host
      .toLowerCase()
      .replace(/:\d*$/, '')
      .replace(/^\[(.*)\]$/, '$1');
    return name === this.#name || /(?:^|\.)localhost$/.test(name) || isLoopback(name);
  }
}

/** Detects a cross-site request by headers that no page can set. Clients other than browsers pass. */
export function isFromAnotherSite(headers: IncomingHttpHeaders): boolean {
  const { origin, host, 'sec-fetch-site': site, 'x-forwarded-host': proxied } = headers;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  if (origin === undefined) return false;
  const from = /^https?:\/\/(.+)$/i.exec(origin)?.[1]?.toLowerCase();
  return from === undefined || ![host, proxied].some((own) => own?.toString().toLowerCase() === from);
}

/** Where a request came from, for the log. Only `address` is trustworthy; the sender supplies the rest. */
export function senderOf(request: Incoming) {
  const { address } = request;
  const user = credentialsOf(request.headers).user.slice(0, 80) || undefined;
  const forwardedFor = request.headers['x-forwarded-for']?.toString().slice(-80);
  const words = [
    `from ${address}`,
    forwardedFor && `for ${quote(forwardedFor)}`,
    user && `as ${quote(user)}`,
  ];
  return { address, user, forwardedFor, words: words.filter(Boolean).join(' ') };
}

function credentialsOf({ authorization = '' }: IncomingHttpHeaders): { user: string; password: string } {
  const pair = Buffer.from(/^basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64').toString();
  const [, user = '', password = ''] = /^([^:]*):(.*)$/s.exec(pair) ?? [];
  return { user, password };
}

/** Digests are all one length, so comparing them gives away neither the password nor its length. */
function digest(text: string): Buffer {
  return hash('sha256', text, 'buffer');
}
