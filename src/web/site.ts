// Routes the page, its data and its actions, for a clock or an application. No request picks a file on disk.
import { extname } from 'node:path';
import { comingDay, LOT } from '../status/coming.js';
import type { StatusQuery } from '../status/status-query.js';
import { messageOf, UsageError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { quote, redact } from '../util/text.js';
import { history, status } from './api.js';
import { board, type Server } from './board.js';
import { Control, type Controls, isControl } from './control.js';
import { idsIn } from './filters.js';
import type { Incoming } from './incoming.js';
import { Line } from './line.js';
import { pageFiles } from './page-files.js';
import { erasurePlan, failuresPlan, movePlan } from './plans.js';
import { jsonOf, plain, type Reply } from './reply.js';
import { changesSchedule, isResource, lookUp, type ScheduleCalls } from './resources.js';

/** `controls` is given only if the requester may act. */
export type Route = (query: URLSearchParams, controls: Controls | undefined) => Reply | Promise<Reply>;

export interface SiteParts {
  query: StatusQuery;
  controls: Controls | undefined;
  schedules: ScheduleCalls;
  /** Describes the clock process that serves the page. Absent when an application serves it. */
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
    const files = new Map(pageFiles().map(([name, text]) => [name, fileReply(name, text)]));
    this.routes = new Map<string, Route>([
      ['/api/status', inLine((params) => status(query, params))],
      ['/api/history', inLine((params) => history(query, params, tz))],
      ['/internal/board', inLine((params, may) => board(query, params, may, server?.()))],
      ['/internal/failures', inLine(async (params, may) => jsonOf(await failuresPlan(query, params, may)))],
      ['/internal/move', inLine(async (params, may) => jsonOf(may ? await movePlan(params, may) : {}))],
      ['/internal/erasure', inLine(async (params) => jsonOf(await erasurePlan(query, idsIn(params))))],
      ['/internal/day', () => day(query)],
      // The page's URL may or may not end in a slash, so the page loads its first files with `?file=`.
      [
        '/',
        (params) => files.get(params.get('file') ?? 'index.html') ?? plain(404, 'There is no such file.'),
      ],
      ...Array.from(files, ([name, reply]): [string, Route] => [`/internal/${name}`, () => reply]),
    ]);
  }

  /** `readOnly` is the reply that refuses actions, or undefined if the requester may act. */
  async answer(request: Incoming, readOnly: Reply | undefined): Promise<Reply> {
    const { path, method, query } = request;
    if (isControl(path) || changesSchedule(request)) return readOnly ?? this.#control.answer(request);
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
      return await route(new URLSearchParams(query), readOnly ? undefined : this.#control.controls);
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

function fileReply(name: string, text: string): Reply {
  return { status: 200, type: `${TYPES[extname(name)]}; charset=utf-8`, body: [Buffer.from(text)] };
}
