import { resolve } from 'node:path';
import type { BackfillResult } from '../clock/backfill/request.js';
import { JOB_READERS, oneOf, readName, readOptions, wholeNumber } from '../define/options.js';
import { configOf } from '../define/settings.js';
import { type GivenSchedule, recordOf, type StoredSchedule, scheduleOf } from '../define/stored-schedule.js';
import { nameInStore } from '../report/former-names.js';
import { processesOf } from '../report/processes.js';
import { clockStatus, entryOf, eventStatuses, type HistoryEntry, type Status } from '../report/status.js';
import { NEWEST_FOR_CLIENTS } from '../store/migrations/index.js';
import { openStore } from '../store/open.js';
import { storeKind } from '../store/place.js';
import type { Store } from '../store/store.js';
import { type Moment, parseSince } from '../time/when.js';
import { shownName } from '../util/command-secrets.js';
import { quote } from '../util/text.js';
import {
  type BackfillOptions,
  backfillRequest,
  recordOfRetry,
  requestBackfill,
  retryRequest,
} from './asking/backfills.js';
import { requestRun } from './asking/requests.js';
import { checkTarget, isPausedAlone, warnIfMisnamed } from './asking/targets.js';

/** Which runs `history` gives. */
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

/** Lets application code see and steer a clock through its store, whether or not the clock is running. */
export interface Client {
  /** Schedules that live in the store. A running clock sees a change within 2 s. */
  readonly schedules: {
    /** Checks, then adds or replaces. Of a list, either all are set or none. */
    set(schedule: GivenSchedule | readonly GivenSchedule[]): Promise<void>;
    /** The schedules as they were set, by id. */
    list(filter?: { job?: string }): Promise<StoredSchedule[]>;
    /** Tells whether there was such a schedule. Its history stays, and its pause goes. */
    remove(id: string): Promise<boolean>;
  };
  /** Past runs, newest first. */
  history(filter?: HistoryFilter): Promise<HistoryEntry[]>;
  /** Who holds the clock, and each event's last run and next due time. */
  status(): Promise<Status>;
  /** Has the running clock run a job, or a stored schedule by its id, and waits. Rejects if no clock is running. */
  trigger(job: string, options?: { args?: unknown }): Promise<HistoryEntry>;
  /**
   * Has the running clock run a job, or a stored schedule, for each of its due times in a range of the past, and
   * waits. Rejects if no clock is running.
   */
  backfill(job: string, options: BackfillOptions): Promise<BackfillResult>;
  /** Has the running clock run a past run again, unless it has succeeded, and gives it once it has ended. */
  retry(id: string, options?: { again?: boolean }): Promise<HistoryEntry>;
  /** Pauses a job, or a stored schedule by its id, until it is resumed. */
  pause(job: string): Promise<void>;
  /** Lifts a pause. What came due meanwhile is not caught up. */
  resume(job: string): Promise<void>;
  /** Lets go of the store. */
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
 * Opens a clock's store: the path of an SQLite file, or a `postgres://` URL. `name` is the clock's, by default
 * `'clock'`, which is also the name of a clock run from `clock.ts`.
 */
export async function connect(store: string | undefined, options: { name?: string } = {}): Promise<Client> {
  const { name } = configOf(readOptions(options, { name: readName }, 'connect'));
  const place = storeKind(store) === 'sqlite' ? resolve(store as string) : (store as string);
  return clientOf(await openStore(place, name, NEWEST_FOR_CLIENTS), name);
}

/** `jobs` are the names in the clock file, if it is at hand. */
export function clientOf(store: Store, name: string, jobs?: string[]): Client {
  const known = async (given: string): Promise<string> => {
    const job = await nameInStore(store, given);
    // With no file at hand, a store that no clock has run on cannot tell a name from a slip.
    if (jobs || (await store.history({ limit: 1 })).length > 0) await checkTarget(store, job, jobs ?? []);
    return job;
  };
  let nameCheck: Promise<void> | undefined;
  return {
    schedules: {
      async set(given) {
        const changed = Date.now();
        const records = (Array.isArray(given) ? given : [given]).map((schedule) => ({
          ...recordOf(schedule),
          changed,
        }));
        await store.putSchedules([...new Map(records.map((record) => [record.id, record])).values()]);
        nameCheck ??= warnIfMisnamed(store, name).catch(() => {});
        await nameCheck;
      },
      async list(filter = {}) {
        return (await store.schedules(readOptions(filter, { job: readName }, 'list'))).map(scheduleOf);
      },
      async remove(id) {
        const [removed] = await store.removeSchedules([readName(id, 'id')], Date.now());
        if (removed && (await isPausedAlone(store, removed, jobs)))
          await store.putPause({ target: removed.id, resumed: Date.now() });
        return removed !== undefined;
      },
    },
    async history(filter = {}) {
      const { schedule: stored, limit = 100, ...rest } = readOptions(filter, HISTORY_READERS, 'history');
      const job = rest.job && (await nameInStore(store, rest.job));
      return (await store.history({ ...rest, job, stored, limit })).map(entryOf);
    },
    async status() {
      return {
        clock: await clockStatus(store, name),
        events: await eventStatuses(store, await store.events()),
        ...(await processesOf(store)),
      };
    },
    async trigger(job, options = {}) {
      const { args } = readOptions(options, { args: JOB_READERS.args }, 'trigger');
      const run = await requestRun(store, readName(job, 'job'), { args });
      if (run) return entryOf(run);
      throw new Error(`No clock named ${quote(name)} is running, so ${quote(shownName(job))} was not run.`);
    },
    async backfill(job, options) {
      const request = backfillRequest(await nameInStore(store, readName(job, 'job')), options);
      const news = await requestBackfill(store, request, options);
      if (news) return news.result;
      throw new Error(`No clock named ${quote(name)} is running, so the backfill was not finished.`);
    },
    async retry(id, options = {}) {
      const request = await retryRequest(store, id, options);
      const news = await requestBackfill(store, request);
      if (news) return entryOf(await recordOfRetry(store, request, news));
      throw new Error(`No clock named ${quote(name)} is running, so ${quote(id)} was not run again.`);
    },
    pause: async (job) => store.putPause({ target: await known(readName(job, 'job')), resumed: undefined }),
    resume: async (job) => store.putPause({ target: await known(readName(job, 'job')), resumed: Date.now() }),
    close: () => store.close(),
  };
}
