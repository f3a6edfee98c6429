// An HTTP request, for alerts, pings and `post()`. It is not `fetch`, which is heavy to load and refuses a URL with a password.
import { once } from 'node:events';
import { unescape as unescapeUrl } from 'node:querystring';
import type { Readable } from 'node:stream';
import { messageOf } from '../errors.js';
import { requireOwn } from '../own-files.js';
import { printable, redact } from '../text.js';
import { type TimeSource, within } from '../time-source.js';
import { untraced } from '../tracing.js';
import { proxyFor } from './proxy.js';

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
      /** Some of those that it was for have it, and the rest never will. It must not be sent again. */
      partly?: boolean;
    } = {},
  ) {
    super(message);
  }
}

export interface Post {
  url: URL;
  headers?: Record<string, string>;
  /** With none, it is a GET. */
  body?: string;
  /** What an error must not repeat of the answer, besides the parts of the URL. */
  secrets?: string[];
  /** For a service that answers 200 whatever has happened: the status that its words stand for, if they tell of a failure. */
  statusIn?(reply: string): number | undefined;
}

interface Answer {
  statusCode: number;
  headers: Record<string, string | string[] | undefined>;
  body: Readable;
}

/** Resolves when the receiver has answered with a 2xx. A redirect is not followed, since the URL is a secret. */
export async function post(message: Post, signal: AbortSignal): Promise<void> {
  const { statusIn } = message;
  let response: Answer;
  try {
    response = await untraced(() => ask(message, signal));
  } catch (error) {
    throw new Undelivered(messageOf(signal.aborted ? signal.reason : error));
  }
  const stated = response.statusCode;
  if (stated < 300 && !statusIn) return void response.body.on('error', () => {}).destroy();
  const reply = await beginningOf(response.body);
  const status = (stated < 300 && statusIn?.(reply)) || stated;
  if (status < 300) return;
  const words = withoutPartsOf(message, reply);
  throw new Undelivered(`it answered ${status}${words && `: ${words}`}`, {
    retryAfter: waitOf(response.headers['retry-after']?.toString()),
    refused: status < 500 && status !== 408 && status !== 429,
  });
}

async function ask({ url, headers, body }: Post, signal: AbortSignal): Promise<Answer> {
  const authorization = loginOf(url);
  const options = {
    method: body === undefined ? 'GET' : 'POST',
    signal,
    headers: { 'user-agent': 'clockwork', ...(authorization && { authorization }), ...headers },
  };
  const proxy = proxyFor(url);
  if (!proxy) {
    const { request } = await (url.protocol === 'https:' ? import('node:https') : import('node:http'));
    const [response] = await once(
      request(url, options)
        .on('error', () => {})
        .end(body),
      'response',
    );
    return { statusCode: response.statusCode, headers: response.headers, body: response };
  }
  // Only for a proxy: it takes 20 MB, and makes itself the dispatcher of the application's `fetch`.
  const { ProxyAgent, request } = requireOwn<typeof import('undici')>('undici');
  const dispatcher = new ProxyAgent({ uri: proxy.href, token: loginOf(proxy), proxyTunnel: false });
  // A request does not heed its signal while the proxy has yet to open a tunnel. Bun's agent has no `destroy`.
  signal.addEventListener('abort', () => void dispatcher.destroy?.());
  try {
    return await request(url, { ...options, body, dispatcher, reset: true });
  } catch (error) {
    throw new Error(`${messageOf(error)}, through the proxy at ${proxy.host}`);
  }
}

function loginOf({ username, password }: URL): string | undefined {
  const login = unescapeUrl(`${username}:${password}`);
  return login === ':' ? undefined : `Basic ${Buffer.from(login).toString('base64')}`;
}

async function beginningOf(response: Readable): Promise<string> {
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
function withoutPartsOf({ url, secrets = [] }: Post, text: string): string {
  const { pathname, searchParams, username, password } = url;
  const parts = [...secrets, ...pathname.split('/'), ...searchParams.values(), username, password];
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
  const controller = new AbortController();
  return within(time, ms, work(controller.signal), () => {
    controller.abort(new Undelivered(`it did not answer in ${ms / 1000} s`));
    return Promise.reject(controller.signal.reason);
  });
}
