// Reads history. Each kind of run has its own index, so a query has several parts, whose results are merged.
import { setImmediate } from 'node:timers/promises';
import { chunks } from '../../util/collections/queue.js';
import type { Events } from '../events.js';
import { WHERE } from '../migrations/004-waiting.js';
import { type Database, names, type Statement, select } from '../sql/database.js';
import {
  GOING,
  keyOf,
  newestFirst,
  RUNS,
  type RunKey,
  type RunRecord,
  type RunState,
  STATES_OF,
  type State,
} from './run.js';
import { IS_GOING } from './runs.js';
import { unindexedDues } from './unindexed.js';

export interface HistoryQuery {
  job?: string | undefined;
  stored?: string | undefined;
  /** Misses the pending runs of one-offs, followers and parts, which are found by their job or their schedule. */
  event?: string;
  /** With `job`: one of its `after` events, whose runs may have other ids than its own. */
  follower?: string;
  /** Selects the parts of this run, except the parts that have succeeded. */
  parent?: RunKey;
  failed?: boolean | undefined;
  /** Only runs due at this time or later. A stretch of due times is compared by its end. */
  since?: number | undefined;
  /** Only runs that come after this one in the order of history. */
  before?: RunKey | undefined;
  state?: RunState | undefined;
  /** The ids of a few stored schedules. */
  among?: string[];
  limit: number;
}

/** The fewest fields that tell how a run went. */
export interface RunMark extends Pick<RunRecord, 'due' | 'event' | 'job' | 'stored' | 'state'> {
  /** When it finished or, if that is not known, was due. */
  ended: number;
}

/** Either every run in a span of time, or the runs of one job that are in one state. */
export type MarkQuery = { since: number; before: RunKey; limit: number } & (
  | { job?: never; state?: never }
  | { job: string; state: 'failed' }
);

interface Part {
  /** Undefined means the primary key. */
  index?: string;
  where: Statement[];
  /** Whether its index does not have the runs in their order. */
  sorts?: boolean;
  /** Skips the filter on job: a command may run an event under a new job name before any clock records that name. */
  isAnyJob?: boolean;
}

const ALWAYS = Number.MAX_SAFE_INTEGER;
/** For a job with more events than this, scanning all runs is quick, since so many of them are the job's. */
const MOST_EVENTS = 200;
const PARTS_AT_ONCE = 20;
const OPEN: State[] = ['pending', ...GOING];
const MAY_HAVE_FAILED: State[] = [...OPEN, 'failed', 'dismissed', 'retried', 'cancelled'];

export class History {
  constructor(
    readonly db: Database,
    readonly events: Events,
  ) {}

  /** Newest first. A job's history takes in its former names. */
  async list(query: HistoryQuery): Promise<RunRecord[]> {
    const { db } = this;
    const { parts, where: shared } = await this.#partsOf(query);
    const statement = ({ index, where, sorts, isAnyJob }: Part): Statement => {
      // "+ 0" tells a planner not to read back through time, where another index is far cheaper.
      const due = sorts ? 'due + 0' : 'due';
      // An absent bound is omitted, since even a bound that excludes nothing would tempt the planner.
      const since: Statement[] =
        query.since === undefined
          ? []
          : [[`${index === 'runs_stretches' ? 'until' : due} >= ?`, query.since]];
      const before: Statement[] = query.before
        ? [[`(${due}, event) < (?, ?)`, query.before.due, query.before.event]]
        : [];
      const all = [...shared.slice(isAnyJob ? 1 : 0), ...where, ...since, ...before];
      return [
        `WITH found AS MATERIALIZED (
           SELECT due AS c0, event AS c1 FROM ${db.by('runs', index)}
           WHERE clock = ? ${all.map(([sql]) => `AND ${sql}`).join(' ')} ORDER BY ${due} DESC, event DESC LIMIT ?
         ) SELECT ${db.packed(RUNS.columns)} FROM found ${db.lookUp('runs', 'clock = ? AND due = c0 AND event = c1')}`,
        ...[db.clock, ...all.flatMap(([, ...values]) => values), query.limit, db.clock],
      ];
    };
    // The parts follow a run's life, so a run that changes state between two reads is in the later, which wins.
    const runs = new Map<string, RunRecord>();
    for (const some of chunks(parts, PARTS_AT_ONCE)) {
      for (const run of (await db.read(some.map(statement))).flat().map(RUNS.read)) runs.set(keyOf(run), run);
      // Yield between reads, since SQLite reads on the clock's thread.
      if (parts.length > PARTS_AT_ONCE) await setImmediate();
    }
    return [...runs.values()].sort(newestFirst).slice(0, query.limit);
  }

  /** For each of these events, its latest `count` runs, newest first. See `HistoryQuery.event`. */
  async recent(events: string[], count: number): Promise<RunRecord[][]> {
    const { db } = this;
    const [columns, input] = [db.packed(RUNS.columns), `(${db.rows(['text'])}) AS input`];
    const list = JSON.stringify(events.map((id) => [id]));
    const ofEvent = `clock = ? AND event = c0 AND ${WHERE.byEvent}`;
    const oldest = (index: string, condition: string, due = 'due') =>
      `WITH oldest AS MATERIALIZED (
        SELECT c0, coalesce((SELECT due FROM ${db.by('runs', index)} WHERE ${condition} ORDER BY due DESC LIMIT 1 OFFSET ?), 0) AS time FROM ${input}
      ) SELECT ${columns} FROM oldest ${db.lookUp('runs', `${condition} AND ${due} >= time`, index)}`;
    const unindexed = await unindexedDues(db);
    const unfiled = `clock = ? AND state = 'unfiled' AND due ${db.inList} AND event = c0`;
    const rows = await db.read([
      [
        `SELECT ${columns} FROM ${db.by('runs', 'runs_by_state')} WHERE clock = ? AND ${IS_GOING} AND event || '' ${db.inList}`,
        db.clock,
        JSON.stringify(events),
      ],
      ...(unindexed
        ? [
            [
              oldest('runs_unfiled', unfiled, 'due + 0'),
              db.clock,
              unindexed,
              count - 1,
              list,
              db.clock,
              unindexed,
            ] as Statement,
          ]
        : []),
      [oldest('runs_by_event', ofEvent), db.clock, count - 1, list, db.clock],
    ]);
    const found = new Map(events.map((id) => [id, new Map<number, RunRecord>()]));
    for (const run of rows.flat().map(RUNS.read)) found.get(run.event)?.set(run.due, run);
    return events.map((id) => [...(found.get(id)?.values() ?? [])].sort(newestFirst).slice(0, count));
  }

  /** Like `recent`, for the runs of stored one-offs, by their schedules' ids. */
  async recentOfOneOffs(ids: string[], count: number): Promise<RunRecord[][]> {
    const { db } = this;
    const own = `clock = ? AND stored = c0 AND ${WHERE.bySchedule}`;
    const sql = `WITH oldest AS MATERIALIZED (
        SELECT c0, coalesce((SELECT due FROM ${db.by('runs', 'runs_by_schedule')} WHERE ${own} ORDER BY due DESC LIMIT 1 OFFSET ?), 0) AS time
        FROM (${db.rows(['text'])}) AS input
      ) SELECT ${db.packed(RUNS.columns)} FROM oldest ${db.lookUp('runs', `${own} AND due >= time`, 'runs_by_schedule')}`;
    const found = new Map<string | undefined, RunRecord[]>(ids.map((id) => [id, []]));
    const rows =
      ids.length > 0
        ? await select(db, sql, db.clock, count - 1, JSON.stringify(ids.map((id) => [id])), db.clock)
        : [];
    for (const run of rows.map(RUNS.read)) found.get(run.stored)?.push(run);
    return ids.map((id) => found.get(id)?.sort(newestFirst).slice(0, count) ?? []);
  }

  /** Newest first. */
  async marks({ job, state, since, before, limit }: MarkQuery): Promise<RunMark[]> {
    const { db } = this;
    const [from, ...values]: Statement =
      job === undefined
        ? ['runs WHERE true']
        : [`${db.by('runs', 'runs_by_state')} WHERE ${WHERE.byState} AND state = ? AND job = ?`, state, job];
    const rows = await select(
      db,
      `SELECT ${db.packed('due, event, job, stored, coalesce(finished, due), state')} FROM ${from}
        AND clock = ? AND due >= ? AND (due, event) < (?, ?) ORDER BY due DESC, event DESC LIMIT ?`,
      ...[...values, db.clock, since, before.due, before.event, limit],
    );
    return rows.map((row) => {
      const [due, event, job, stored, ended, state] = row.length === 1 ? JSON.parse(row[0] as string) : row;
      return { due, event, job, stored: stored ?? undefined, ended, state };
    });
  }

  /** The ids that start with `prefix`, of stored schedules that have runs, even if they are removed. */
  async schedulesWithRuns(prefix: string, limit: number): Promise<string[]> {
    const { db } = this;
    const from = `${db.by('runs', 'runs_by_schedule')} WHERE clock = ? AND ${WHERE.bySchedule} AND stored >= ? AND stored < ?`;
    return names(db, 'stored', [from, db.clock, prefix, `${prefix}\u{10ffff}`], limit);
  }

  /** The parts of a query, and the conditions that all parts share. The condition on the job comes first. */
  async #partsOf(query: HistoryQuery): Promise<{ parts: Part[]; where: Statement[] }> {
    const { db } = this;
    const { job, event, follower, stored, among, parent, state, failed, since } = query;
    const states: State[] | undefined = state ? STATES_OF[state] : failed ? MAY_HAVE_FAILED : undefined;
    const renames = job === undefined ? [] : await this.events.renames();
    const formers = renames.filter((rename) => rename.job === job);
    const eras = job === undefined ? [] : [{ former: job, time: ALWAYS }, ...formers];
    const ids = among ?? (stored === undefined ? undefined : [stored]);
    const given: (Statement | false | undefined)[] = [
      eras.length > 0 && [
        `(${eras.map(() => "job || '' = ? AND due + 0 <= ?").join(' OR ')})`,
        ...eras.flatMap(({ former, time }) => [former, time]),
      ],
      event !== undefined && ["event || '' = ?", event],
      follower !== undefined && ["coalesce(follower, event) = ? AND state || '' <> 'retried'", follower],
      ids && [`stored || '' ${db.inList}`, JSON.stringify(ids)],
      state && [`state || '' ${db.inList}`, JSON.stringify(states)],
      failed && [WHERE.failed],
    ];
    const where = given.filter((condition) => Array.isArray(condition));
    if (parent)
      return {
        where,
        parts: [
          {
            index: 'runs_by_parent',
            where: [[`parent = ? AND due + 0 = ? AND ${WHERE.byParent}`, parent.event, parent.due]],
            sorts: true,
          },
        ],
      };

    const going: Part = { index: 'runs_by_state', where: [[IS_GOING]], sorts: true };
    const stretches: Part[] =
      since === undefined ? [] : [{ index: 'runs_stretches', where: [['until IS NOT NULL']], sorts: true }];
    const dues = states && !states.includes('unfiled') ? undefined : await unindexedDues(db);
    const unfiled = (...events: Statement): Part[] =>
      dues
        ? [
            {
              index: 'runs_unfiled',
              where: [[`state = 'unfiled' AND due ${db.inList}`, dues], events],
              sorts: true,
            },
          ]
        : [];
    const ofEvent = (id: string): Part[] => [
      ...unfiled('event = ?', id),
      { index: 'runs_by_event', where: [[`event = ? AND ${WHERE.byEvent}`, id]] },
    ];
    const ofAll: Part = { index: failed ? 'runs_failed' : undefined, where: [] };

    if (event !== undefined) return { where, parts: [going, ...ofEvent(event), ...stretches] };
    if (ids) {
      const events = `event IN (SELECT id FROM ${db.by('events', 'events_by_schedule')} WHERE clock = ? AND stored ${db.inList})`;
      const filed: Statement =
        stored === undefined ? [`stored ${db.inList}`, JSON.stringify(ids)] : ['stored = ?', stored];
      const own: Part = { index: 'runs_by_schedule', where: [filed, [WHERE.bySchedule]], sorts: true };
      return { where, parts: [going, ...unfiled(events, db.clock, JSON.stringify(ids)), own, ...stretches] };
    }
    if (job === undefined) return { where, parts: state === 'running' ? [going] : [ofAll, ...stretches] };

    const byName = (index: string, ...condition: Statement) =>
      eras.map(
        ({ former, time }): Part => ({
          index,
          where: [time === ALWAYS ? ['job = ?', former] : ['job = ? AND due <= ?', former, time], condition],
        }),
      );
    const inStates = (some: State[]) =>
      some.flatMap((each) => byName('runs_by_state', `${WHERE.byState} AND state = ?`, each));
    if (states && state !== 'succeeded') return { where, parts: [...inStates(states), ...stretches] };
    const sql = `SELECT id, job FROM ${db.by('events', 'events_of_file')} WHERE clock = ? AND job = ? AND stored IS NULL LIMIT ${MOST_EVENTS + 1}`;
    // An event is listed under the name that its job has now.
    const later = renames.flatMap((rename) => (rename.former === job ? rename.job : []));
    const jobs = [...eras.map(({ former }) => former), ...later];
    const events = (await db.read(jobs.map((name) => [sql, db.clock, name]))).flat() as [string, string][];
    if (events.length > MOST_EVENTS) return { where, parts: [ofAll, ...stretches] };
    return {
      where,
      parts: [
        ...inStates(OPEN),
        ...byName('runs_by_job', WHERE.byJob),
        ...events.flatMap(([id, name]) => ofEvent(id).map((part) => ({ ...part, isAnyJob: name === job }))),
        ...stretches,
      ],
    };
  }
}
