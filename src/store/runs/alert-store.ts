import { WHERE } from '../migrations/004-waiting.js';
import { updates } from '../sql/bulk.js';
import { type Database, type Statement, select } from '../sql/database.js';
import { RUNS, type RunRecord } from './run.js';
import { unindexedDues } from './unindexed.js';

/**
 * The leader's part of the store for alerts. Whichever process records a run that did not succeed, the run is
 * unalerted until a leader says otherwise, so no crash can come between a failure and its alert.
 */
export class AlertStore {
  constructor(readonly lease: { db: Database; epoch?: number }) {}

  /** Closed runs that did not succeed, and that no leader has dealt with. Oldest first. */
  async unalerted(limit: number): Promise<RunRecord[]> {
    const { db } = this.lease;
    const sql = `SELECT ${RUNS.columns} FROM ${db.by('runs', 'runs_untold')} WHERE clock = ? AND ${WHERE.untold} ORDER BY due, event LIMIT ?`;
    return (await select(db, sql, db.clock, limit)).map(RUNS.read);
  }

  /** For each event that has one, its newest success that was due at `since` or later. */
  async successes(asked: [event: string, since: number][]): Promise<RunRecord[]> {
    const { db } = this.lease;
    const newest = (index: string, condition: string, ...values: string[]): Statement => [
      `WITH latest AS MATERIALIZED (
        SELECT c0 AS id, (
          SELECT due FROM ${db.by('runs', index)} WHERE ${condition} AND clock = ? AND event = c0 AND outcome = 'succeeded' ORDER BY due DESC LIMIT 1
        ) AS time FROM (${db.rows(['text', 'bigint'])}) AS input
      ) SELECT ${RUNS.columns} FROM latest ${db.lookUp('runs', 'clock = ? AND due = time AND event = id')}`,
      ...[...values, db.clock, JSON.stringify(asked), db.clock],
    ];
    const dues = await unindexedDues(db);
    const recent = dues
      ? [newest('runs_unfiled', `state = 'unfiled' AND due ${db.inList} AND due + 0 >= c1`, dues)]
      : [];
    const rows = await db.read([newest('runs_by_event', `${WHERE.byEvent} AND due >= c1`), ...recent]);
    const found = rows
      .flat()
      .map(RUNS.read)
      .sort((a, b) => a.due - b.due);
    return [...new Map(found.map((run) => [run.event, run])).values()];
  }

  /** What leaders have noted, by id. */
  async notes(): Promise<Map<string, string>> {
    const { db } = this.lease;
    return new Map(
      (await select(db, 'SELECT id, note FROM alerts WHERE clock = ?', db.clock)) as [string, string][],
    );
  }

  /** In one transaction, marks the runs as alerted and writes the notes. A note with no text is deleted. */
  async write(told: RunRecord[], notes: Map<string, string | undefined>): Promise<void> {
    const { db, epoch } = this.lease;
    const kept = [...notes].flatMap(([id, note]) => (note === undefined ? [] : [[id, note]]));
    const gone = [...notes].flatMap(([id, note]) => (note === undefined ? id : []));
    await db.write(
      [
        // A run that was retried since it was read stays unmarked, since it will have a new outcome.
        ...updates(db, RUNS, told, {
          sets: 'told = 1',
          uses: ['asked'],
          where: 'coalesce(asked, 0) = coalesce(new_asked, 0)',
        }),
        [`DELETE FROM alerts WHERE clock = ? AND id ${db.inList}`, db.clock, JSON.stringify(gone)],
        [
          `INSERT INTO alerts (clock, id, note) SELECT ?, input.* FROM (${db.rows(['text', 'text'])}) AS input
           WHERE true ON CONFLICT (clock, id) DO UPDATE SET note = excluded.note`,
          ...[db.clock, JSON.stringify(kept)],
        ],
      ],
      epoch,
    );
  }
}
