// The asking side of `backfill` and `retry`.

import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type {
  BackfillNews,
  BackfillRequest,
  BackfillResult,
  FailureFilter,
} from '../../clock/backfill/request.js';
import { asGiven, oneOf, readFunction } from '../../define/options.js';
import { readOptions, wholeNumber } from '../../define/readers.js';
import { runById } from '../../status/run-ids.js';
import { requestText } from '../../store/ids.js';
import type { RunKey, RunRecord } from '../../store/records.js';
import { isStayingClock } from '../../store/register.js';
import type { Store } from '../../store/store.js';
import { parseStated, statedText } from '../../time/calendar/stated.js';
import { SECOND } from '../../time/units.js';
import type { Moment } from '../../time/when.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';

const POLL = 50;
/** How many runs of a retry of many may go at once, where their job's limits allow. */
const RETRIED_TOGETHER = 20;
/** A clock that has answered and then says nothing for this long has lost the backfill. */
const SILENCE = 3 * SECOND;

/** The options of the client's `backfill`. */
export interface BackfillOptions {
  /** The first moment. Text is read in the event's zone, and a date alone is that whole day. */
  from: Moment;
  /** The last moment, which counts. Default: now. */
  until?: Moment;
  /** Also runs the due times that have succeeded. */
  again?: boolean;
  /** Runs nothing, and lists the times in the result's `due`. */
  dryRun?: boolean;
  /** How many of its runs may go at once. Default: 1. */
  concurrency?: number;
  /** Stops it, which rejects. Runs that have started are left to end. */
  signal?: AbortSignal;
  onProgress?: (result: BackfillResult) => void;
}

type Watching = Pick<BackfillOptions, 'signal' | 'onProgress'>;

const readTime = (given: unknown, name: string) => statedText(parseStated(given, name));
const READERS = {
  from: readTime,
  until: readTime,
  again: oneOf(true, false),
  dryRun: oneOf(true, false),
  concurrency: wholeNumber(1, 1000),
  signal: asGiven,
  onProgress: readFunction,
};

let lastAsked = 0;

/** No two requests of one process have the same. */
function askedNow(): number {
  lastAsked = Math.max(Date.now(), lastAsked + 1);
  return lastAsked;
}

export function backfillRequest(target: string, options: BackfillOptions): BackfillRequest {
  const asked = askedNow();
  const {
    from,
    until = readTime(new Date(asked), 'until'),
    again,
    dryRun,
    concurrency,
  } = readOptions(options, READERS, 'backfill');
  if (from === undefined) throw new UsageError('A backfill needs the time to start from, like "2030-06-01".');
  return { asked, target, from, until, again, dryRun, concurrency };
}

export async function retryRequest(
  store: Store,
  id: unknown,
  options: { again?: boolean },
): Promise<BackfillRequest> {
  const { again } = readOptions(options, { again: READERS.again }, 'retry');
  const run = await runNamed(store, id);
  if (run) return { asked: askedNow(), run: { event: run.event, due: run.due }, again };
  throw new UsageError(`${quote(id)} is not the id of a run. "clockwork history --failed" shows them.`);
}

/** `asked` is when the failures were counted. Asking again with the same repeats none of them. */
export function failuresRequest(
  failed: FailureFilter,
  asked = askedNow(),
  concurrency = RETRIED_TOGETHER,
): BackfillRequest {
  return { asked, failed, concurrency };
}

/** Nothing, if `id` does not have the form of a run's. */
export async function runNamed(
  store: Store,
  id: unknown,
  advice = 'If it has been pruned, use backfill.',
): Promise<RunRecord | undefined> {
  const found = await runById(store, id);
  if (!found || found.run) return found?.run;
  throw new UsageError(`There is no run ${quote(String(id).trim())} on record. ${advice}`, {
    code: 'NOT_FOUND',
  });
}

export async function recordOfRetry(
  store: Store,
  request: BackfillRequest,
  news?: BackfillNews,
): Promise<RunRecord> {
  const keys = [news?.run, request.run].filter((key): key is RunKey => key !== undefined);
  for (const key of keys) for (const record of await store.runs([key])) return record;
  throw new Error('The run is no longer on record.');
}

/** Has whoever leads the clock see `request` through, and asks again if another takes over. Nothing, once no clock is left. */
export async function requestBackfill(
  store: Store,
  request: BackfillRequest,
  { signal, onProgress }: Watching = {},
): Promise<BackfillNews | undefined> {
  for (;;) {
    if (!(await hasClock(store))) return undefined;
    const id = randomUUID();
    await store.putRequests([{ id, target: requestText('', JSON.stringify(request)) }]);
    try {
      let heard = { beat: 0, at: Number.POSITIVE_INFINITY };
      while (performance.now() - heard.at < SILENCE) {
        await sleep(POLL);
        signal?.throwIfAborted();
        // Asked first, so that a clock that stops just after finishing is not taken for one that died.
        const isThere = await hasClock(store);
        const { error, beat = 0, news: told } = (await store.answers([id]))[0] ?? {};
        const news = told as BackfillNews | undefined;
        if (error) throw new UsageError(error);
        if (beat !== heard.beat) {
          heard = { beat, at: performance.now() };
          if (news) onProgress?.(news.result);
        }
        if (news?.isOver) return news;
        if (!isThere) return undefined;
      }
    } finally {
      await store.dropRequests([id]);
    }
  }
}

/** Whether a clock leads, or is about to. */
async function hasClock(store: Store): Promise<boolean> {
  return (await store.holder()) !== undefined || isClockWaiting(store);
}

export async function isClockWaiting(store: Store): Promise<boolean> {
  return (await store.register.living()).some(isStayingClock);
}
