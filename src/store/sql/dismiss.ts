import { STATE_OF_RUN } from '../migrations/003-fields.js';
import type { RunKey } from '../records.js';
import { changeRuns } from './bulk.js';
import type { Database } from './database.js';

export async function dismiss(db: Database, clock: string, runs: RunKey[], time: number): Promise<number> {
  const isFailed = `runs.open + 0 = 0 AND ${STATE_OF_RUN.replace(/\b(cause|outcome|dismissed)\b(?!')/g, 'runs.$1')} || '' = 'failed'`;
  const sql = changeRuns(
    db,
    db.rows(['bigint', 'text']),
    'dismissed = ?',
    `${isFailed} AND coalesce(runs.finished, runs.due) <= ?`,
  );
  const keys = JSON.stringify(runs.map(({ due, event }) => [due, event]));
  return (await db.write([[`${sql} RETURNING 1`, keys, clock, time, time, time]])).length;
}
