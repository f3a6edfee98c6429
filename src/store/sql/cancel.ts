import { runId } from '../ids.js';
import { CANCELLED } from '../records.js';
import type { Store } from '../store.js';
import { changeRuns } from './bulk.js';
import type { Database, Statement } from './database.js';
import { nextRevision, REVISION } from './schedules.js';

const AT_ONCE = 5000;

/** The leader hears of it through `cancels`, and lets go of the runs that it has in hand, and of those that are deferred. */
export async function cancel(
  db: Database,
  clock: string,
  ...[target, now]: Parameters<Store['cancel']>
): Promise<number> {
  const isOne = 'event' in target;
  const name = isOne ? runId(target.event, target.due) : 'job' in target ? target.job : target.stored;
  const [which, ...values]: Statement = isOne
    ? ['due = ? AND event = ?', target.due, target.event]
    : [`${'job' in target ? 'job' : 'stored'} = ?`, name];
  const ifWaiting = (column: string, value: string) =>
    `${column} = CASE WHEN runs.outcome = 'running' THEN runs.${column} ELSE ${value} END`;
  const these = `SELECT due AS c0, event AS c1 FROM ${db.by('runs', 'runs_open')} WHERE clock = ? AND open = 1 AND ${which} AND coalesce(cause, '') <> 'cancelled' LIMIT ${AT_ONCE}`;
  const change = `cause = 'cancelled', offered = NULL, cancel = runs.attempt, ${ifWaiting('open', '0')}, ${ifWaiting('error', `'${CANCELLED}'`)},
    ${ifWaiting('outcome', `CASE WHEN runs.attempt = 0 THEN 'skipped' ELSE 'interrupted' END`)}`;
  const close: Statement = [
    `${changeRuns(db, these, change, 'runs.open + 0 = 1')} RETURNING 1`,
    clock,
    ...values,
    clock,
  ];
  const note: Statement = [
    `INSERT INTO cancels (clock, target, time, revision) VALUES (?, ?, ?, (${REVISION}))
        ON CONFLICT (clock, target) DO UPDATE SET time = excluded.time, revision = excluded.revision`,
    ...[clock, name, now, clock],
  ];
  const deferred = `SELECT count(*) FROM ${'job' in target ? db.by('events', 'events_deferred') : 'events'}
      WHERE clock = ? AND ${'job' in target ? 'job' : db.byBytes('stored')} = ? AND lane IS NOT NULL AND removed = 0`;
  let count = isOne ? 0 : ((await db.read([[deferred, clock, name]]))[0]?.[0]?.[0] as number);
  for (;;) {
    const { length } = await db.write([close, nextRevision(clock), note]);
    count += length;
    if (length < AT_ONCE) return count;
  }
}
