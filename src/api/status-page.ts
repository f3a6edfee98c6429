import type { IncomingMessage, ServerResponse } from 'node:http';
import { Throttle } from '../clock/throttle.js';
import { readFunction } from '../define/options.js';
import { readOptions } from '../define/readers.js';
import { StatusQuery } from '../status/status-query.js';
import { messageOf, UsageError } from '../util/errors.js';
import { redact } from '../util/text.js';
import { systemTime } from '../util/time-source.js';
import { isControl } from '../web/control.js';
import { fromFetch, fromNode, type Incoming } from '../web/incoming.js';
import { plain, type Reply, responseOf, send } from '../web/reply.js';
import { isResource } from '../web/resources.js';
import { Site } from '../web/site.js';
import { controlsOf } from './asking/controls.js';
import type { Client } from './client.js';
import { partsOf } from './client-parts.js';

/** What a request may do: see the page, see it and use its controls, or nothing. */
export type Permission = 'view' | 'control' | false;

export interface StatusPageOptions<Asked = IncomingMessage | Request> {
  /** Called with each request. If it throws, or returns neither 'view' nor 'control', the page refuses. */
  authorize(request: Asked): Permission | Promise<Permission>;
}

/** A handler for Node's `http`, Express and Fastify. It answers every request that it is given, under any prefix. */
export interface StatusPage {
  (request: IncomingMessage, response: ServerResponse): Promise<void>;
  /** The handler for Next.js, Hono and other frameworks that use `Request` and `Response`. */
  fetch(request: Request): Promise<Response>;
}

/** The clock's status page, to be mounted in an application behind its own login. It needs no running clock. */
export function statusPage<Asked = IncomingMessage | Request>(
  client: Client,
  options: StatusPageOptions<Asked>,
): StatusPage {
  const parts = partsOf(client);
  if (!parts)
    throw new UsageError('statusPage takes a client. Write statusPage(await connect(store), { authorize }).');
  const { authorize } = readOptions(options ?? {}, { authorize: readFunction }, 'statusPage');
  if (!authorize)
    throw new UsageError(
      `statusPage shows errors and args, so it needs to know who may look. Pass { authorize }, a function of the request that gives 'view', 'control' or false.`,
      { field: 'authorize' },
    );
  const { store, name } = parts;
  const query = new StatusQuery({
    store,
    time: systemTime,
    throttle: new Throttle(systemTime),
    config: { name },
  });
  const site = new Site({ query, controls: controlsOf({ store }), schedules: client.schedules });
  let hasWarned = false;

  async function answer(given: unknown, request: Incoming): Promise<Reply> {
    let permission: unknown;
    try {
      permission = await options.authorize(given as Asked);
    } catch (error) {
      if (!hasWarned)
        process.emitWarning(
          redact(`authorize threw, so the status page refused a request: ${messageOf(error)}`),
        );
      hasWarned = true;
    }
    if (permission !== 'view' && permission !== 'control') return plain(403, 'You may not see this page.');
    const readOnly =
      permission === 'view' ? plain(403, 'You may see this page, but not act from it.') : undefined;
    const path = ownPart(request.path, site);
    // A monitor must not take the page for a sign of the clock's health.
    if (path === '/' && /\/(?:healthz|metrics)\/?$/.test(request.path))
      return plain(404, "Only the clock's own port has /healthz and /metrics. Start it with --http.");
    return site.answer({ ...request, path }, readOnly);
  }

  return Object.assign(
    async (request: IncomingMessage, response: ServerResponse) =>
      send(response, await answer(request, fromNode(request))),
    {
      fetch: async (request: Request) =>
        responseOf(await answer(request, fromFetch(request)), request.method),
    },
  );
}

/** The page is not told its prefix, so it knows a route by how the path ends. Any other path is the page itself. */
function ownPart(path: string, site: Site): string {
  // Some frameworks add a slash to every path.
  const segments = path.replace(/\/$/, '').split('/');
  const ends = [2, 3, 4].map((count) => `/${segments.slice(-count).join('/')}`);
  return ends.find((end) => site.routes.has(end) || isControl(end) || isResource(end)) ?? '/';
}
