import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

/** An answer to a request. A large body is a list of parts, and an unbounded body is streamed. */
export interface Reply {
  status: number;
  type: string;
  body: Buffer[] | AsyncIterable<Buffer>;
  headers?: Record<string, string>;
}

export function plain(status: number, message: string, headers?: Reply['headers']): Reply {
  return { status, type: 'text/plain; charset=utf-8', body: [Buffer.from(`${message}\n`)], headers };
}

export function json(body: Reply['body']): Reply {
  return { status: 200, type: 'application/json; charset=utf-8', body };
}

export function jsonOf(value: unknown): Reply {
  return json([Buffer.from(JSON.stringify(value))]);
}

/** The JSON of one list, made of what `convert` gives for each lot. */
export async function* jsonList<T>(
  lots: AsyncIterable<T[]>,
  convert: (lot: T[]) => unknown[] | Promise<unknown[]>,
): AsyncGenerator<Buffer> {
  let before = '[';
  for await (const lot of lots) {
    if (lot.length === 0) continue;
    yield Buffer.from(before + JSON.stringify(await convert(lot)).slice(1, -1));
    before = ',';
  }
  yield Buffer.from(before === '[' ? '[]' : ']');
}

/** Sends a reply. An error in the body cuts the connection, so a partial body cannot look complete. */
export async function send(response: ServerResponse, reply: Reply): Promise<void> {
  response.writeHead(reply.status, headersOf(reply));
  if (response.req.method === 'HEAD') response.end();
  else await pipeline(slowly(reply.body), response).catch(() => {});
}

export function responseOf(reply: Reply, method: string): Response {
  const body =
    method === 'HEAD'
      ? null
      : (Readable.toWeb(Readable.from(slowly(reply.body), { highWaterMark: 1 })) as ReadableStream);
  return new Response(body, { status: reply.status, headers: headersOf(reply) });
}

function headersOf({ type, body, headers }: Reply): Record<string, string> {
  const length = Array.isArray(body) && {
    'content-length': String(body.reduce((sum, part) => sum + part.length, 0)),
  };
  return { ...HEADERS, ...headers, 'content-type': type, ...length };
}

/** Yields to the event loop between parts, since a loopback socket takes megabytes without blocking. */
async function* slowly(parts: Reply['body']): AsyncGenerator<Buffer> {
  let count = 0;
  for await (const part of parts) {
    if (++count % 16 === 0) await setImmediate();
    yield part;
  }
}
