// Finds runs by their keys and states, and changes them as people ask.

import { chunks } from '../../util/collections/queue.js';
import { WHERE } from '../migrations/004-waiting.js';
import { type Database, type Fence, names, type Row, type Statement, select } from '../sql/database.js';
import type { Parts } from './run.js';
import {
  GOING,
  isOpen,
  keyOf,
  LINE_LENGTH,
  RUNS,
  type RunChange,
  type RunKey,
  type RunRecord,
  type State,
} from './run.js';
import * as step from './steps.js';

/** How many are changed in one transaction. */
const AT_ONCE = 2000;

/** A count of the open runs that share a job, a state and a place. */
export interface OpenCount {
  job: string;
  state: 'running' | 'offered' | 'waiting';
  /** For running ones, the id of their process. For waiting ones, the start of their lane. */
  where: string | undefined;
  /** For offered ones: the event and the stored schedule of one of them. */
  event: string;
  stored: string | undefined;
  runs: number;
  /** The earliest of their due times. */
  oldest: number;
}

/** Selects a job's runs, a stored schedule's runs, or one run. Their parts are included, and a schedule's followers. */
export type Target = RunKey | { job: string } | { stored: string };

export const IS_GOING = `${WHERE.byState} AND state IN (${GOING.map((state) => `'${state}'`)})`;
const IS_OPEN = `state || '' IN ('pending', ${GOING.map((state) => `'${state}'`)})`;

export async function findRuns(db: Database, keys: RunKey[]): Promise<RunRecord[]> {
  if (keys.length === 0) return [];
  const sql = `WITH input AS MATERIALIZED (${db.rows(['bigint', 'text'])})
    SELECT ${db.packed(RUNS.columns)} FROM input ${db.lookUp('runs', 'clock = ? AND due = c0 AND event = c1')}`;
  return (await select(db, sql, JSON.stringify(keys.map(({ due, event }) => [due, event])), db.clock)).map(
    RUNS.read,
  );
}

export class Runs {
  constructor(readonly db: Database) {}

  /** Those of these runs that are on record. */
  find(keys: RunKey[]): Promise<RunRecord[]> {
    return findRuns(this.db, keys);
  }

  /** The runs that are offered, running or stopping, oldest first. */
  async going(): Promise<RunRecord[]> {
    const runs = await this.#select(['runs_by_state', IS_GOING]);
    return runs.sort((a, b) => a.due - b.due);
  }

  /** For each stored schedule: its runs that are pending or due in its range, and followers and parts awaiting a retry. */
  async ofSchedules(wanted: [id: string, from: number, to: number][]): Promise<RunRecord[]> {
    const { db } = this;
    const among = (index: string, key: string, condition: string): Statement => [
      `SELECT ${db.packed(RUNS.columns)} FROM (${db.rows(['text', 'bigint', 'bigint'])}) AS input
        ${db.lookUp('runs', `clock = ? AND ${key} AND (${condition})`, index)}`,
      ...[JSON.stringify(wanted), db.clock],
    ];
    if (wanted.length === 0) return [];
    const rows = await db.read([
      among(
        'runs_by_schedule',
        `stored = c0 AND ${WHERE.bySchedule}`,
        "state || '' = 'pending' OR due + 0 BETWEEN c1 AND c2",
      ),
      among('runs_by_origin', 'origin = c0', "state || '' = 'pending' AND attempt > 0"),
    ]);
    return rows.flat().map(RUNS.read);
  }

  /** Counts the open runs. Each open run is in exactly one count. */
  async openCounts(): Promise<OpenCount[]> {
    const { db } = this;
    const rows = await db.read([
      [
        `SELECT job, state, process, min(event), min(stored), count(*), min(due) FROM (
          SELECT job, event, stored, coalesce(asked, due) AS due, CASE state WHEN 'offered' THEN state ELSE 'running' END AS state,
            CASE WHEN state <> 'offered' THEN rtrim(rtrim(owner, '0123456789abcdefghijklmnopqrstuvwxyz'), ':') END AS process,
            CASE WHEN state = 'offered' AND stored IS NULL THEN event END AS own_event
          FROM ${db.by('runs', 'runs_by_state')} WHERE clock = ? AND ${IS_GOING}
        ) AS found GROUP BY job, state, process, own_event`,
        db.clock,
      ],
      [
        `SELECT job, 'waiting', substr(lane, 1, ${LINE_LENGTH}), '', NULL, CAST(sum(runs) AS BIGINT), min(oldest) FROM (
          SELECT job, lane, count(*) AS runs, min(due) AS oldest FROM ${db.by('runs', 'runs_waiting')}
          WHERE clock = ? AND ${WHERE.waiting} GROUP BY job, lane
        ) AS lanes GROUP BY 1, 3`,
        db.clock,
      ],
    ]);
    const countOf = ([job, state, where, event, stored, runs, oldest]: Row) =>
      ({
        job,
        state,
        where: where ?? undefined,
        event,
        stored: stored ?? undefined,
        runs,
        oldest,
      }) as OpenCount;
    return rows.flat().map(countOf);
  }

  /** The names of the jobs that have a failed run. */
  failingJobs(limit: number): Promise<string[]> {
    const { db } = this;
    const from = `${db.by('runs', 'runs_by_state')} WHERE clock = ? AND ${WHERE.byState} AND state = 'failed'`;
    return names(db, 'job', [from, db.clock], limit);
  }

  /** How many of the runs that a backfill or a retry has made are in each state. */
  async countAsked(asked: number): Promise<Map<State, number>> {
    const { db } = this;
    const sql = `SELECT state, count(*) FROM ${db.by('runs', 'runs_asked')} WHERE clock = ? AND asked = ? AND width IS NOT NULL GROUP BY state`;
    return new Map((await select(db, sql, db.clock, asked)) as [State, number][]);
  }

  /** Up to `limit` of the runs that a backfill or a retry has made, and that are in `state`. */
  asked(asked: number, state: State, limit: number): Promise<RunRecord[]> {
    return this.#select([
      'runs_asked',
      `asked = ? AND state = ? AND width IS NOT NULL LIMIT ?`,
      asked,
      state,
      limit,
    ]);
  }

  /** Adds pending runs for the leader. Returns the runs whose key was free, or whose earlier outcome still matched `replaces`. */
  async ask(runs: RunChange[]): Promise<RunChange[]> {
    const { db } = this;
    const rows = await db.write([
      ...step.add(db, [...runs], 'ON CONFLICT DO NOTHING RETURNING due, event'),
      ...step.tell(db, runs),
    ]);
    const added = new Set(rows.map(([due, event]) => `${due} ${event}`));
    return runs.filter((run) => added.has(keyOf(run)));
  }

  /** Cancels the target's waiting runs, and marks its running ones as `stopping`. Returns the number of runs. */
  async cancel(target: Target): Promise<number> {
    const partsOf = `${WHERE.byParent} AND ${IS_OPEN}`;
    const parts: Statement =
      'event' in target
        ? ['runs_by_parent', `parent = ? AND due = ? AND ${partsOf}`, target.event, target.due]
        : 'job' in target
          ? [
              'runs_by_parent',
              `parent > ? AND parent < ? AND ${partsOf}`,
              `${target.job}~`,
              `${target.job}~g`,
            ]
          : ['runs_by_origin', `origin = ? AND kind = 'part' AND ${IS_OPEN}`, target.stored];
    // Waiting runs are cancelled first, or each run that is stopped would make way for another.
    const runs = await this.#open(
      'event' in target
        ? [parts, ['', 'due = ? AND event = ?', target.due, target.event]]
        : 'job' in target
          ? [
              ['runs_by_state', `${WHERE.byState} AND state = 'pending' AND job = ?`, target.job],
              parts,
              ['runs_by_state', `${IS_GOING} AND job || '' = ?`, target.job],
            ]
          : [
              ['runs_by_schedule', `stored = ? AND ${WHERE.bySchedule} AND ${IS_OPEN}`, target.stored],
              ['runs_by_origin', `origin = ? AND ${IS_OPEN}`, target.stored],
              ['runs_by_state', `${IS_GOING} AND stored || '' = ?`, target.stored],
            ],
    );
    const count = await this.#inLots(runs, step.cancel);
    // A run that has succeeded since it was read may have made parts.
    return count < runs.length ? count + (await this.#inLots(await this.#open([parts]), step.cancel)) : count;
  }

  /** The open runs that meet any of these conditions, each of which comes after the name of its index. */
  async #open(kinds: Statement[]): Promise<RunRecord[]> {
    const { db } = this;
    const found = await db.read(
      kinds.map(([index, condition, ...values]) => [
        `SELECT due, event, job, state FROM ${db.by('runs', index)} WHERE clock = ? AND ${condition}`,
        ...[db.clock, ...values],
      ]),
    );
    const runs = found.flat().map(([due, event, job, state]) => ({ due, event, job, state }) as RunRecord);
    return [...new Map(runs.filter(isOpen).map((run) => [keyOf(run), run])).values()];
  }

  /** Dismisses those of these runs that had failed by `time`. Returns their number. */
  dismiss(runs: RunKey[], time: number): Promise<number> {
    return this.#inLots(runs, (db, some) => step.dismiss(db, some, time));
  }

  /** Closes as skipped those of these runs that have not begun. Gives their number. */
  skip(runs: RunRecord[], reason: string): Promise<number> {
    return this.#inLots(runs, (db, some) => step.skip(db, some, reason));
  }

  /** The runs that a backfill or a retry has made, and that have not begun. */
  async unbegun(asked: number): Promise<RunRecord[]> {
    const waiting = [
      ...(await this.asked(asked, 'pending', 2 ** 30)),
      ...(await this.asked(asked, 'offered', 2 ** 30)),
    ];
    return waiting.filter(({ attempt }) => attempt === 0);
  }

  /** Deletes those of these requested runs that have not begun, and restores their earlier outcomes. */
  async takeBack(runs: RunRecord[], fence?: Fence): Promise<void> {
    await this.#inLots(runs, step.takeBack, fence);
  }

  /** Posts a notice of these runs, since a leader that only serves a command would not find them itself. */
  async tell(runs: RunRecord[]): Promise<void> {
    await this.#inLots(runs, step.tell);
  }

  /**
   * How many of the run's parts have failed. Undefined while any is open, or if the run has been asked for again or erased.
   * It is one statement, since a retry between two reads would make a failed part look like a success.
   */
  async failedParts({ event, due, finished = 0 }: RunRecord): Promise<number | undefined> {
    const { db } = this;
    const key = [db.clock, event, due];
    const parts = `FROM ${db.by('runs', 'runs_by_parent')} WHERE clock = ? AND parent = ? AND due = ? AND ${WHERE.byParent}`;
    const sql = `SELECT (SELECT count(*) ${parts} AND state <> 'retried') FROM runs
      WHERE clock = ? AND event = ? AND due = ? AND coalesce(finished, 0) = ?
      AND NOT EXISTS (SELECT 1 ${parts} AND state IN ('pending', ${GOING.map((state) => `'${state}'`)}))`;
    return (await select(db, sql, ...key, ...key, finished, ...key))[0]?.[0] as number | undefined;
  }

  /** How the parts of each of these runs stand. Any that has ended without success counts as failed. */
  async partsOf(runs: RunRecord[]): Promise<Parts[]> {
    const { db } = this;
    const sql = `SELECT state, count(*) FROM ${db.by('runs', 'runs_by_parent')} WHERE clock = ? AND parent = ? AND due = ? AND ${WHERE.byParent} GROUP BY state`;
    const found =
      runs.length > 0 ? await db.read(runs.map(({ event, due }) => [sql, db.clock, event, due])) : [];
    return runs.map(({ parts: total = 0 }, index) => {
      const counts = { total, succeeded: total, failed: 0, pending: 0 };
      for (const [state, count] of (found[index] ?? []) as [State, number][]) {
        if (state === 'retried') continue;
        counts[isOpen({ state }) ? 'pending' : 'failed'] += count;
        counts.succeeded -= count;
      }
      return counts;
    });
  }

  async #inLots<T>(
    runs: T[],
    statementsOf: (db: Database, runs: T[]) => Statement[],
    fence?: Fence,
  ): Promise<number> {
    let count = 0;
    for (const some of chunks(runs, this.db.lot ?? AT_ONCE))
      count += (await this.db.write(statementsOf(this.db, some), fence)).length;
    return count;
  }

  async #select([index, condition, ...values]: Statement): Promise<RunRecord[]> {
    const { db } = this;
    const sql = `SELECT ${db.packed(RUNS.columns)} FROM ${db.by('runs', index)} WHERE clock = ? AND ${condition}`;
    return (await select(db, sql, db.clock, ...values)).map(RUNS.read);
  }
}
