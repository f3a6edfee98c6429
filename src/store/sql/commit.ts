import type { EventState, Rename, RunRecord } from '../records.js';
import type { Batch } from '../store.js';
import { inserts, overwrite, sqlValue, stretches } from './bulk.js';
import { type Database, DuplicateKey, type Statement } from './database.js';
import { CLAIM, EVENT, RUN, type Shape, STATE } from './rows.js';
import { shelving } from './sql-due-index.js';
import { UNINDEXED, type Unfiling } from './unindexed.js';

/** Writes a batch in one transaction, and gives the claims that were refused. */
export async function commit(
  db: Database,
  clock: string,
  epoch: number,
  batch: Batch,
  isLeftUnfiled: Unfiling,
  notBefore?: Promise<void>,
): Promise<RunRecord[]> {
  try {
    await db.write(
      [...settingAside(clock, batch), ...statementsOf(db, clock, batch, isLeftUnfiled)],
      epoch,
      notBefore,
    );
    return [];
  } catch (error) {
    if (!(error instanceof DuplicateKey)) throw error;
  }
  // This takes a clock that was set back, or a backfill, so the common case is spared the look-up.
  const key = (run: RunRecord) => [clock, run.due, run.event];
  const where = 'FROM runs WHERE clock = ? AND due = ? AND event = ?';
  const found = await db.read(
    batch.claims.map((run) => [`SELECT outcome, coalesce(finished, 0), open % 2 ${where}`, ...key(run)]),
  );
  const setAside = new Set(
    batch.setAside.map(({ event, due, finished = 0 }) => [event, due, finished, 0].join()),
  );
  const outcomes = found.map((rows, index) => {
    const [outcome, ...state] = rows[0] ?? [];
    const { event, due } = batch.claims[index] as RunRecord;
    return setAside.has([event, due, ...state].join()) ? undefined : outcome;
  });
  const refused = new Set(batch.claims.filter((_, index) => outcomes[index] && outcomes[index] !== 'missed'));
  const replaced = batch.claims.filter((_, index) => outcomes[index] === 'missed');
  const claims = batch.claims.filter((run) => !refused.has(run));
  await db.write(
    [
      ...settingAside(clock, batch),
      ...replaced.map((run): Statement => [`DELETE ${where}`, ...key(run)]),
      ...statementsOf(db, clock, { ...batch, claims }, isLeftUnfiled),
    ],
    epoch,
    notBefore,
  );
  return [...refused];
}

function statementsOf(db: Database, clock: string, batch: Batch, isLeftUnfiled: Unfiling): Statement[] {
  const statements: Statement[] = [];
  const insert = <T>(table: string, shape: Omit<Shape<T>, 'fromRow'>, records: T[], conflict = '') =>
    statements.push(...inserts(db, clock, table, shape, records, conflict));
  if (batch.removed.length > 0) {
    const ids = JSON.stringify(batch.removed);
    statements.push([`UPDATE events SET removed = 1 WHERE clock = ? AND id ${db.inList}`, clock, ids]);
  }
  insert('events', EVENT, batch.added, overwrite(EVENT, ['id']));
  // One statement may not change a row twice.
  const states = stretches([...new Set(batch.states)], haveSameState);
  statements.push(...states.long.map((events) => moving(db, clock, events)));
  insert('events', STATE, states.rest, overwrite(STATE, ['id']));
  insert('runs', CLAIM, inKeyOrder(batch.claims.filter(isBare)));
  insert(
    'runs',
    RUN,
    batch.claims.filter((run) => !isBare(run)),
  );
  const [crowd, others]: [RunRecord[], RunRecord[]] = [[], []];
  const updates = db.seeksLists
    ? stretches(batch.updates, haveSameSuccess)
    : { long: [], rest: batch.updates };
  statements.push(
    ...updates.long.map((runs) => succeeding(db, clock, runs, isLeftUnfiled(runs[0], runs.length))),
  );
  for (const run of updates.rest) (isLeftUnfiled(run, 1) ? crowd : others).push(run);
  const changes = `${overwrite(RUN, ['due', 'event'])} WHERE runs.open = 1`;
  insert('runs', RUN, others, changes);
  insert('runs', RUN, crowd, changes.replace('excluded.open', String(UNINDEXED)));
  for (const { event, due } of batch.recalls) {
    const sql = `UPDATE runs SET offered = NULL, cancel = CASE WHEN outcome = 'running' THEN attempt END
      WHERE clock = ? AND due = ? AND event = ? AND open = 1`;
    statements.push([sql, clock, due, event]);
  }
  for (const rename of batch.renames) statements.push(...renaming(clock, rename));
  for (const answer of batch.answers) {
    const sql = 'UPDATE requests SET answer = ? WHERE clock = ? AND id = ?';
    statements.push([sql, JSON.stringify(answer), clock, answer.request]);
  }
  statements.push(...shelving(db, clock, batch));
  if (batch.seen !== undefined) {
    statements.push([
      'DELETE FROM pauses WHERE clock = ? AND resumed IS NOT NULL AND revision <= ?',
      clock,
      batch.seen,
    ]);
  }
  return statements;
}

function settingAside(clock: string, { setAside }: Batch): Statement[] {
  const sql = `UPDATE runs SET event = ?, asked = ?, open = 0
    WHERE clock = ? AND due = ? AND event = ? AND open <> 1 AND coalesce(finished, 0) = ?`;
  return setAside.map(({ event, due, finished = 0, to, asked }) => [
    sql,
    to,
    asked,
    clock,
    due,
    event,
    finished,
  ]);
}

function haveSameState(a: EventState, b: EventState): boolean {
  return (
    a.through === b.through &&
    a.next === b.next &&
    a.anchor === b.anchor &&
    a.last === b.last &&
    a.since === b.since &&
    a.counted === b.counted &&
    a.used === b.used &&
    a.carried === b.carried
  );
}

function moving(db: Database, clock: string, events: [EventState, ...EventState[]]): Statement {
  const changes = Object.keys(STATE.columns)
    .slice(1)
    .map((name) => `${name} = ?`);
  const values = STATE.toRow(events[0]).slice(1).map(sqlValue);
  return [
    `UPDATE events SET ${changes.join(', ')} WHERE clock = ? AND id ${db.inList}`,
    ...values,
    clock,
    JSON.stringify(events.map(({ id }) => id)),
  ];
}

/** A first attempt that has succeeded in silence differs from its claim only in its outcome and its times. */
function haveSameSuccess(a: RunRecord, b: RunRecord): boolean {
  const isPlain = (run: RunRecord) =>
    run.outcome === 'succeeded' && run.attempt === 1 && run.output === undefined && run.asked === undefined;
  return a.due === b.due && a.started === b.started && a.finished === b.finished && isPlain(a) && isPlain(b);
}

function succeeding(
  db: Database,
  clock: string,
  runs: [RunRecord, ...RunRecord[]],
  isUnfiled: boolean,
): Statement {
  const [{ due, started = null, finished = null }] = runs;
  return [
    `UPDATE runs SET outcome = 'succeeded', open = ?, started = ?, finished = ?, child = NULL
     WHERE clock = ? AND due = ? AND event ${db.inList} AND open + 0 = 1`,
    ...[
      isUnfiled ? UNINDEXED : 0,
      started,
      finished,
      clock,
      due,
      JSON.stringify(runs.map(({ event }) => event)),
    ],
  ];
}

/** Thousands of rows in any other order would each land on a page that has left the cache. */
function inKeyOrder(runs: RunRecord[]): RunRecord[] {
  return runs.length < 1000 ? runs : runs.sort((a, b) => a.due - b.due || (a.event < b.event ? -1 : 1));
}

function renaming(clock: string, { job, former, time }: Rename): Statement[] {
  return [
    [
      `INSERT INTO renames (clock, job, former, time) VALUES (?, ?, ?, ?)
       ON CONFLICT (clock, job, former) DO UPDATE SET time = excluded.time`,
      ...[clock, job, former, time],
    ],
    [
      `INSERT INTO pauses (clock, target, resumed, revision)
       SELECT clock, ?, resumed, revision FROM pauses WHERE clock = ? AND target = ? ON CONFLICT DO NOTHING`,
      ...[job, clock, former],
    ],
    ['DELETE FROM pauses WHERE clock = ? AND target = ?', clock, former],
  ];
}

function isBare(run: RunRecord): boolean {
  return (
    run.open && run.error === undefined && run.child === undefined && (run.args ?? run.asked) === undefined
  );
}
