// Writes what the owner of an attempt has to say of it. This is the one way that an outcome reaches the store.
import { jobIn } from '../ids.js';
import type { RunRecord } from '../records.js';
import { inserts, overwrite, stretches, writeOrSplit } from './bulk.js';
import type { Database, Statement } from './database.js';
import { REPORT } from './rows.js';
import type { Deferring } from './unindexed.js';
import { UNINDEXED } from './unindexed.js';

const CHANGE = `${overwrite(REPORT, ['due', 'event']).replace('job = excluded.job, ', '')}
  WHERE runs.outcome = 'running' AND runs.owner = excluded.owner`;
/** An attempt that ends by itself, before it hears that it is to end, is not retried either. */
const UNLESS_CANCELLED = `CASE WHEN runs.cancel = excluded.attempt THEN 0 ELSE excluded.open END`;

/** A sifting may pass a hundred runs for each of so many, and still cost no more than looking each up. */
const WORTH_SIFTING = 1000;

/** Lets the upsert change a run, and never add one. */
const IS_OWN = '(SELECT owner FROM runs WHERE clock = own_clock AND due = c0 AND event = c1) = c2';

export function report(
  db: Database,
  clock: string,
  process: string,
  runs: RunRecord[],
  defers: Deferring,
): Promise<void> {
  const write = async (some: RunRecord[]) => {
    const { now, later } = defers(some);
    const asking = some.filter(({ retryAt, open }) => open && retryAt !== undefined);
    const retries = asking.map((run) => noteRetry(clock, run));
    return db.write(
      [...retries, ...statementsOf(db, clock, now), ...statementsOf(db, clock, later, UNINDEXED)],
      {
        process,
      },
    );
  };
  return writeOrSplit(
    runs,
    write,
    ({ event, due, job, host, owner, outcome, open, attempt, started, finished }, { message }) => {
      const error = `the store refused its record: ${message}`;
      const least = { event, due, job, host, owner, outcome, open, attempt, started, finished, error };
      return writeOrSplit([least as RunRecord], write, async () => {});
    },
  );
}

function statementsOf(db: Database, clock: string, runs: RunRecord[], closedAs = 0): Statement[] {
  const { long, rest } = db.siftsRuns
    ? stretches(runs, haveSameClaim, WORTH_SIFTING)
    : stretches(runs, (a, b) => haveSameClaim(a, b) && a.started === b.started && a.finished === b.finished);
  const change = CHANGE.replace('excluded.open', closedAs === 0 ? UNLESS_CANCELLED : String(closedAs));
  return [
    ...long.map((alike) => (db.siftsRuns ? sifted(clock, alike) : sought(db, clock, alike, closedAs))),
    ...inserts(db, clock, 'runs', REPORT, rest, change, IS_OWN),
  ];
}

function sought(
  db: Database,
  clock: string,
  alike: [RunRecord, ...RunRecord[]],
  closedAs: number,
): Statement {
  const [{ due, started = null, finished = null, owner = null }] = alike;
  return [
    `UPDATE runs SET outcome = 'succeeded', open = ?, started = ?, finished = ?, child = NULL
        WHERE clock = ? AND due = ? AND event ${db.inList} AND outcome = 'running' AND owner = ?`,
    ...[closedAs, started, finished, clock, due, JSON.stringify(alike.map(({ event }) => event)), owner],
  ];
}

/** One pass through the runs that are due together, from the first of these to the last, which finds each one's times in an object. */
function sifted(clock: string, alike: [RunRecord, ...RunRecord[]]): Statement {
  const [{ due, owner = null }] = alike;
  const times = alike.map(
    ({ event, started, finished }) => `${JSON.stringify(event)}:[${started},${finished}]`,
  );
  // Those of one job differ only in their digits, so they sort here as they do in the store.
  const events = alike.map(({ event }) => event).sort();
  const isOneJob = jobIn(events[0] as string) === jobIn(events.at(-1) as string);
  const own = '(SELECT times FROM given) -> event';
  return [
    `WITH given AS MATERIALIZED (SELECT ?::jsonb AS times)
      UPDATE runs SET outcome = 'succeeded', open = 0, started = (${own} -> 0)::bigint, finished = (${own} -> 1)::bigint, child = NULL
      WHERE clock = ? AND due = ? AND event >= ? AND event <= ? AND ${own} IS NOT NULL AND outcome = 'running' AND owner = ?`,
    ...[
      `{${times}}`,
      clock,
      due,
      ...(isOneJob ? [events[0] as string, events.at(-1) as string] : ['', '\u{10ffff}']),
      owner,
    ],
  ];
}

function noteRetry(clock: string, { retryAt = 0, due, event, owner = '' }: RunRecord): Statement {
  return [
    `UPDATE runs SET retry_at = ? WHERE clock = ? AND due = ? AND event = ? AND outcome = 'running' AND owner = ?`,
    retryAt,
    clock,
    due,
    event,
    owner,
  ];
}

/** A first attempt that has succeeded in silence differs from its claim only in its outcome and its times. */
function haveSameClaim(a: RunRecord, b: RunRecord): boolean {
  const isPlain = (run: RunRecord) =>
    run.outcome === 'succeeded' && run.attempt === 1 && run.output === undefined;
  return a.due === b.due && a.owner === b.owner && isPlain(a) && isPlain(b);
}
