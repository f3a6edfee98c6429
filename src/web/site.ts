// The page, its data and its actions, whether a clock serves them or an application does. Nothing in a request ever names a file.
import { extname } from 'node:path';
import { comingDay, LOT } from '../status/coming.js';
import type { StatusQuery } from '../status/status-query.js';
import { messageOf, UsageError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { quote, redact } from '../util/text.js';
import { history, status } from './api.js';
import { board, type Server } from './board.js';
import { Control, type Controls, isControl } from './control.js';
import { failureCount } from './filters.js';
import type { Incoming } from './incoming.js';
import { Line } from './line.js';
import { pageFiles } from './page-files.js';
import { jsonOf, plain, type Reply } from './reply.js';
import { changesSchedule, isResource, lookUp, type ScheduleCalls } from './resources.js';

/** What the one who asks may do, and how they got here. */
export interface Visit {
  /** Why they may not act, unless they may. */
  readOnly: Reply | undefined;
  /** What leads from the page's own address to the site's root, where that address does not end in a slash. */
  base?: string;
}

export type Route = (query: URLSearchParams, visit: Visit) => Reply | Promise<Reply>;

export interface SiteParts {
  query: StatusQuery;
  controls: Controls | undefined;
  schedules: ScheduleCalls;
  /** The process of the clock that serves it, if one does. */
  server?: () => Server;
  /** The zone in which a time in a query is read. */
  tz?: string | undefined;
  log?: Log;
}

const TYPES: Record<string, string> = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript' };

export class Site {
  /** Every path that only reads. */
  readonly routes: Map<string, Route>;
  readonly #control: Control;
  readonly #lookUp: (request: Incoming) => Promise<Reply>;

  constructor({ query, controls, schedules, server, tz, log }: SiteParts) {
    const inLine = (route: Route): Route => {
      const line = new Line();
      return (...given) => line.serve(() => route(...given));
    };
    this.#control = new Control(query, controls, schedules, log);
    const lookUps = new Line();
    this.#lookUp = (request) => lookUps.serve(() => lookUp(request, query.store, schedules));
    this.routes = new Map<string, Route>([
      ['/api/status', inLine((params) => status(query, params))],
      ['/api/history', inLine((params) => history(query, params, tz))],
      ['/internal/board', inLine((params, { readOnly }) => board(query, params, !readOnly, server?.()))],
      ['/internal/failures', inLine(async (params) => jsonOf(await failureCount(query, params)))],
      ['/internal/day', () => day(query)],
      ...pageFiles().map(pageFile),
    ]);
  }

  async answer(request: Incoming, visit: Visit): Promise<Reply> {
    const { path, method, query } = request;
    if (isControl(path) || changesSchedule(request)) return visit.readOnly ?? this.#control.answer(request);
    if (isResource(path)) return this.#lookUp(request);
    const route = this.routes.get(path);
    if (!route)
      return plain(
        404,
        `There is no ${quote(path)}. Try /, /healthz, /metrics, /api/status or /api/history.`,
      );
    if (method !== 'GET' && method !== 'HEAD')
      return plain(405, `${path} is read-only. Use GET.`, { allow: 'GET, HEAD' });
    try {
      return await route(new URLSearchParams(query), visit);
    } catch (error) {
      if (error instanceof UsageError) return plain(400, error.message);
      return plain(503, redact(`Cannot read the store: ${messageOf(error)}`));
    }
  }
}

async function day(query: StatusQuery): Promise<Reply> {
  const { value, isPartial } = await query.gradually('day', async function* () {
    const first = await comingDay(query, LOT);
    if (!first.isCut) return first;
    yield first;
    return comingDay(query);
  });
  return jsonOf({ ...value, isPartial });
}

function pageFile([name, text]: [string, string]): [string, Route] {
  const reply = (body: string) => ({
    status: 200,
    type: `${TYPES[extname(name)]}; charset=utf-8`,
    body: [Buffer.from(body)],
  });
  if (name !== 'index.html') return [`/internal/${name}`, () => reply(text)];
  return ['/', (_, { base = '' }) => reply(text.replace(/(?<==")(?=(?:internal|api)\/)/g, () => base))];
}
