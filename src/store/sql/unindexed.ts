// The index of runs by event has a page for each event, so ten thousand events that run each second would rewrite ten
// thousand pages each second. A crowd's successes are therefore closed as `open = 2`, which that index leaves out, and
// are filed later, a few events at a time. Until then they are found by their due times, of which there are few.
import type { RunRecord } from '../records.js';
import type { Batch } from '../store.js';
import type { Database, Statement } from './database.js';
import { isCurrent } from './format.js';

export const UNINDEXED = 2;
/** Runs that are due together in this number are a crowd. */
const CROWD = 500;
/** While crowds keep coming, each event is filed once for this many of its runs. */
const RUNS_AT_A_VISIT = 60;
/** Otherwise this many runs are filed at a step. */
const RUNS_AT_A_STEP = 3000;
const MOST_DUES = 2 * RUNS_AT_A_VISIT;

/** Whether to leave this run unindexed, and with it all of `count` that are alike. */
export type Unfiling = (run: RunRecord, count: number) => boolean;

/** The due times that have runs to be filed, as a JSON list for `inList`. Nothing, if there are none. */
export async function unindexedDues(db: Database, clock: string): Promise<string | undefined> {
  if (!db.indexesLate || !(await isCurrent(db))) return undefined;
  const next = (after: string) =>
    `(SELECT min(due) FROM ${db.by('runs', 'runs_unfiled')} WHERE clock = ? AND open = 2 AND due > ${after})`;
  const sql = `WITH RECURSIVE dues (time) AS (SELECT ${next('-1')} UNION ALL SELECT ${next('time')} FROM dues WHERE time IS NOT NULL)
    SELECT time FROM dues WHERE time IS NOT NULL`;
  const [rows = []] = await db.read([[sql, clock, clock]]);
  return rows.length === 0 ? undefined : JSON.stringify(rows.flat());
}

/** Chooses what a leader's commits leave unindexed, and files it. */
export class Filer {
  /** The due times of the latest crowds. */
  readonly #crowds = new Set<number>();
  #after = '';
  #left = 0;
  #idleSteps = 0;
  /** An earlier leader may have left some. */
  #mayHaveAny = true;

  constructor(
    readonly db: Database,
    readonly clock: string,
  ) {}

  /** Gives the test for which of the batch's updates to leave unindexed. */
  choose({ claims }: Batch): Unfiling {
    const [first] = claims;
    if (this.db.indexesLate && first && claims[CROWD - 1]?.due === first.due) {
      this.#crowds.add(first.due);
      for (const due of this.#crowds) if (this.#crowds.size > MOST_DUES) this.#crowds.delete(due);
    }
    return (run, count) => {
      if (run.outcome !== 'succeeded' || !this.#crowds.has(run.due) || run.asked !== undefined) return false;
      this.#left += count;
      this.#mayHaveAny = true;
      return true;
    };
  }

  /** Files a share in proportion to what has been left since the last step. Tells whether none is left. */
  async step(epoch: number): Promise<boolean> {
    const { db, clock } = this;
    const left = this.#left;
    this.#left = 0;
    this.#idleSteps = left > 0 ? 0 : this.#idleSteps + 1;
    if (!this.#mayHaveAny) return true;
    // Between one crowd and the next, there is nothing to gain by filing.
    if (left === 0 && this.#idleSteps < 4) return false;
    this.#mayHaveAny = false;
    const dues = await unindexedDues(db, clock).finally(() => {
      this.#mayHaveAny = true;
    });
    if (dues === undefined) {
      this.#mayHaveAny = this.#left > 0;
      return !this.#mayHaveAny;
    }
    const events = Math.ceil(left > 0 ? left / RUNS_AT_A_VISIT : RUNS_AT_A_STEP / dues.split(',').length);
    const these = db.by('runs', 'runs_unfiled');
    const [[[bound] = []] = []] = await db.read([
      [
        `SELECT min((SELECT event FROM ${these} WHERE clock = ? AND open = 2 AND due = c0 AND event > ? ORDER BY event LIMIT 1 OFFSET ?))
         FROM (SELECT value AS c0 FROM json_each(?))`,
        ...[clock, this.#after, events - 1, dues],
      ],
    ]);
    const filing: Statement = [
      `UPDATE ${these} SET open = 0 WHERE clock = ? AND open = 2 AND due ${db.inList} AND event > ? AND event <= ?`,
      ...[clock, dues, this.#after, bound ?? '\u{10ffff}'],
    ];
    await db.write([filing], epoch);
    this.#after = (bound as string | null) ?? '';
    return false;
  }
}
