// Takes every trace of some stored schedules out of the store.
import { WHERE } from './migrations/004-waiting.js';
import { posting, type Topic } from './notices.js';
import { scheduleTarget } from './records.js';
import { AlertStore } from './runs/alert-store.js';
import { IS_GOING } from './runs/runs.js';
import { type Database, type Statement, select, type Writer } from './sql/database.js';

/** How much an erasure has removed. */
export interface Erased {
  schedules: number;
  runs: number;
}

/** The ids that start with `prefix`, of existing schedules and of removed ones that have left a trace. */
export async function idsUnder(db: Writer, prefix: string): Promise<string[]> {
  const under = (column: string, table: string, condition = 'true'): Statement => [
    `SELECT DISTINCT ${column} AS id FROM ${table} WHERE clock = ? AND ${condition} AND ${column} >= ? AND ${column} < ?`,
    ...[db.clock, prefix, `${prefix}\u{10ffff}`],
  ];
  const rows = await db.write([
    under('id', db.by('schedules')),
    under(db.byBytes('stored'), db.by('events', 'events_by_schedule')),
    under('stored', db.by('runs', 'runs_by_schedule'), WHERE.bySchedule),
    under('origin', db.by('runs', 'runs_by_origin')),
  ]);
  return [...new Set(rows.flat() as string[])];
}

/** Deletes the schedules and all that comes from them, and tells the leader. */
export async function erase(db: Writer, ids: string[]): Promise<Erased> {
  const rows = await db.write([
    [
      `DELETE FROM ${db.by('schedules')} WHERE clock = ? AND id ${db.inList} RETURNING 'schedule' AS what`,
      db.clock,
      JSON.stringify(ids),
    ],
    ...deletingTraces(db, ids, "RETURNING 'run' AS what"),
    ...posting(db, [{ topic: 'erased', job: '', items: ids }]),
    db.wake,
  ]);
  const schedules = rows.filter(([what]) => what === 'schedule').length;
  return { schedules, runs: rows.length - schedules };
}

/** Deletes the traces of `ids`, except ids that were set again. `returning` ends each DELETE of runs. */
export function deletingTraces(db: Writer, ids: string[], returning = ''): Statement[] {
  const [list, targets] = [JSON.stringify(ids), JSON.stringify(ids.map(scheduleTarget))];
  const isGone = (table: string, id: string) =>
    `NOT EXISTS (SELECT 1 FROM ${db.by('schedules')} WHERE schedules.clock = ${table}.clock AND schedules.id = ${id})`;
  const runs = (index: string, condition: string, id: string, ...values: string[]): Statement => [
    `DELETE FROM ${db.by('runs', index)} WHERE clock = ? AND ${condition} AND ${isGone('runs', id)} ${returning}`,
    ...[db.clock, ...values, list],
  ];
  const events = `FROM ${db.by('events', 'events_by_schedule')} WHERE clock = ? AND ${db.byBytes('stored')} ${db.inList}`;
  return [
    runs('runs_by_state', `${IS_GOING} AND stored || '' ${db.inList}`, 'runs.stored'),
    runs('runs_by_schedule', `${WHERE.bySchedule} AND stored ${db.inList}`, 'runs.stored'),
    runs('runs_by_origin', `origin IS NOT NULL AND origin ${db.inList}`, 'runs.origin'),
    ...(db.indexesLate
      ? [
          runs(
            'runs_unfiled',
            `state = 'unfiled' AND event IN (SELECT id ${events})`,
            'runs.stored',
            db.clock,
          ),
        ]
      : []),
    [`DELETE ${events} AND ${isGone('events', db.byBytes('events.stored'))}`, db.clock, list],
    [
      `DELETE FROM ${db.by('pauses')} WHERE clock = ? AND target ${db.inList} AND ${isGone('pauses', `substr(target, ${scheduleTarget('').length + 1})`)}`,
      db.clock,
      targets,
    ],
  ];
}

/** Removes the ids from the remaining notices. A leader `spares` the topic of the erasure notice that it is handling. */
export async function scrubNotices(db: Database, ids: string[], spares: Topic = 'runs'): Promise<void> {
  const gone = new Set(ids);
  for (const [id] of await select(
    db,
    `SELECT id FROM schedules WHERE clock = ? AND id ${db.inList}`,
    db.clock,
    JSON.stringify(ids),
  ))
    gone.delete(id as string);
  const statements: Statement[] = [];
  for (const [stamp, id, body] of (await select(
    db,
    `SELECT stamp, id, body FROM notices WHERE clock = ? AND topic NOT IN ('runs', ?)`,
    db.clock,
    spares,
  )) as [number, number, string][]) {
    const lines = body.split('\n');
    const kept = lines.filter((line) => !gone.has(line.slice(line.lastIndexOf('\t') + 1)));
    if (kept.length < lines.length)
      statements.push(['UPDATE notices SET body = ? WHERE stamp = ? AND id = ?', kept.join('\n'), stamp, id]);
  }
  if (statements.length > 0) await db.write(statements);
}

/** The fields that say which schedules an incident or an unsent alert is about. */
interface Note {
  stored?: string;
  owed?: { run: { origin?: string } }[];
  origins?: string[];
  alert?: { run: { schedule?: string } | null; schedules?: string[]; count?: number; message: string };
}

export async function eraseAlerts(db: Database, ids: string[]): Promise<void> {
  const store = new AlertStore({ db });
  const erased = new Set<string | undefined>(ids);
  const changes = new Map<string, string | undefined>();
  for (const [id, text] of await store.notes()) {
    const note: Note = JSON.parse(text);
    const { stored, owed = [], alert, origins = [] } = note;
    if (erased.has(stored) || owed.some(({ run }) => erased.has(run.origin))) changes.set(id, undefined);
    if (
      !alert ||
      ![alert.run?.schedule, ...(alert.schedules ?? []), ...origins].some((each) => erased.has(each))
    )
      continue;
    // A digest covers other schedules too, so it stays. Its lines after the first quote errors, so they go.
    const others = (some: string[] = []) => some.filter((each) => !erased.has(each));
    const rest = { ...alert, message: alert.message.split('\n')[0], schedules: others(alert.schedules) };
    changes.set(
      id,
      alert.count ? JSON.stringify({ ...note, alert: rest, origins: others(origins) }) : undefined,
    );
  }
  if (changes.size > 0) await store.write([], changes);
}
