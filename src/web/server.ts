// HTTP: the health check, the metrics, the JSON and the page.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import type { ClockProcess } from '../clock/roles.js';
import { StatusQuery } from '../report/status-query.js';
import { SECOND } from '../time/units.js';
import { codeOf, messageOf, UsageError } from '../util/errors.js';
import { quote, redact } from '../util/text.js';
import { Access } from './access.js';
import { Control, type Controls, isControl } from './control.js';
import { Guesses } from './guesses.js';
import { plain, type Reply } from './reply.js';
import { type Route, routesOf } from './routes.js';

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

/** Node answers a request that is slower than this with 408. */
const TIMEOUTS = {
  headersTimeout: 5 * SECOND,
  requestTimeout: 5 * SECOND,
  connectionsCheckingInterval: SECOND,
};
const LONGEST_SILENCE = 60 * SECOND;
/** Leaves file descriptors for the store and for actions. */
const MOST_CONNECTIONS = 512;

/** Serves the clock's health, metrics, JSON and status page. Without `controls`, all of it is read-only. */
export async function serve(
  clock: ClockProcess,
  { host, port }: { host: string; port: number },
  controls?: Controls,
): Promise<{ url: string; close(): void }> {
  const { time, log } = clock;
  const server = createServer(TIMEOUTS).setTimeout(LONGEST_SILENCE);
  server.maxConnections = MOST_CONNECTIONS;
  const name = host.includes(':') ? `[${host}]` : host;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new UsageError(`Cannot serve on ${name}:${port}: ${adviceOn(error)}`, { cause: error });
  }
  const bound = server.address() as AddressInfo;
  const guesses = new Guesses(time, (address) =>
    log.write('warn', `Wrong passwords keep coming from ${address}, so its requests are slowed`, { address }),
  );
  const access = new Access(host, bound.address, process.env.CLOCKWORK_HTTP_PASSWORD, guesses);
  if (controls && !access.isGuarded) {
    server.close();
    throw new UsageError(
      `--http-control would let anyone who can reach ${name}:${port} run jobs. Set CLOCKWORK_HTTP_PASSWORD, or give --http a port alone for loopback.`,
    );
  }
  const statusQuery = new StatusQuery(clock);
  const site = { access, routes: routesOf(statusQuery), control: new Control(statusQuery, controls) };
  server.on('request', async (request, response) => send(response, await answer(request, site)));
  server.on('error', (error) => log.write('warn', `A request was lost: ${messageOf(error)}`));
  return {
    url: `http://${name}:${bound.port}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

interface Site {
  access: Access;
  routes: Map<string, Route>;
  control: Control;
}

async function answer(request: IncomingMessage, { access, routes, control }: Site): Promise<Reply> {
  const [, path = '', query = ''] = /^([^?]*)(.*)$/s.exec(request.url ?? '') ?? [];
  const refusal = await access.refuse(path, request);
  if (refusal) return refusal;
  if (isControl(path)) return control.answer(request, path, query);
  const route = routes.get(path);
  if (!route)
    return plain(404, `There is no ${quote(path)}. Try /, /healthz, /metrics, /api/status or /api/history.`);
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    return plain(405, `${path} is read-only. Use GET.`, { allow: 'GET, HEAD' });
  }
  try {
    return await route(new URLSearchParams(query));
  } catch (error) {
    if (error instanceof UsageError) return plain(400, error.message);
    return plain(503, redact(`Cannot read the store: ${messageOf(error)}`));
  }
}

function send(response: ServerResponse, { status, type, body, headers }: Reply): void {
  const length = body.reduce((sum, part) => sum + part.length, 0);
  response.writeHead(status, { ...HEADERS, ...headers, 'content-type': type, 'content-length': length });
  Readable.from(slowly(body)).pipe(response);
}

/** A socket on loopback takes megabytes without a pause, so the pauses are made here. */
async function* slowly(parts: Buffer[]): AsyncGenerator<Buffer> {
  for (const [index, part] of parts.entries()) {
    if (index % 16 === 15) await setImmediate();
    yield part;
  }
}

function adviceOn(error: unknown): string {
  switch (codeOf(error)) {
    case 'EADDRINUSE':
      return 'the port is in use. Stop what is listening there, or give --http another port.';
    case 'EACCES':
      return 'this user may not listen on that port. Give --http one above 1023.';
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return 'that is not an address of this machine. Give --http a port alone for loopback, or 0.0.0.0:port for every address.';
    default:
      return messageOf(error);
  }
}
