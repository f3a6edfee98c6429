// The client's `schedules`.

import type { HistoryEntry } from '../define/history-entry.js';
import { asGiven, oneOf } from '../define/options.js';
import type { Jobs } from '../define/public-types.js';
import { readJob, readName, readOptions, refuseUndefined, wholeNumber } from '../define/readers.js';
import type { GivenSchedule, StoredSchedule } from '../define/stored-schedule.js';
import { recordOf, scheduleOf } from '../define/stored-schedule.js';
import { fullEntryOf } from '../status/status.js';
import { pauseTargets } from '../store/records.js';
import type { Store } from '../store/store.js';
import { parseDuration } from '../time/period.js';
import { NEVER } from '../time/units.js';
import { inField, UsageError } from '../util/errors.js';
import { merged } from '../util/merged.js';
import { quote } from '../util/text.js';
import { putDebounced } from './debounce.js';
import { checkOneOffs } from './one-off-times.js';
import { STANDINGS } from './upcoming.js';

/** A stored schedule as it was set, with its current status. */
export type ScheduleStatus = StoredSchedule & {
  /** Its next due time, as ISO 8601 in UTC. Null if it has none, or is paused. */
  next: string | null;
  /** Its latest run. */
  last: HistoryEntry | null;
  /** Whether it, or its job, is paused. */
  paused: boolean;
};

/** Selects stored schedules. */
export interface ScheduleFilter {
  job?: string;
  /** Matches the ids that start with this text. */
  prefix?: string;
}

/** The options of a call that changes stored schedules. */
export interface WriteOptions {
  /** A PostgreSQL transaction of pg, postgres.js, Prisma, Drizzle, Knex, Kysely or TypeORM, to write in. */
  db?: object;
}

export interface SetOptions extends WriteOptions {
  /** If false, an existing schedule with the same id is left unchanged, even if it has run. */
  replace?: boolean;
}

type WithArgs<Name> = Name extends keyof Jobs
  ? { job: Name } & (undefined extends Jobs[Name] ? { args?: Jobs[Name] } : { args: Jobs[Name] })
  : { job: Name };

type ScheduleOf<Name> = GivenSchedule & { job: Name } & WithArgs<NoInfer<Name>>;

/** Schedules that live in the store. Once a change has resolved, no attempt of the old version begins. */
export interface Schedules {
  /** Validates schedules, then adds or replaces them. A list is set completely or not at all. */
  set<Name extends string>(
    schedule: ScheduleOf<Name> | readonly ScheduleOf<Name>[],
    options?: SetOptions | number,
  ): Promise<void>;
  /** One schedule, with its next due time and its latest run. It needs no running clock. */
  get(id: string): Promise<ScheduleStatus | undefined>;
  /** Lists schedules as they were set, in id order. For the next page, pass the last id as `after`. */
  list(filter?: ScheduleFilter & { limit?: number; after?: string }): Promise<StoredSchedule[]>;
  /** Removes a schedule and its pause, and keeps its history. Returns whether the schedule existed. */
  remove(id: string, options?: WriteOptions | number): Promise<boolean>;
  /** Removes all matching schedules, and returns their number. It needs a `prefix`, a `job` or both. */
  removeAll(filter: ScheduleFilter, options?: WriteOptions): Promise<number>;
}

const FILTER = { job: readJob, prefix: readName };
const PAGE = {
  ...FILTER,
  prefix: (value: unknown, name: string) => (value === '' ? '' : readName(value, name)),
  limit: wholeNumber(1),
  after: readName,
};

export function schedulesOf(store: Store, now: () => number): Schedules {
  const readId = (id: unknown) => inField('id', () => readName(id, 'id'));
  return {
    async set(given, ...rest: unknown[]) {
      const readers = { db: asGiven, replace: oneOf(true, false) };
      const { db: transaction, replace = true } = readOptions(optionsAmong(rest) ?? {}, readers, 'set');
      const changed = now();
      const maxWaits = new Map<string, number>();
      const all = ([given].flat() as GivenSchedule[]).map((schedule) => {
        const record = merged(recordOf(schedule, undefined, changed), { changed, ifNew: !replace });
        const { maxWait } = schedule as { maxWait?: unknown };
        if (maxWait !== undefined && replace)
          maxWaits.set(
            record.id,
            inField('maxWait', () => parseDuration(maxWait, 'maxWait')),
          );
        return record;
      });
      const records = [...new Map(all.map((record) => [record.id, record])).values()];
      await checkOneOffs(store, records, changed, transaction !== undefined);
      await (maxWaits.size > 0
        ? putDebounced(store, records, maxWaits, transaction)
        : store.schedules.put(records, transaction));
    },
    async get(id, ...rest: unknown[]) {
      refuseOptions(rest, 'get');
      const [record] = await store.schedules.list({ id: readId(id) });
      if (!record) return undefined;
      const { standingOf } = await import('../schedule/next-due.js');
      const [[events = []], [last], pauses] = await Promise.all([
        standingOf([record], store, now()),
        store.history.list({ stored: id, limit: 1 }),
        store.pauses.paused(pauseTargets({ job: record.job, stored: id }), now()),
      ]);
      const next = Math.min(...events.map((event) => event.next), NEVER);
      const paused = pauses.length > 0;
      const status = {
        ...scheduleOf(record),
        next: paused || next === NEVER ? null : new Date(next).toISOString(),
        last: last ? await fullEntryOf(store, last) : null,
        paused,
      };
      STANDINGS.set(status, { text: JSON.stringify(status), events, from: paused ? now() : 0 });
      return status;
    },
    async list(filter = {}) {
      refuseUndefined(filter, ['prefix'], 'list');
      return (await store.schedules.list(readOptions(filter, PAGE, 'list'))).map(scheduleOf);
    },
    async remove(id, ...rest: unknown[]) {
      return (await store.schedules.remove({ id: readId(id) }, now(), transactionOf(rest, 'remove'))) > 0;
    },
    async removeAll(filter, options) {
      refuseUndefined(filter, ['prefix', 'job'], 'removeAll');
      const query = readOptions(filter ?? {}, FILTER, 'removeAll');
      if ((query.job ?? query.prefix) === undefined)
        throw new UsageError(
          'removeAll needs a prefix or a job, so that it cannot remove everything by mistake.',
          { field: 'prefix' },
        );
      return store.schedules.remove(query, now(), transactionOf([options], 'removeAll'));
    },
  };
}

/** Finds the options among the arguments after the first. Ignores the index or key that `map` and `forEach` pass there. */
export function optionsAmong(rest: unknown[]): unknown {
  return rest.length > 1 || typeof rest[0] === 'number' ? undefined : rest[0];
}

function transactionOf(rest: unknown[], method: string): unknown {
  const options = optionsAmong(rest);
  return options === undefined ? undefined : readOptions(options, { db: asGiven }, method).db;
}

/** Refuses options that are passed to a method that takes none. */
export function refuseOptions(rest: unknown[], method: string): void {
  const options = optionsAmong(rest);
  const [field] = typeof options === 'object' && options ? Object.keys(options) : [];
  if (field !== undefined)
    throw new UsageError(`${method} has no option ${quote(field)}. It takes none.`, {
      code: 'UNKNOWN_OPTION',
      field,
    });
}
