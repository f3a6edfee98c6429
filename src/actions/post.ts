import { webUrl } from '../define/destinations.js';
import type { Action } from '../define/public-types.js';
import { readOptions } from '../define/readers.js';
import { NoRetry, RetryAfter } from '../define/retries.js';
import { RunContext } from '../run/run-context.js';
import { MINUTE } from '../time/units.js';
import { messageOf, UsageError } from '../util/errors.js';
import type { Undelivered } from '../util/net/post.js';
import { quote } from '../util/text.js';
import { systemTime } from '../util/time-source.js';
import { messageFor } from './queues/message.js';

/** The time limit of a run with no `timeout`, so that a silent server cannot block the job for ever. */
const PATIENCE = 5 * MINUTE;

export interface PostOptions {
  /** Headers to send as well, such as `authorization`. */
  headers?: Record<string, string>;
}

/**
 * An action that sends `{ job, runId, due, args }` to a URL as JSON, with the run's id as `Idempotency-Key`.
 * Any status but 2xx fails the attempt. A retry waits as long as `Retry-After` says. A 3xx is not retried,
 * nor is a 4xx other than 408 and 429.
 *
 * @example cron('0 3 * * *', 'crm.sync', { retries: 3 }, post('https://app.example.com/tasks/sync'))
 */
export function post(url: string | URL | undefined, options: PostOptions = {}): Action {
  const advice = url ? 'Write it like "https://app.example.com/tasks".' : 'Is a variable not set?';
  const target = webUrl(String(url).trim(), 'The URL of post()', advice);
  const { headers: own = {} } = readOptions(options, { headers: readHeaders }, 'post');
  const secrets = Object.values(own).map((value) => value.slice(value.lastIndexOf(' ') + 1));
  return async (job, run) => {
    const sender = await import('../util/net/post.js');
    // A header takes only ASCII, and the id has the job's name in it.
    const key = run.id.replace(/[^!-~]|%/gu, encodeURIComponent);
    const headers = { 'content-type': 'application/json', 'idempotency-key': key, ...own };
    const message = { url: target, headers, secrets, body: JSON.stringify(messageFor(job, run)) };
    try {
      await (RunContext.supervisorOf(run)?.run.source.rules.timeout
        ? sender.post(message, run.signal)
        : sender.inTime(systemTime, PATIENCE, (late) =>
            sender.post(message, AbortSignal.any([run.signal, late])),
          ));
    } catch (error) {
      run.signal.throwIfAborted();
      const { refused, retryAfter } = (error as Undelivered).advice ?? {};
      const words = `The POST to ${target.host} failed: ${messageOf(error)}`;
      if (refused) throw new NoRetry(words);
      throw retryAfter
        ? Object.assign(new RetryAfter(`${retryAfter}ms`), { message: words })
        : new Error(words);
    }
  };
}

/** Checks the headers. No error shows a header's value, since it may be a secret. */
function readHeaders(given: unknown): Record<string, string> {
  if (Object.prototype.toString.call(given) !== '[object Object]')
    throw new UsageError(`headers must map names to text, like { authorization: 'Bearer …' }.`);
  const entries = Object.entries(given as object).map(([name, value]) => {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw new UsageError(`${quote(name)} cannot name a header.`);
    if (typeof value === 'string' && /^[\t -~]*$/.test(value)) return [name.toLowerCase(), value.trim()];
    const hint = value === undefined ? ' Is a variable not set?' : '';
    throw new UsageError(`The header ${quote(name)} must be one line of ASCII text.${hint}`);
  });
  return Object.fromEntries(entries);
}
