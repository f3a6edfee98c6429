// What the server gives, and how to ask for it.
import type { Board } from '../board.js';
import { type Query, urlOf } from './view.js';

export type { Board };
export type List = NonNullable<Board['list']>;
export type EventRow = List['rows'][number];
export type JobRow = List['jobs'][number];
export type Mark = EventRow['past'][number];
export type RunRow = NonNullable<EventRow['current']>;
export type Run = NonNullable<List['run']>;

export interface Asked<T> {
  answer?: T;
  /** Why there is no answer. */
  why?: string;
  /** The HTTP status, if a response came. */
  status?: number;
  isSignedOut?: boolean;
}

export async function ask<T>(path: string, query?: Query, init: RequestInit = {}): Promise<Asked<T>> {
  const url = urlOf(path, query);
  const signedOut = { isSignedOut: true, why: 'You are no longer signed in.' };
  try {
    const response = await fetch(url, init);
    const { ok, status, headers } = response;
    const type = headers.get('content-type') ?? '';
    if (ok && type.includes('json')) return { answer: await response.json() };
    // An application may answer with its own form for signing in.
    if (ok || status === 401 || (status === 403 && !init.method)) return { ...signedOut, status };
    const isOurs = type.startsWith('text/plain');
    return { status, why: isOurs ? (await response.text()).trim() : `The answer had status ${status}.` };
  } catch {
    if (init.method) return { why: 'No answer came, so it may or may not have been done.' };
    // A redirect to another site's form fails in the same way as a lost connection.
    const again = await fetch(url, { ...init, redirect: 'manual' }).catch(() => undefined);
    return again?.type === 'opaqueredirect' ? signedOut : { why: 'No answer came.' };
  }
}
