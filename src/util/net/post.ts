// HTTP for alerts, pings and `post()`. It avoids `fetch`, which is heavy and refuses a URL's password.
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
      /** How many ms the receiver asked us to wait before trying again. */
      retryAfter?: number;
      /** The receiver refused, and trying again will not help until someone changes something. */
      refused?: boolean;
      /** Some recipients have the message, and the rest never will. It must not be sent again. */
      partly?: boolean;
    } = {},
  ) {
    super(message);
  }
}

export interface Post {
  url: URL;
  headers?: Record<string, string>;
  /** Without a body, the request is a GET. */
  body?: string;
  /** Text to mask when an error quotes the reply, besides the parts of the URL. */
  secrets?: string[];
  /** For a service that always answers 200: reads the real status of a failure from the reply's text. */
  statusIn?(reply: string): number | undefined;
}

interface Answer {
  statusCode: number;
  headers: Record<string, string | string[] | undefined>;
  body: Readable;
}

/** Resolves when the receiver answers with a 2xx. No redirect is followed, since the URL is a secret. */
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
  // undici loads only for a proxy: it takes 20 MB, and becomes the dispatcher of the application's `fetch`.
  const { ProxyAgent, request } = requireOwn<typeof import('undici')>('undici');
  const dispatcher = new ProxyAgent({ uri: proxy.href, token: loginOf(proxy), proxyTunnel: false });
  // A request ignores its signal until the proxy opens a tunnel. Bun's agent has no `destroy`.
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
    // The status alone is enough for the error.
  }
  return text.startsWith('<') ? '' : text.slice(0, LONGEST_REPLY);
}

/** Masks the URL's parts in a reply, since servers often repeat the path that was requested. */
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

/** Gives `work` a signal that aborts after `ms`, and rejects then, even if `work` ignores the signal. */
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
