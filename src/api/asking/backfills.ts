// Requests a backfill, and watches the runs that a backfill or a retry has made.

import { randomUUID } from 'node:crypto';
import type { BackfillAnswer, BackfillRequest, BackfillResult } from '../../clock/backfill/request.js';
import { asGiven, oneOf, readFunction } from '../../define/options.js';
import { readOptions, wholeNumber } from '../../define/readers.js';
import { runById } from '../../status/run-ids.js';
import { ownId, runId } from '../../store/ids.js';
import { pauseTargets } from '../../store/records.js';
import { isStayingClock } from '../../store/register.js';
import { isOpen, type RunChange, type RunRecord, stateOf } from '../../store/runs/run.js';
import type { Store } from '../../store/store.js';
import { parseStated, statedText } from '../../time/calendar/stated.js';
import type { Moment } from '../../time/when.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { systemTime, type TimeSource } from '../../util/time-source.js';

const POLL = 50;
const MOST_FAILURES_NAMED = 20;

export interface BackfillOptions {
  /** The start of the range. Text is read in the event's zone, and a date alone means the whole day. */
  from: Moment;
  /** The end of the range, inclusive. Default: now. */
  until?: Moment;
  /** Also runs the due times that have succeeded. */
  again?: boolean;
  /** Runs nothing, and lists the times in the result's `due`. */
  dryRun?: boolean;
  /** How many of the backfill's runs may go at once. Default: 1. */
  concurrency?: number;
  /** Aborting stops the backfill, and the call rejects. Runs that have started are left to end. */
  signal?: AbortSignal;
  onProgress?: (result: BackfillResult) => void;
}

export type { BackfillResult };

export interface Watching extends Pick<BackfillOptions, 'signal' | 'onProgress'> {
  /** Called at each poll while no clock leads or is about to. Unless it returns true, the watch gives undefined. */
  withoutClock?: () => Promise<boolean>;
  time?: TimeSource;
}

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

/** A timestamp that identifies a request. No two requests of one process get the same timestamp. */
export function askedAt(now: number): number {
  lastAsked = now <= lastAsked && now > lastAsked - 1000 ? lastAsked + 1 : now;
  return lastAsked;
}

export function backfillRequest(target: string, options: BackfillOptions, now = Date.now()): BackfillRequest {
  const asked = askedAt(now);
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

/** Finds a run by its id. Returns undefined if `id` does not have the form of a run id. */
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

/** Finds the run to retry. The id of an earlier outcome resolves to the current run. */
export async function runToRetry(store: Store, id: unknown): Promise<RunRecord> {
  const run = await runNamed(store, id);
  const [own] =
    run?.state === 'retried'
      ? await store.runs.find([{ due: run.due, event: ownId(run.event, run.asked ?? 0) }])
      : [];
  if (run) return own ?? run;
  throw new UsageError(`${quote(id)} is not the id of a run. "clockwork history --failed" shows them.`);
}

/** Has the leader make the runs of `request`, and waits for them. Undefined once no clock is left. */
export async function requestBackfill(
  store: Store,
  request: BackfillRequest,
  watching: Watching = {},
): Promise<BackfillResult | undefined> {
  if (!(await isServed(store, watching))) return undefined;
  if (!request.dryRun) await store.pauses.refuseIfHeld();
  const id = randomUUID();
  await store.requests.put(id, request);
  const answer = await poll(
    store,
    watching,
    () => store.requests.answerTo(id) as Promise<BackfillAnswer | undefined>,
  )
    .finally(() => store.requests.drop(id))
    .catch(async (error: unknown) => {
      await store.runs.takeBack(await store.runs.unbegun(request.asked));
      throw error;
    });
  if (answer?.error !== undefined) throw new UsageError(answer.error);
  if (!answer?.due) return answer && watchAsked(store, request.asked, answer.total, watching);
  return { ...NONE, total: answer.total, passedOver: answer.total - answer.due.length, due: answer.due };
}

const NONE = { total: 0, succeeded: 0, failed: 0, skipped: 0, passedOver: 0, failures: [] };

/**
 * Waits until the runs with this `asked` are over. Returns undefined once no clock is left, and the runs then wait for
 * the next clock. An abort takes back the runs that have not begun. A pause takes back those of them that it holds.
 */
export async function watchAsked(
  store: Store,
  asked: number,
  total: number,
  watching: Watching = {},
): Promise<BackfillResult | undefined> {
  const look = async () => {
    const result: BackfillResult = { ...NONE, total, passedOver: total };
    let isOver = true;
    for (const [state, count] of await store.runs.countAsked(asked)) {
      const group = stateOf({ state });
      result.passedOver -= count;
      if (isOpen({ state })) isOver = false;
      else
        result[
          group === 'succeeded' ? group : group === 'failed' || group === 'dismissed' ? 'failed' : 'skipped'
        ] += count;
    }
    const failed = result.failed > 0 ? await store.runs.asked(asked, 'failed', MOST_FAILURES_NAMED) : [];
    result.failures = failed.sort((a, b) => a.due - b.due).map(({ event, due }) => runId(event, due));
    watching.onProgress?.(result);
    if (!isOver) await takeBackPaused(store, asked, (watching.time ?? systemTime).now());
    return isOver ? result : undefined;
  };
  try {
    return await poll(store, watching, look);
  } catch (error) {
    if (watching.signal?.aborted) await store.runs.takeBack(await store.runs.unbegun(asked));
    throw error;
  }
}

/** Waits for one run to end. Returns undefined once no clock is left. */
export function watchRun(
  store: Store,
  run: RunChange,
  watching: Watching = {},
): Promise<RunRecord | undefined> {
  return poll(store, watching, async () => {
    const [found] = await store.runs.find([run]);
    if (!found) throw new Error('The run is no longer on record.');
    return isOpen(found) ? undefined : found;
  }).catch(async (error: unknown) => {
    if (watching.signal?.aborted && run.replaces) await store.runs.takeBack([run]);
    throw error;
  });
}

async function takeBackPaused(store: Store, asked: number, now: number): Promise<void> {
  const paused = new Set(await store.pauses.paused(undefined, now));
  const isHeld = (run: RunRecord) => run.pausable && pauseTargets(run).some((target) => paused.has(target));
  const [first] = paused.size > 0 ? await store.runs.asked(asked, 'pending', 1) : [];
  if (first && isHeld(first)) await store.runs.takeBack((await store.runs.unbegun(asked)).filter(isHeld));
}

async function poll<T>(
  store: Store,
  watching: Watching,
  look: () => Promise<T | undefined>,
): Promise<T | undefined> {
  const { signal, time = systemTime } = watching;
  for (;;) {
    signal?.throwIfAborted();
    const began = time.elapsed();
    // Checked before `look`, so that a clock that finishes and then stops is not mistaken for a dead one.
    const isThere = await hasClock(store);
    const found = await look();
    if (found !== undefined || !(isThere || (await watching.withoutClock?.()))) return found;
    await new Promise<void>((resolve) => time.after(Math.max(POLL, 4 * (time.elapsed() - began)), resolve));
  }
}

export async function isServed(store: Store, { withoutClock }: Watching = {}): Promise<boolean> {
  return (await hasClock(store)) || ((await withoutClock?.()) ?? false);
}

/** Whether a clock leads, or is about to. */
export async function hasClock(store: Store): Promise<boolean> {
  return (await store.holder()) !== undefined || isClockWaiting(store);
}

export async function isClockWaiting(store: Store): Promise<boolean> {
  return (await store.register.living()).some(isStayingClock);
}
