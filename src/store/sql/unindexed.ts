// On SQLite the index of runs by event has a page for each event, so ten thousand events that run each second would
// rewrite ten thousand pages each second. Unless it has only a few, a due time's successes are therefore closed as `open = 2`,
// which that index leaves out, and are indexed later, an event at a time. Until then they are found by their due times.
import type { RunRecord } from '../records.js';

import type { Database, Statement } from './database.js';

export const UNINDEXED = 2;
/** The most of a due time's successes that a process indexes at once. */
const INDEXED_AT_ONCE = 100;
/** While they keep coming, each event is visited once for this many of its runs. */
const RUNS_AT_A_VISIT = 60;
const FEWEST_AT_A_STEP = 1000;
const MOST_DUES = 1000;

export type Deferring = (runs: RunRecord[]) => { now: RunRecord[]; later: RunRecord[] };

/** Gives the function that parts the next runs that a process reports into those to be indexed now, and later. */
export function deferring(db: Database): Deferring {
  const counts = new Map<number, number>();
  const mayWait = ({ outcome, asked }: RunRecord) =>
    db.indexesLate && outcome === 'succeeded' && asked === undefined;
  return (runs) => {
    if (counts.size > MOST_DUES) counts.clear();
    for (const run of runs) if (mayWait(run)) counts.set(run.due, (counts.get(run.due) ?? 0) + 1);
    const [now, later]: [RunRecord[], RunRecord[]] = [[], []];
    for (const run of runs)
      (mayWait(run) && (counts.get(run.due) as number) > INDEXED_AT_ONCE ? later : now).push(run);
    return { now, later };
  };
}

/** The due times that have runs to be indexed, as a JSON list for `inList`. Nothing, if there are none. */
export async function unindexedDues(db: Database, clock: string): Promise<string | undefined> {
  if (!db.indexesLate) return undefined;
  const next = (after: string) =>
    `(SELECT min(due) FROM ${db.by('runs', 'runs_unfiled')} WHERE clock = ? AND open = 2 AND due > ${after})`;
  const sql = `WITH RECURSIVE dues (time) AS (SELECT ${next('-1')} UNION ALL SELECT ${next('time')} FROM dues WHERE time IS NOT NULL)
    SELECT time FROM dues WHERE time IS NOT NULL`;
  const [rows = []] = await db.read([[sql, clock, clock]]);
  return rows.length === 0 ? undefined : JSON.stringify(rows.flat());
}

/**
 * Indexes the runs of some events past `after`, in proportion to the `added` runs. Gives the event to go on from, or
 * nothing if there was none to index.
 */
export async function indexSome(
  db: Database,
  clock: string,
  epoch: number,
  after: string,
  added: number,
): Promise<string | undefined> {
  const dues = await unindexedDues(db, clock);
  if (dues === undefined) return undefined;
  const events = Math.ceil(
    Math.max(added / RUNS_AT_A_VISIT, (FEWEST_AT_A_STEP - added) / dues.split(',').length),
  );
  const these = db.by('runs', 'runs_unfiled');
  const [[[bound] = []] = []] = await db.read([
    [
      `SELECT min((SELECT event FROM ${these} WHERE clock = ? AND open = 2 AND due = c0 AND event > ? ORDER BY event LIMIT 1 OFFSET ?))
      FROM (SELECT value AS c0 FROM json_each(?))`,
      ...[clock, after, events - 1, dues],
    ],
  ]);
  const indexing: Statement = [
    `UPDATE ${these} SET open = 0 WHERE clock = ? AND open = 2 AND due ${db.inList} AND event > ? AND event <= ?`,
    ...[clock, dues, after, bound ?? '\u{10ffff}'],
  ];
  await db.write([indexing], epoch);
  return (bound as string | null) ?? '';
}
