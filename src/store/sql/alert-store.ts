import type { RunRecord } from '../records.js';
import type { AlertStore } from '../store.js';
import type { Database, Statement } from './database.js';
import { namesOf, RUN } from './rows.js';
import { unindexedDues } from './unindexed.js';

/** The condition of the index runs_untold. `told` holds `finished`, so a run that is done again is unalerted again. */
export const UNALERTED = `open = 0 AND outcome <> 'succeeded' AND coalesce(told, -1) <> coalesce(finished, 0)`;

/** The due time of the oldest unalerted run. */
export async function oldestUnalerted(db: Database, clock: string): Promise<number> {
  const sql = `SELECT min(due) FROM ${db.by('runs', 'runs_untold')} WHERE clock = ? AND ${UNALERTED}`;
  const [rows] = await db.read([[sql, clock]]);
  return (rows?.[0]?.[0] ?? Number.POSITIVE_INFINITY) as number;
}

export function sqlAlertStore(db: Database, clock: string, epoch: number): AlertStore {
  const select = async (...statement: Statement) => (await db.read([statement]))[0] ?? [];
  return {
    async unalerted(limit) {
      const sql = `SELECT ${namesOf(RUN)} FROM ${db.by('runs', 'runs_untold')}
        WHERE clock = ? AND ${UNALERTED} ORDER BY due, event LIMIT ?`;
      return (await select(sql, clock, limit)).map(RUN.fromRow);
    },

    async successes(asked) {
      const newest = (index: string, condition: string, ...values: string[]): Statement => [
        `WITH latest AS MATERIALIZED (
          SELECT c0 AS id, (
            SELECT due FROM ${db.by('runs', index)}
            WHERE ${condition} AND clock = ? AND event = c0 AND outcome = 'succeeded' ORDER BY due DESC LIMIT 1
          ) AS time FROM (${db.rows(['text', 'bigint'])}) AS input
        ) SELECT ${namesOf(RUN)} FROM latest CROSS JOIN runs WHERE clock = ? AND due = time AND event = id`,
        ...[...values, clock, JSON.stringify(asked), clock],
      ];
      const dues = await unindexedDues(db, clock);
      const recent = dues
        ? [newest('runs_unfiled', `open = 2 AND due ${db.inList} AND due + 0 >= c1`, dues)]
        : [];
      const rows = await db.read([newest('runs_by_event', 'open = 0 AND due >= c1'), ...recent]);
      const found = rows
        .flat()
        .map(RUN.fromRow)
        .sort((a, b) => a.due - b.due);
      return [...new Map(found.map((run) => [run.event, run])).values()];
    },
    async notes() {
      return new Map(
        (await select('SELECT id, note FROM alerts WHERE clock = ?', clock)) as [string, string][],
      );
    },

    async write(told, notes) {
      const kept = [...notes].flatMap(([id, note]) => (note === undefined ? [] : [[id, note]]));
      const gone = [...notes].flatMap(([id, note]) => (note === undefined ? id : []));
      await db.write(
        [
          ...told.map(
            ({ finished = 0, due, event }: RunRecord): Statement => [
              'UPDATE runs SET told = ? WHERE clock = ? AND due = ? AND event = ?',
              ...[finished, clock, due, event],
            ],
          ),
          [`DELETE FROM alerts WHERE clock = ? AND id ${db.inList}`, clock, JSON.stringify(gone)],
          [
            `INSERT INTO alerts (clock, id, note) SELECT ?, input.* FROM (${db.rows(['text', 'text'])}) AS input
             WHERE true ON CONFLICT (clock, id) DO UPDATE SET note = excluded.note`,
            clock,
            JSON.stringify(kept),
          ],
        ],
        epoch,
      );
    },
  };
}
