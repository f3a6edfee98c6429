// What each kind of monitor is told of an attempt, as its own API has it.
import { hash } from 'node:crypto';
import type { Monitor } from '../../define/destinations.js';
import type { Post } from '../../util/net/post.js';

/** News of an attempt. `retry` means that the attempt failed and the run will be tried again. */
export interface News {
  signal: 'start' | 'success' | 'retry' | 'failure';
  runId: string;
  attempt: number;
  error?: string | undefined;
  output?: string | undefined;
}

/** Cronitor takes 2,000 characters, and a server may take only 8 KB of URL. */
const LONGEST_IN_QUERY = 500;

/** Each monitor's request for some news, or undefined where the monitor has no such signal. */
export const REQUESTS: Record<Monitor, (news: News, url: URL) => Post | undefined> = {
  healthchecks(news, url) {
    url.search += `${url.search ? '&' : ''}rid=${uuidOf(news.runId)}`;
    const path = { start: '/start', success: '', retry: '/log', failure: '/fail' }[news.signal];
    // Healthchecks always answers 200 to a URL with a UUID, so the real status is in the body.
    const statusIn = (reply: string) => ({ 'OK (not found)': 404, 'OK (rate limited)': 429 })[reply.trim()];
    return { ...withText(news, url, path), statusIn };
  },

  betterstack(news, url) {
    const path = { start: undefined, success: '', retry: undefined, failure: '/fail' }[news.signal];
    return path === undefined ? undefined : withText(news, url, path);
  },

  // Uses GET, which is all that Uptime Kuma's older releases take.
  kuma({ signal, error }, url) {
    if (signal === 'success') return withQuery(url, { status: 'up' });
    return signal === 'failure' ? withQuery(url, { status: 'down', msg: error }) : undefined;
  },

  // Cronitor sees all the attempts of a run as one run.
  cronitor({ signal, runId, attempt, error }, url) {
    const state = { start: attempt === 1 && 'run', success: 'complete', retry: false, failure: 'fail' }[
      signal
    ];
    return typeof state === 'string'
      ? withQuery(url, { state, series: uuidOf(runId), message: error })
      : undefined;
  },
};

function withText({ error, output }: News, url: URL, path: string): Post {
  if (path) url.pathname = url.pathname.replace(/\/$/, '') + path;
  const body = [error, output].filter(Boolean).join('\n');
  return { url, headers: { 'content-type': 'text/plain; charset=utf-8' }, body };
}

function withQuery(url: URL, query: Record<string, string | undefined>): Post {
  for (const [name, value] of Object.entries(query))
    if (value !== undefined) url.searchParams.set(name, value.slice(0, LONGEST_IN_QUERY));
  return { url };
}

/** A UUID for the run, by which a monitor pairs a start with its end when runs overlap. */
function uuidOf(runId: string): string {
  return hash('sha256', runId).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5');
}
