import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { asGiven, JOB_READERS, oneOf } from '../define/options.js';
import type { ArgsOf } from '../define/public-types.js';
import { readName, readOptions, wholeNumber } from '../define/readers.js';
import { configOf } from '../define/settings.js';
import { nameInStore } from '../status/former-names.js';
import { processesOf } from '../status/processes.js';
import {
  clockStatus,
  entriesOf,
  eventStatuses,
  fullEntryOf,
  type HistoryEntry,
  type Status,
} from '../status/status.js';
import type { Erased } from '../store/erasure.js';
import { checkClockName, isAbsent, openStore } from '../store/open.js';
import type { PgPool } from '../store/place.js';
import { isPgPool, storeKind } from '../store/place.js';
import type { Store } from '../store/store.js';
import { StoreRefused } from '../store/trouble.js';
import type { Period } from '../time/period.js';
import { isMoment, type Moment, parseSince } from '../time/when.js';
import { maskedName } from '../util/command-secrets.js';
import { UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import type { BackfillResult } from './asking/backfills.js';
import {
  askedAt,
  type BackfillOptions,
  backfillRequest,
  hasClock,
  requestBackfill,
  runToRetry,
  watchRun,
} from './asking/backfills.js';
import { cancel, readUntil } from './asking/cancel.js';
import { retryOne } from './asking/retries.js';
import { checkTarget, pauseTargetOf } from './asking/targets.js';
import { requestRun } from './asking/triggers.js';
import { withParts } from './client-parts.js';
import { learnKeep } from './one-off-times.js';
import type { Schedules, WriteOptions } from './schedules.js';
import { optionsAmong, refuseOptions, schedulesOf } from './schedules.js';

/** Selects the runs that `history` returns. */
export interface HistoryFilter {
  job?: string;
  /** The id of a stored schedule. */
  schedule?: string;
  /** Only runs that failed, timed out or were interrupted. */
  failed?: boolean;
  /** Only runs due at this time or later. Text may also say how long ago: `'2h'`. */
  since?: Moment;
  /** Default: 100. */
  limit?: number;
}

type Enqueued<Args> = undefined extends Args
  ? [args?: Args, options?: WriteOptions]
  : [args: Args, options?: WriteOptions];

/** Lets application code inspect and control a clock through its store, whether or not it is running. */
export interface Client {
  /** Schedules that live in the store. A running clock sees a change within 2 s. */
  readonly schedules: Schedules;
  /** Stores a one-off that runs the job now, and returns the new schedule's id. */
  enqueue<Name extends string>(job: Name, ...rest: Enqueued<NoInfer<ArgsOf<Name, unknown>>>): Promise<string>;
  /** Past runs, newest first. */
  history(filter?: HistoryFilter): Promise<HistoryEntry[]>;
  /** Who holds the clock, and each event's last run and next due time. */
  status(): Promise<Status>;
  /** Has the running clock run a job or a stored schedule, and waits. Rejects if no clock is running. */
  trigger<Name extends string>(
    job: Name,
    options?: { args?: NoInfer<ArgsOf<Name, unknown>> },
  ): Promise<HistoryEntry>;
  /**
   * Has the running clock run a job, or a stored schedule, for each of its due times in a past range, and
   * waits for those runs. Rejects if no clock is running.
   */
  backfill(job: string, options: BackfillOptions): Promise<BackfillResult>;
  /**
   * Has the running clock repeat a past run, and returns the run once it has ended. A run that has succeeded
   * is repeated only with `again`.
   */
  retry(id: string, options?: { again?: boolean }): Promise<HistoryEntry>;
  /** Cancels a run by its id, or every open run of a job or a stored schedule, with no retry. Returns the count. */
  cancel(idOrJob: string): Promise<number>;
  /** Pauses a job, or a stored schedule by its id. `until`, a time or a period from now, ends the pause. */
  pause(job: string, options?: { until?: Moment | Period } | number): Promise<void>;
  /** Lifts a pause. One-offs that came due during the pause then run, and recurring due times are skipped. */
  resume(job: string): Promise<void>;
  /** Removes stored schedules and every trace of them: their runs, followers, parts, pauses and unsent alerts. Gives the counts. */
  erase(filter: { id: string } | { prefix: string }, options?: WriteOptions): Promise<Erased>;
  /** Closes the client's connection to the store. */
  close(): Promise<void>;
}

const HISTORY_READERS = {
  job: readName,
  schedule: readName,
  failed: oneOf(true, false),
  since: (value: unknown, name: string) => parseSince(value, name, Date.now()),
  limit: wholeNumber(1),
};

/**
 * Opens a clock's store: the path of an SQLite file, a `postgres://` URL, or a `pg.Pool`, which is left open.
 * `name` is the clock's name. The default is `'clock'`, as for a clock run from `clock.ts`. Unless `create`
 * is true, a missing file is refused, and so is a new name in a store where another clock has run.
 */
export async function connect(
  store: string | PgPool | undefined,
  options: { name?: string; create?: boolean } = {},
): Promise<Client> {
  const { create, ...settings } = readOptions(
    options,
    { name: readName, create: oneOf(true, false) },
    'connect',
  );
  const { name } = configOf(settings);
  const path = !isPgPool(store) && storeKind(store) === 'sqlite' ? resolve(store as string) : undefined;
  const ifNew = 'If the clock has yet to start for the first time, pass { create: true }.';
  if (!create && path && isAbsent(path))
    throw new StoreRefused(path, `there is no such file. Give the path of the clock's store. ${ifNew}`);
  const opened = await openStore(path ?? (store as string | PgPool), name);
  try {
    if (!create)
      await checkClockName(opened, name, (other) => `Write connect(store, { name: ${other} }). ${ifNew}`);
    await learnKeep(opened);
  } catch (error) {
    await opened.close();
    throw error;
  }
  return clientOf(opened, name);
}

/** `jobs` are the job names in the clock file, if it is loaded. */
export function clientOf(store: Store, name: string, jobs?: string[], now = () => Date.now()): Client {
  const known = async (given: string): Promise<string> => {
    const job = await nameInStore(store, given);
    // With no clock file and no history, a valid name cannot be told from a typo.
    if (jobs || (await store.history.list({ limit: 1 })).length > 0)
      await checkTarget(store, job, jobs ?? []);
    return job;
  };

  const client: Client = {
    schedules: schedulesOf(store, now),
    async enqueue(job: string, args?: unknown, options?: unknown) {
      const id = randomUUID();
      const { db } = readOptions(options ?? {}, { db: asGiven }, 'enqueue') as WriteOptions;
      await client.schedules.set({ id, job, at: new Date(now()), args }, { db });
      return id;
    },
    async history(filter = {}) {
      const { schedule: stored, limit = 100, ...rest } = readOptions(filter, HISTORY_READERS, 'history');
      const job = rest.job && (await nameInStore(store, rest.job));
      return entriesOf(store, await store.history.list({ ...rest, job, stored, limit }));
    },
    async status() {
      const { storedEvents } = await import('../schedule/next-due.js');
      return {
        clock: await clockStatus(store, name),
        events: await eventStatuses(store, [
          ...(await store.events.ofFile()),
          ...(await storedEvents(store, now())),
        ]),
        ...(await processesOf(store)),
      };
    },
    async trigger(job, options = {}) {
      const { args } = readOptions(options, { args: JOB_READERS.args }, 'trigger');
      const run = await requestRun(store, readName(job, 'job'), { args });
      if (run) return fullEntryOf(store, run);
      throw new Error(`No clock named ${quote(name)} is running, so ${quote(maskedName(job))} was not run.`);
    },
    async backfill(job, options) {
      const request = backfillRequest(await nameInStore(store, readName(job, 'job')), options, now());
      const result = await requestBackfill(store, request, {
        signal: options.signal,
        onProgress: options.onProgress,
      });
      if (result) return result;
      throw new Error(`No clock named ${quote(name)} is running, so the backfill was not finished.`);
    },
    async retry(id, options = {}) {
      const { again = false } = readOptions(options, { again: oneOf(true, false) }, 'retry');
      const past = await runToRetry(store, id);
      const run =
        (await hasClock(store)) &&
        (await watchRun(store, (await retryOne(store, past, again, askedAt(now()))).run));
      if (run) return fullEntryOf(store, run);
      throw new Error(`No clock named ${quote(name)} is running, so ${quote(id)} was not run again.`);
    },
    async cancel(idOrJob, ...rest: unknown[]) {
      refuseOptions(rest, 'cancel');
      return cancel(store, idOrJob, known, now());
    },
    async pause(job, ...rest: unknown[]) {
      const options = optionsAmong(rest);
      const readers = { until: (value: unknown) => readUntil(value, now()) };
      const advice = `pause takes its end as an option. Write pause(job, { until: '2h' }).`;
      const isNumber = rest.length === 1 && typeof rest[0] === 'number';
      if (isNumber || typeof options === 'string' || isMoment(options))
        throw new UsageError(advice, { field: 'until' });
      const { until } = readOptions(options ?? {}, readers, 'pause');
      await store.pauses.put({
        target: await pauseTargetOf(store, await known(readName(job, 'job')), jobs),
        resumed: undefined,
        until,
      });
    },
    async resume(job, ...rest: unknown[]) {
      refuseOptions(rest, 'resume');
      await store.pauses.put({
        target: await pauseTargetOf(store, await known(readName(job, 'job')), jobs),
        resumed: now(),
      });
    },
    async erase(filter, options = {}) {
      const { db } = readOptions(options, { db: asGiven }, 'erase');
      return (await import('./asking/erase.js')).eraseSchedules(store, filter, db);
    },
    close: () => store.close(),
  };
  return withParts(client, { store, name });
}
