// On SQLite the index of runs by event has a page for each event, so ten thousand events that run each second would
// rewrite ten thousand pages each second. Unless it has only a few, a due time's successes are therefore closed as `unfiled`,
// which that index leaves out, and are indexed later, an event at a time. Until then they are found by their due times.
import type { Database, Statement } from '../sql/database.js';
import type { RunRecord } from './run.js';

/** The most of a due time's successes that a process indexes at once. */
const INDEXED_AT_ONCE = 100;
/** While runs keep coming, each event is visited once for this many of its runs. */
const RUNS_AT_A_VISIT = 60;
const FEWEST_AT_A_STEP = 1000;
const MOST_DUES = 1000;

/** Gives the function that tells whether a run which this process is about to report is to be indexed later. */
export function lateIndexing(db: Database): (run: RunRecord) => boolean {
  const counts = new Map<number, number>();
  return ({ state, asked, kind, parts, due }) => {
    if (!db.indexesLate || state !== 'succeeded' || (asked ?? kind ?? parts) !== undefined) return false;
    if (counts.size > MOST_DUES) counts.clear();
    const count = (counts.get(due) ?? 0) + 1;
    counts.set(due, count);
    return count > INDEXED_AT_ONCE;
  };
}

/** The due times that have runs to be indexed, as a JSON list for `inList`. Undefined if there are none. */
export async function unindexedDues(db: Database): Promise<string | undefined> {
  if (!db.indexesLate) return undefined;
  const next = (after: string) =>
    `(SELECT min(due) FROM ${db.by('runs', 'runs_unfiled')} WHERE clock = ? AND state = 'unfiled' AND due > ${after})`;
  const sql = `WITH RECURSIVE dues (time) AS (SELECT ${next('-1')} UNION ALL SELECT ${next('time')} FROM dues WHERE time IS NOT NULL)
    SELECT time FROM dues WHERE time IS NOT NULL`;
  const [rows = []] = await db.read([[sql, db.clock, db.clock]]);
  return rows.length === 0 ? undefined : JSON.stringify(rows.flat());
}

/**
 * Indexes the runs of some events past `after`, in proportion to the `added` runs. Gives the event to go on from, or
 * nothing if there was none to index.
 */
export async function indexSome(
  db: Database,
  epoch: number,
  after: string,
  added: number,
): Promise<string | undefined> {
  const dues = await unindexedDues(db);
  if (dues === undefined) return undefined;
  const events = Math.ceil(
    Math.max(added / RUNS_AT_A_VISIT, (FEWEST_AT_A_STEP - added) / dues.split(',').length),
  );
  const these = db.by('runs', 'runs_unfiled');
  const [[[bound] = []] = []] = await db.read([
    [
      `SELECT min((SELECT event FROM ${these} WHERE clock = ? AND state = 'unfiled' AND due = c0 AND event > ? ORDER BY event LIMIT 1 OFFSET ?))
      FROM (SELECT value AS c0 FROM json_each(?))`,
      ...[db.clock, after, events - 1, dues],
    ],
  ]);
  const indexing: Statement = [
    `UPDATE ${these} SET state = 'succeeded' WHERE clock = ? AND state = 'unfiled' AND due ${db.inList} AND event > ? AND event <= ?`,
    ...[db.clock, dues, after, bound ?? '\u{10ffff}'],
  ];
  await db.write([indexing], epoch);
  return (bound as string | null) ?? '';
}
