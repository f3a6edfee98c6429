import type { HistoryEntry } from '../define/history-entry.js';
import { numberOf, oneOf } from '../define/options.js';
import type { Readers } from '../define/readers.js';
import { readName, readOptions, wholeNumber } from '../define/readers.js';
import { nameInStore } from '../status/former-names.js';
import { cursorOf, eventLots } from '../status/listings.js';
import { processesOf } from '../status/processes.js';
import { clockStatus, entriesOf, eventStatuses } from '../status/status.js';
import type { StatusQuery } from '../status/status-query.js';
import type { EventRecord } from '../store/records.js';
import { parseSince } from '../time/when.js';
import { shownArgs } from '../util/command-secrets.js';
import { json, jsonList, type Reply } from './reply.js';

const MOST_RUNS = 1000;
const LOT = 100;

/** Answers as `clockwork status --json`. With `limit`, the answer's `after` starts the next page. */
export async function status(query: StatusQuery, params: URLSearchParams): Promise<Reply> {
  const { store } = query;
  const readers = {
    job: readName,
    after: String,
    limit: (value: unknown, name: string) => wholeNumber(1)(numberOf(String(value)), name),
  };
  // Other parameters are ignored, since monitors add some to get past caches.
  const given = [...params].filter(([name]) => Object.hasOwn(readers, name));
  const {
    job,
    after,
    limit = Number.POSITIVE_INFINITY,
  } = readOptions(Object.fromEntries(given), readers, '/api/status');
  const clock = await clockStatus(store, query.name);
  const processes = await processesOf(store);
  const lots = eventLots(
    query,
    { job: job && (await nameInStore(store, job)), after: after?.replaceAll('\0', '') },
    Math.min(LOT, limit + 1),
  );
  let next: string | undefined;
  async function* limited(): AsyncGenerator<EventRecord[]> {
    let [count, last] = [0, ''];
    for await (const lot of lots) {
      // The events of one stored schedule stay on one page.
      const end = lot.findIndex((event) => {
        if (count++ >= limit && cursorOf(event) !== last) return true;
        last = cursorOf(event);
        return false;
      });
      yield end < 0 ? lot : lot.slice(0, end);
      if (end < 0) continue;
      next = last;
      return;
    }
  }
  async function* body(): AsyncGenerator<Buffer> {
    yield Buffer.from(`{"clock":${JSON.stringify(clock)},"events":`);
    yield* jsonList(limited(), async (lot) =>
      (await eventStatuses(store, lot)).map((event) => ({
        ...event,
        last: event.last && masked(event.last),
      })),
    );
    yield Buffer.from(`,${JSON.stringify({ ...processes, after: next }).slice(1)}`);
  }
  return json(body());
}

/** What `clockwork history --json` prints. */
export async function history(
  { store, time, throttle }: StatusQuery,
  query: URLSearchParams,
  tz?: string,
): Promise<Reply> {
  const readers: Readers<{ job: string; schedule: string; failed: boolean; since: number; limit: number }> = {
    job: readName,
    schedule: readName,
    failed: (value, name) =>
      !['false', '0'].includes(oneOf('true', 'false', '1', '0')(value || 'true', name)),
    // The "+" of an offset arrives as a space unless it was escaped.
    since: (value, name) => parseSince(String(value).replace(/(T\S+) (?=\d)/, '$1+'), name, time.now(), tz),
    limit: (value, name) => wholeNumber(1, MOST_RUNS)(numberOf(String(value)), name),
  };
  const filter = readOptions(Object.fromEntries(query), readers, '/api/history');
  const { schedule: stored, limit = 100, ...rest } = filter;
  await throttle.turn();
  const job = rest.job && (await nameInStore(store, rest.job));
  const runs = await store.history.list({ ...rest, job, stored, limit });
  const parts: Buffer[] = [];
  for await (const part of jsonList(throttle.lots(await entriesOf(store, runs), LOT), (lot) =>
    lot.map(masked),
  ))
    parts.push(part);
  return json(parts);
}

/** A run with the secrets in its args and saved data masked, for sending over HTTP. */
export function masked(run: HistoryEntry): HistoryEntry {
  const { args, saved } = run;
  return {
    ...run,
    ...(args !== undefined && { args: shownArgs(args) }),
    ...(saved !== undefined && { saved: shownArgs(saved) }),
  };
}
