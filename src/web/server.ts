// HTTP: the health check, the metrics, the JSON and the page.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { ClockProcess } from '../clock/roles.js';
import { Metrics } from '../metrics/metrics.js';
import { Survey } from '../metrics/survey.js';
import { shared } from '../status/bounds.js';
import { StatusQuery } from '../status/status-query.js';
import { SECOND } from '../time/units.js';
import { codeOf, messageOf, UsageError } from '../util/errors.js';
import { HOST } from '../util/process.js';
import { Access } from './access.js';
import type { Controls } from './control.js';
import { Guesses } from './guesses.js';
import { fromNode } from './incoming.js';
import { canTellUsers } from './peers.js';
import { plain, type Reply, send } from './reply.js';
import type { ScheduleCalls } from './resources.js';
import { Site } from './site.js';

/** Node answers a request that is slower than this with 408. */
const TIMEOUTS = {
  headersTimeout: 5 * SECOND,
  requestTimeout: 5 * SECOND,
  connectionsCheckingInterval: SECOND,
};
const LONGEST_SILENCE = 60 * SECOND;
/** Leaves file descriptors for the store and for actions. */
const MOST_CONNECTIONS = 512;
const READS_STORE = /^\/(api|internal\/(day|failures|schedule|run|clock|move|erasure))(\/|$)/;

/** Serves the clock's health, metrics, JSON and status page. Without `controls`, all of it is read-only. */
export async function serve(
  clock: ClockProcess,
  { host, port }: { host: string; port: number },
  schedules: ScheduleCalls,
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
  const access = new Access(
    host,
    bound.address,
    process.env.CLOCKWORK_HTTP_PASSWORD,
    guesses,
    canTellUsers(bound),
  );
  const obstacle = controls && access.obstacleToControl(`${name}:${port}`);
  if (obstacle) {
    server.close();
    throw new UsageError(obstacle);
  }
  const site = siteOf(clock, schedules, controls);
  const readOnly = controls
    ? undefined
    : plain(405, 'The clock is read-only over HTTP. Start it with --http-control.', { allow: '' });
  server.on('request', async (given, response) => {
    const request = fromNode(given);
    const waiting =
      !clock.store.isCurrent && READS_STORE.test(request.path)
        ? plain(503, 'This process is waiting to upgrade the store, and cannot use it yet. Its log says why.')
        : undefined;
    await send(
      response,
      (await access.refuse(request, given.socket)) ?? waiting ?? (await site.answer(request, readOnly)),
    );
  });
  server.on('error', (error) => log.write('warn', `A request was lost: ${messageOf(error)}`));
  return {
    url: `http://${name}:${bound.port}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

function siteOf(clock: ClockProcess, schedules: ScheduleCalls, controls: Controls | undefined): Site {
  const { config, log, health } = clock;
  const survey = new Survey(clock);
  const metrics = new Metrics(survey);
  const server = () => ({
    host: HOST,
    pid: process.pid,
    isWorker: clock.work !== undefined,
    isLeading: survey.isLeading,
    isWaiting: !clock.store.isCurrent,
    problem: health.problem?.text,
  });
  const site = new Site({ query: new StatusQuery(clock), controls, schedules, server, tz: config.tz, log });
  site.routes.set('/healthz', () => healthOf(clock));
  site.routes.set(
    '/metrics',
    shared(async () => ({ status: 200, ...(await metrics.scrape()) })),
  );
  return site;
}

/** Needs no password, so it omits the store's error text, which can name hosts and users. */
function healthOf({ health: { problem }, work, election, store }: ClockProcess): Reply {
  if (problem) return plain(503, problem.summary);
  if (!store.isCurrent) return plain(200, 'ok: waiting to upgrade the store');
  return plain(200, `ok: ${work ? 'working' : election.leader ? 'leading' : 'standing by'}`);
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
