import { extname } from 'node:path';
import type { ClockProcess } from '../clock/roles.js';
import { shared } from '../report/bounds.js';
import { comingDay } from '../report/coming.js';
import { Metrics } from '../report/metrics/metrics.js';
import type { StatusQuery } from '../report/status-query.js';
import { history, status } from './api.js';
import { board } from './board.js';
import { pageFiles } from './page-files.js';
import { jsonOf, plain, type Reply } from './reply.js';

export type Route = (query: URLSearchParams) => Reply | Promise<Reply>;

const TYPES: Record<string, string> = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript' };
const MOST_WAITING = 32;

/** Every path that only reads. Nothing in a request ever names a file. */
export function routesOf(statusQuery: StatusQuery): Map<string, Route> {
  const metrics = new Metrics(statusQuery);
  return new Map<string, Route>([
    ['/healthz', () => health(statusQuery.clock)],
    ['/metrics', shared(async () => ({ status: 200, ...(await metrics.scrape()) }))],
    ['/api/status', shared(() => status(statusQuery))],
    ['/api/history', inLine((query) => history(statusQuery, query))],
    ['/internal/board', inLine((query) => board(statusQuery, query))],
    ['/internal/day', shared(async () => jsonOf(await comingDay(statusQuery)))],
    ...pageFiles().map(pageFile),
  ]);
}

/** Anyone may ask, so the store's own words, which can name hosts and users, are left out. */
function health({ health: { problem }, work, election }: ClockProcess): Reply {
  if (problem) return plain(503, problem.summary);
  return plain(200, `ok: ${work ? 'working' : election.leader ? 'leading' : 'standing by'}`);
}

function pageFile([name, text]: [string, string]): [string, Route] {
  const type = `${TYPES[extname(name)]}; charset=utf-8`;
  const reply = { status: 200, type, body: [Buffer.from(text)] };
  return [name === 'index.html' ? '/' : `/internal/${name}`, () => reply];
}

/** Serves one request at a time, so that readers never take all of the store's connections from the clock. */
function inLine(route: Route): Route {
  let line: Promise<unknown> = Promise.resolve();
  let waiting = 0;
  return (query) => {
    if (waiting >= MOST_WAITING)
      return plain(429, 'Too many requests are waiting. Try again.', { 'retry-after': '1' });
    waiting++;
    const reply = line.then(() => route(query)).finally(() => waiting--);
    line = reply.catch(() => {});
    return reply;
  };
}
