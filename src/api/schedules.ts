// The client's `schedules`.

import type { HistoryEntry } from '../define/history-entry.js';
import { asGiven } from '../define/options.js';
import type { Jobs } from '../define/public-types.js';
import { readJob, readName, readOptions, refuseUndefined, wholeNumber } from '../define/readers.js';
import type { GivenSchedule, StoredSchedule } from '../define/stored-schedule.js';
import { recordOf, scheduleOf } from '../define/stored-schedule.js';
import { entryOf } from '../status/status.js';
import { pauseTargets } from '../store/records.js';
import type { Store } from '../store/store.js';
import { NEVER } from '../time/units.js';
import { inField, UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { checkOneOffs } from './one-off-times.js';

/** A stored schedule as it was set, and how it stands. */
export type ScheduleStatus = StoredSchedule & {
  /** Its next due time, as ISO 8601 in UTC. Null if it has none, or is paused. */
  next: string | null;
  /** Its latest run. */
  last: HistoryEntry | null;
  /** Whether it, or its job, is paused. */
  paused: boolean;
};

/** Which stored schedules are meant. */
export interface ScheduleFilter {
  job?: string;
  /** How their ids start. */
  prefix?: string;
}

/** The options of a call that changes stored schedules. */
export interface WriteOptions {
  /** A PostgreSQL transaction of pg, postgres.js, Prisma, Drizzle, Knex, Kysely or TypeORM, to write in. */
  db?: object;
}

type WithArgs<Name> = Name extends keyof Jobs
  ? { job: Name } & (undefined extends Jobs[Name] ? { args?: Jobs[Name] } : { args: Jobs[Name] })
  : { job: Name };

type ScheduleOf<Name> = GivenSchedule & { job: Name } & WithArgs<NoInfer<Name>>;

/** Schedules that live in the store. Once a change has resolved, no attempt of what it replaced begins. */
export interface Schedules {
  /** Checks, then adds or replaces. Of a list, either all are set or none. */
  set<Name extends string>(
    schedule: ScheduleOf<Name> | readonly ScheduleOf<Name>[],
    options?: WriteOptions | number,
  ): Promise<void>;
  /** One schedule, with its next due time and its latest run. It needs no running clock. */
  get(id: string): Promise<ScheduleStatus | undefined>;
  /** The schedules as they were set, by id. For the next page, give the last id as `after`. */
  list(filter?: ScheduleFilter & { limit?: number; after?: string }): Promise<StoredSchedule[]>;
  /** Tells whether there was such a schedule. Its history stays, and its pause goes. */
  remove(id: string, options?: WriteOptions | number): Promise<boolean>;
  /** Removes all that match, and gives their number. It needs a `prefix`, a `job` or both. */
  removeAll(filter: ScheduleFilter, options?: WriteOptions): Promise<number>;
}

const FILTER = { job: readJob, prefix: readName };
const PAGE = {
  ...FILTER,
  prefix: (value: unknown, name: string) => (value === '' ? '' : readName(value, name)),
  limit: wholeNumber(1),
  after: readName,
};

export function schedulesOf(
  store: Store,
  name: string,
  jobs: string[] | undefined,
  now: () => number,
): Schedules {
  const readId = (id: unknown) => inField('id', () => readName(id, 'id'));
  return {
    async set(given, ...rest: unknown[]) {
      const transaction = transactionOf(rest, 'set');
      const changed = now();
      const records = ([given].flat() as GivenSchedule[]).map((schedule) => ({
        ...recordOf(schedule, undefined, changed),
        changed,
      }));
      await checkOneOffs(store, records, changed, transaction !== undefined);
      await store.putSchedules(
        [...new Map(records.map((record) => [record.id, record])).values()],
        transaction,
      );
    },
    async get(id, ...rest: unknown[]) {
      refuseOptions(rest, 'get');
      const [record] = await store.schedules({ id: readId(id) });
      if (!record) return undefined;
      const { nextOf } = await import('../schedule/next-due.js');
      const [next, [last], pauses] = await Promise.all([
        nextOf(record, store, name, now()),
        store.history({ stored: id, limit: 1 }),
        store.paused(pauseTargets({ job: record.job, stored: id }), now()),
      ]);
      const paused = pauses.length > 0;
      return {
        ...scheduleOf(record),
        next: paused || next === NEVER ? null : new Date(next).toISOString(),
        last: last ? entryOf(last) : null,
        paused,
      };
    },
    async list(filter = {}) {
      refuseUndefined(filter, ['prefix'], 'list');
      return (await store.schedules(readOptions(filter, PAGE, 'list'))).map(scheduleOf);
    },
    async remove(id, ...rest: unknown[]) {
      return (
        (await store.removeSchedules({ id: readId(id) }, now(), {
          jobs,
          transaction: transactionOf(rest, 'remove'),
        })) > 0
      );
    },
    async removeAll(filter, options) {
      refuseUndefined(filter, ['prefix', 'job'], 'removeAll');
      const query = readOptions(filter ?? {}, FILTER, 'removeAll');
      if ((query.job ?? query.prefix) === undefined)
        throw new UsageError(
          'removeAll needs a prefix or a job, so that it cannot remove everything by mistake.',
          { field: 'prefix' },
        );
      return store.removeSchedules(query, now(), {
        jobs,
        transaction: transactionOf([options], 'removeAll'),
      });
    },
  };
}

/** `rest` are the arguments after the first. `map` and `forEach` pass an index or a key there, and mostly their collection too. */
export function optionsAmong(rest: unknown[]): unknown {
  return rest.length > 1 || typeof rest[0] === 'number' ? undefined : rest[0];
}

function transactionOf(rest: unknown[], method: string): unknown {
  const options = optionsAmong(rest);
  return options === undefined ? undefined : readOptions(options, { db: asGiven }, method).db;
}

/** For a method that has none. */
export function refuseOptions(rest: unknown[], method: string): void {
  const options = optionsAmong(rest);
  const [field] = typeof options === 'object' && options ? Object.keys(options) : [];
  if (field !== undefined)
    throw new UsageError(`${method} has no option ${quote(field)}. It takes none.`, {
      code: 'UNKNOWN_OPTION',
      field,
    });
}
