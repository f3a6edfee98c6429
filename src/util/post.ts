// An HTTP POST, for alerts and pings. It is not `fetch`, which is heavy to load and refuses a URL with a password.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { messageOf } from './errors.js';
import { printable, redact } from './text.js';
import type { TimeSource } from './time-source.js';

const LONGEST_REPLY = 1000;

/** A receiver did not take a message. Its text never holds the URL. */
export class Undelivered extends Error {
  constructor(
    message: string,
    readonly advice: {
      /** How long the receiver asked to be left alone, in ms. */
      retryAfter?: number;
      /** It answered, and asking again will not help until someone changes something. */
      refused?: boolean;
    } = {},
  ) {
    super(message);
  }
}

export interface Post {
  url: URL;
  headers: Record<string, string>;
  body: string;
}

/** Resolves when the receiver has answered with a 2xx. A redirect is not followed, since the URL is a secret. */
export async function post({ url, headers, body }: Post, signal: AbortSignal): Promise<void> {
  const { request } = await (url.protocol === 'https:' ? import('node:https') : import('node:http'));
  let response: IncomingMessage;
  try {
    const sent = request(url, { method: 'POST', signal, headers: { 'user-agent': 'clockwork', ...headers } });
    [response] = await once(sent.on('error', () => {}).end(body), 'response');
  } catch (error) {
    throw new Undelivered(messageOf(signal.aborted ? signal.reason : error));
  }
  const status = response.statusCode as number;
  if (status < 300) return void response.destroy();
  const words = withoutPartsOf(url, await beginningOf(response));
  throw new Undelivered(`it answered ${status}${words && `: ${words}`}`, {
    retryAfter: waitOf(response.headers['retry-after']),
    refused: status < 500 && status !== 408 && status !== 429,
  });
}

async function beginningOf(response: IncomingMessage): Promise<string> {
  let text = '';
  try {
    for await (const chunk of response.setEncoding('utf8')) {
      text += chunk;
      if (text.length > LONGEST_REPLY) break;
    }
  } catch {
    // The status has said enough.
  }
  return text.startsWith('<') ? '' : text.slice(0, LONGEST_REPLY);
}

/** Servers like to repeat the path that they were asked for. */
function withoutPartsOf({ pathname, searchParams, username, password }: URL, text: string): string {
  const parts = [...pathname.split('/'), ...searchParams.values(), username, password];
  const hidden = parts.reduce((rest, part) => (part.length > 3 ? rest.replaceAll(part, '***') : rest), text);
  return printable(redact(hidden).replace(/\s+/g, ' ').trim().slice(0, 200));
}

/** `Retry-After` is a number of seconds, or a date. */
function waitOf(header = ''): number | undefined {
  const ms = /^[\d.]+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.ceil(ms) : undefined;
}

/** Gives `work` a signal that aborts after `ms`, and rejects then whether or not it heeds it. */
export function inTime<T>(
  time: TimeSource,
  ms: number,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const controller = new AbortController();
    const cancel = time.after(ms, () => {
      controller.abort(new Undelivered(`it did not answer in ${ms / 1000} s`));
      reject(controller.signal.reason);
    });
    work(controller.signal).then(resolve, reject).finally(cancel);
  });
}
