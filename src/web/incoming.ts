// A request, as Node or `fetch` gives it, in one form.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { refuseRounding } from '../define/args.js';
import { maskedName } from '../util/command-secrets.js';
import { UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';

const LONGEST_BODY = 2 ** 20;

export interface Incoming {
  method: string;
  path: string;
  /** The query string, with its "?". */
  query: string;
  headers: IncomingHttpHeaders;
  address: string;
  /** Parses the body. An empty body gives `{}`. */
  json(): Promise<unknown>;
}

/** What Express adds to a request. */
type Routed = IncomingMessage & { originalUrl?: string; body?: unknown };

export function fromNode(request: Routed): Incoming {
  const { method = 'GET', headers, socket } = request;
  const [, path = '', query = ''] = /^([^?]*)(.*)$/s.exec(request.originalUrl ?? request.url ?? '') ?? [];
  const address = socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? 'an unknown address';
  const json = async () => {
    // The rest of a refused body is read and discarded, so that the sender can read the refusal.
    if (!request.readableDidRead)
      return jsonIn(request.iterator({ destroyOnReturn: false }), headers['content-length']).finally(() =>
        request.resume(),
      );
    // The application's own parser has already read the body.
    const { body } = request;
    if (typeof body === 'string' || Buffer.isBuffer(body)) return jsonIn([Buffer.from(body)]);
    if (body !== undefined && headers['content-type']?.includes('json'))
      return jsonIn([Buffer.from(JSON.stringify(body, unrounded))]);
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
    json: () => jsonIn(request.body ?? [], request.headers.get('content-length')),
  };
}

/** Refuses an integer so large that the application's parser may have rounded it. */
function unrounded(key: string, value: unknown): unknown {
  if (!Number.isInteger(value) || Number.isSafeInteger(value)) return value;
  throw new UsageError(`The number of ${quote(key)} may have been rounded. Write it as text, in quotes.`, {
    field: 'args',
  });
}

async function jsonIn(
  body: AsyncIterable<Uint8Array> | Uint8Array[],
  announced?: string | null,
): Promise<unknown> {
  const tooLong = () => new UsageError('The body is over 1 MB. Pass an id in the args, not the data.');
  if (Number(announced) > LONGEST_BODY) throw tooLong();
  const parts: Uint8Array[] = [];
  let length = 0;
  for await (const part of body) {
    length += part.length;
    if (length > LONGEST_BODY) throw tooLong();
    parts.push(part);
  }
  const text = Buffer.concat(parts).toString().trim() || '{}';
  try {
    const body: unknown = JSON.parse(text);
    refuseRounding(text);
    return body;
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UsageError('The body is not JSON. Write it like {"args": {"id": 7}}.');
  }
}

export function decoded(name: string): string {
  try {
    return decodeURIComponent(name);
  } catch {
    throw new UsageError(`${quote(maskedName(name))} is not percent-encoded UTF-8. Write a "%" as "%25".`);
  }
}
