// A request, as Node or `fetch` gives it, in one form.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { refuseRounding } from '../define/args.js';
import { UsageError } from '../util/errors.js';

const LONGEST_BODY = 2 ** 17;

export interface Incoming {
  method: string;
  path: string;
  /** With its "?". */
  query: string;
  headers: IncomingHttpHeaders;
  address: string;
  /** Its body, which may be empty. */
  json(): Promise<unknown>;
}

/** What Express adds to a request. */
type Routed = IncomingMessage & { originalUrl?: string; body?: unknown };

export function fromNode(request: Routed): Incoming {
  const { method = 'GET', headers, socket } = request;
  const [, path = '', query = ''] = /^([^?]*)(.*)$/s.exec(request.originalUrl ?? request.url ?? '') ?? [];
  const address = socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? 'an unknown address';
  const json = async () => {
    if (!request.readableDidRead) return jsonIn(request);
    // The application's own parser has had it.
    const { body } = request;
    if (typeof body === 'string' || Buffer.isBuffer(body)) return jsonIn([Buffer.from(body)]);
    if (body !== undefined && headers['content-type']?.includes('json')) return body;
    throw new UsageError(
      'The application has read the body, and not as JSON. Mount the page before its parsers.',
    );
  };
  return { method, path, query, headers, address, json };
}

export function fromFetch(request: Request): Incoming {
  const { pathname, search, host } = new URL(request.url);
  return {
    method: request.method,
    path: pathname,
    query: search,
    headers: { host, ...Object.fromEntries(request.headers) },
    address: 'an unknown address',
    json: () => jsonIn(request.body ?? []),
  };
}

async function jsonIn(body: AsyncIterable<Uint8Array> | Uint8Array[]): Promise<unknown> {
  const parts: Uint8Array[] = [];
  let length = 0;
  for await (const part of body) {
    length += part.length;
    if (length <= LONGEST_BODY) parts.push(part);
  }
  if (length > LONGEST_BODY)
    throw new UsageError('The body is over 128 KB. Pass an id in the args, not the data.');
  const text = Buffer.concat(parts).toString().trim() || '{}';
  try {
    const body: unknown = JSON.parse(text);
    refuseRounding(text);
    return body;
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UsageError('The body is not JSON. Send none, or for trigger one like {"args": {"id": 7}}.');
  }
}
