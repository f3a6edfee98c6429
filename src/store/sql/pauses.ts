import { NEVER } from '../../time/units.js';
import type { PauseRecord } from '../records.js';
import type { Database, Statement } from './database.js';
import { tuple } from './rows.js';
import { nextRevision, REVISION } from './schedules.js';

export async function putPause(
  db: Database,
  clock: string,
  { target, resumed, until }: PauseRecord,
): Promise<void> {
  const where = 'WHERE clock = ? AND target = ? AND resumed IS NULL';
  const pause = `INSERT INTO pauses (clock, target, revision) VALUES (?, ?, (${REVISION}))
        ON CONFLICT (clock, target) DO UPDATE SET resumed = NULL, revision = excluded.revision`;
  const statements: Statement[] =
    resumed === undefined
      ? [
          [pause, clock, target, clock],
          [`UPDATE pauses SET until = ? ${where}`, until ?? null, clock, target],
        ]
      : [[`UPDATE pauses SET resumed = ?, revision = (${REVISION}) ${where}`, resumed, clock, clock, target]];
  await db.write([nextRevision(clock), ...statements]);
}

export async function paused(
  db: Database,
  clock: string,
  among: string[] | undefined,
  now: number,
): Promise<string[]> {
  const sql = `SELECT target, until FROM pauses WHERE clock = ? AND resumed IS NULL`;
  const [rows = []] = await db.read([
    among ? [`${sql} AND target ${db.inList}`, clock, JSON.stringify(among)] : [sql, clock],
  ]);
  return rows.map(tuple<[string, number?]>).flatMap(([target, until = NEVER]) => (until > now ? target : []));
}
