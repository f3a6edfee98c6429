// Every change of a run's state, each as one named query. The architecture page draws them.

import { chunks } from '../../util/collections/queue.js';
import { merged } from '../../util/merged.js';
import { asideId, partIds } from '../ids.js';
import { WHERE } from '../migrations/004-waiting.js';
import { type Notice, posting } from '../notices.js';
import { hasVersion } from '../schedules.js';
import { inserts, updates } from '../sql/bulk.js';
import type { Database, Row, Statement } from '../sql/database.js';
import {
  CANCELLED,
  isOpen,
  keyOf,
  LANES,
  RUN_CHANGES,
  RUNS,
  type RunChange,
  type RunKey,
  type RunRecord,
} from './run.js';

/** A recall of a run that another process has. It takes back an offer, and with `stops` also stops an attempt. */
export type Recall = RunKey & { stops: boolean };

/** A worker's request to make the attempt with this number. It is valid only while the stored schedule has this version. */
export type Offer = RunKey & Pick<RunChange, 'attempt' | 'version'>;

const is = (...states: string[]) => `state || '' IN (${states.map((state) => `'${state}'`)})`;
const isUnchanged = (db: Database) =>
  `(new_version IS NULL OR ${hasVersion(db, 'runs.clock', 'runs.stored', 'new_version')})`;
const IS_HELD = `EXISTS (SELECT 1 FROM pauses WHERE pauses.clock = runs.clock AND target = '' AND reason IS NOT NULL AND resumed IS NULL)`;
const PARTS_AT_ONCE = 10_000;
const BACK_TO_NEW = `state = 'pending', lane = '${LANES.new}', ready = 0`;

/**
 * Nothing → pending, offered, running, skipped or missed. If a claim's schedule has changed since the leader read it, the
 * same transaction undoes the claim and returns a row. So no attempt of a replaced schedule begins, whatever is in memory.
 */
export function add(db: Database, runs: RunChange[], conflict?: string): Statement[] {
  // Rows in any order but the key's would each land on a page that has left the cache.
  const sorted = runs.sort((a, b) => a.due - b.due || (a.event < b.event ? -1 : 1));
  const checked = sorted.filter(({ state, version }) => state === 'running' && version !== undefined);
  return [
    ...setAside(db, sorted),
    ...inserts(db, RUNS, sorted, conflict),
    ...updates(db, RUN_CHANGES, checked, {
      sets: `${BACK_TO_NEW}, outcome = 'pending', attempt = 0, started = NULL`,
      uses: ['version', 'stored'],
      where: `NOT ${hasVersion(db, 'new_clock', 'new_stored', 'new_version')}`,
      returning: 'due, event',
    }),
    ...tellOfEnds(db, sorted),
  ];
}

/** Any closed state → retried, under an event id of its own, to make way for the run that is asked for again. */
function setAside(db: Database, runs: RunChange[]): Statement[] {
  return runs.flatMap(({ replaces, asked = 0 }): Statement[] => {
    if (!replaces) return [];
    const { event, due, state, finished = 0, parts } = replaces;
    const to = asideId(event, asked);
    const sql = `UPDATE runs SET state = 'retried', event = ?, asked = ?, width = NULL
      WHERE clock = ? AND due = ? AND event = ? AND state || '' = ? AND coalesce(finished, 0) = ?`;
    return [
      [sql, to, asked, db.clock, due, event, state, finished],
      ...(parts ? [moveParts(db, due, event, to)] : []),
    ];
  });
}

/** Moves a run's parts to the run's new event id, unless the run itself was not moved. */
function moveParts(db: Database, due: number, from: string, to: string): Statement {
  return [
    `UPDATE ${db.by('runs', 'runs_by_parent')} SET parent = ? WHERE clock = ? AND parent = ? AND due = ? AND ${WHERE.byParent}
      AND NOT EXISTS (SELECT 1 FROM runs WHERE clock = ? AND due = ? AND event = ?)`,
    ...[to, db.clock, from, due, db.clock, due, from],
  ];
}

/**
 * Pending → pending in another lane, offered, running, or closed. Someone may have cancelled the run since the leader read it,
 * and asked for it again. The claims and offers that stand give a row each.
 */
export function change(db: Database, runs: RunChange[]): Statement[] {
  const where = `${is('pending')} AND coalesce(asked, 0) = coalesce(new_asked, 0)`;
  const closed = runs.filter((run) => !isOpen(run));
  return [
    ...updates(
      db,
      RUN_CHANGES,
      runs.filter(({ state }) => state === 'pending'),
      {
        takes: ['job', 'born', 'lane', 'ready', 'lock', 'deadline', 'backlog'],
        uses: ['asked'],
        where,
      },
    ),
    ...updates(db, RUN_CHANGES, runs.filter(isBegun), {
      takes: [
        'state',
        'outcome',
        'attempt',
        'job',
        'born',
        'started',
        'finished',
        'host',
        'owner',
        'perLimits',
        'backlog',
      ],
      sets: 'lane = NULL, ready = NULL, deadline = NULL',
      uses: ['asked', 'version'],
      where: `${where} AND ${isUnchanged(db)}`,
      returning: 'due, event',
    }),
    ...updates(db, RUN_CHANGES, closed, {
      takes: ['state', 'outcome', 'error', 'cause'],
      sets: 'lane = NULL',
      uses: ['asked'],
      where,
    }),
    ...tellOfEnds(db, closed),
  ];
}

function isBegun({ state }: RunChange): boolean {
  return state === 'running' || state === 'offered';
}

/** The claims and offers that do not stand, given the rows of `add` and `change`. */
export function refusedAmong(runs: RunChange[], rows: Row[]): RunChange[] {
  const given = new Set(rows.map(([due, event]) => `${due} ${event}`));
  return runs.filter((run) =>
    run.isOnRecord ? isBegun(run) && !given.has(keyOf(run)) : given.size > 0 && given.has(keyOf(run)),
  );
}

/** Offered → running, by a worker. */
export function claim(
  db: Database,
  offers: Offer[],
  claimant: Pick<RunRecord, 'owner' | 'host' | 'started'>,
): Statement[] {
  return updates(
    db,
    RUN_CHANGES,
    offers.map((offer) => merged(offer, claimant) as RunChange),
    {
      takes: ['attempt', 'owner', 'host', 'started'],
      sets: "state = 'running', outcome = 'running', finished = NULL",
      uses: ['version'],
      where: `${is('offered')} AND attempt + 1 = new_attempt AND ${isUnchanged(db)} AND NOT ${IS_HELD}`,
    },
  );
}

/** Offered → pending, and running → stopping. */
export function recall(db: Database, recalls: Recall[]): Statement[] {
  const runs = recalls as unknown as RunRecord[];
  return [
    ...updates(db, RUNS, runs, { sets: BACK_TO_NEW, where: is('offered') }),
    ...updates(
      db,
      RUNS,
      runs.filter((_, index) => recalls[index]?.stops),
      { sets: "state = 'stopping'", where: is('running') },
    ),
  ];
}

/**
 * Running or stopping → pending or closed, or unchanged with news of a child. This is the only way that an outcome reaches
 * the store. It changes only the attempt with that owner. A run told to stop is not retried, even if it ended by itself.
 */
export function report(db: Database, runs: RunChange[]): Statement[] {
  const where = `${is('running', 'stopping')} AND owner = new_owner`;
  const isPlain = ({ outcome, attempt, output, args, parts, child, error }: RunChange) =>
    outcome === 'succeeded' && attempt === 1 && (output ?? args ?? parts ?? child ?? error) === undefined;
  const isStopped = "state = 'stopping' AND new_state <> 'running'";
  const fanning = runs.filter(({ parts }) => parts);
  return [
    // This update locks the row against a cancel until the commit.
    ...updates(db, RUN_CHANGES, fanning, {
      takes: ['parts'],
      uses: ['owner'],
      where: `${is('running')} AND owner = new_owner`,
    }),
    ...fanning.flatMap((run) => addParts(db, run)),
    ...updates(db, RUN_CHANGES, fanning, {
      takes: ['finished'],
      sets: `state = CASE cause WHEN 'cancelled' THEN cause ELSE 'failed' END, outcome = 'interrupted', error = 'it was stopped, so its parts were not made'`,
      uses: ['owner'],
      where: `${is('stopping')} AND owner = new_owner`,
    }),
    ...updates(db, RUN_CHANGES, runs.filter(isPlain), {
      takes: ['state', 'started', 'finished'],
      sets: "outcome = 'succeeded', child = NULL",
      uses: ['owner'],
      where,
    }),
    ...updates(
      db,
      RUN_CHANGES,
      runs.filter((run) => !isPlain(run)),
      {
        takes: [
          'attempt',
          'started',
          'finished',
          'error',
          'stack',
          'output',
          'child',
          'args',
          'parts',
          'lane',
          'ready',
          'spared',
          'crashes',
        ],
        sets: `outcome = CASE WHEN ${isStopped} AND new_outcome = 'pending' THEN 'skipped' ELSE new_outcome END,
        state = CASE WHEN new_state = 'running' THEN state WHEN state = 'running' OR new_outcome IN ('succeeded', 'skipped') THEN new_state
          WHEN cause = 'cancelled' AND new_outcome IN ('pending', 'interrupted') THEN 'cancelled'
          WHEN new_outcome = 'pending' THEN 'skipped' ELSE 'failed' END`,
        uses: ['owner', 'state', 'outcome'],
        where,
      },
    ),
    // A run that is reported as pending may have been closed above, because it was told to stop.
    ...tellOfEnds(db, runs, ({ state }) => state !== 'running'),
  ];
}

/** Nothing → pending, for the parts of a run whose success the same transaction is about to record. */
function addParts(db: Database, run: RunChange): Statement[] {
  const { due, event, asked, owner = '', fanned = [] } = run;
  const idOf = partIds(event, asked);
  const sql = `INSERT INTO runs (clock, due, event, job, args, parent, asked, origin, of_one_off, host, kind, state, outcome, attempt, lane, ready, backlog, pausable)
    SELECT clock, due, c0, ?, c1, event, asked, coalesce(origin, stored), of_one_off, host, 'part', 'pending', 'pending', 0, '${LANES.new}', 0, 1, 1
    FROM runs CROSS JOIN (${db.rows(['text', 'text'])}) AS given WHERE clock = ? AND due = ? AND event = ? AND ${is('running')} AND owner = ?`;
  let index = 0;
  return [
    ...fanned.flatMap(([job, list]) =>
      Array.from(chunks(list, PARTS_AT_ONCE), (some): Statement => {
        const rows = JSON.stringify(some.map((args) => [idOf(job, index++), args]));
        return [sql, job, rows, db.clock, due, event, owner];
      }),
    ),
    ...posting(
      db,
      fanned.map(([job]) => ({ topic: 'runs', job, items: [] })),
    ),
    db.wake,
  ];
}

/** Running or stopping → the same, with what its action has saved. It gives a row, unless that attempt is over. */
export function save(db: Database, run: RunRecord, saved: string): Statement[] {
  const where = `${is('running', 'stopping')} AND owner = new_owner`;
  return updates(db, RUNS, [{ ...RUNS.copy(run), saved }], {
    takes: ['saved'],
    uses: ['owner'],
    where,
    returning: '1',
  });
}

/** Pending or offered → cancelled, and running → stopping. Each that it changes gives a row. A failed attempt's error stays. */
export function cancel(db: Database, runs: RunRecord[]): Statement[] {
  const ifWaiting = (column: string, value: string) =>
    `${column} = CASE WHEN ${is('running', 'stopping')} THEN ${column} ELSE ${value} END`;
  return [
    ...updates(db, RUNS, runs, {
      sets: `cause = 'cancelled', state = CASE WHEN ${is('running', 'stopping')} THEN 'stopping' ELSE 'cancelled' END,
        ${ifWaiting('outcome', "CASE WHEN attempt = 0 THEN 'skipped' ELSE 'interrupted' END")}, ${ifWaiting('error', `coalesce(error, '${CANCELLED}')`)}`,
      where: `${is('pending', 'offered', 'running', 'stopping')} AND coalesce(cause, '') <> 'cancelled'`,
      returning: '1',
    }),
    ...tell(db, runs),
  ];
}

/** Failed → dismissed, if it had failed by `time`. Each that it changes gives a row. */
export function dismiss(db: Database, runs: RunKey[], time: number): Statement[] {
  return updates(
    db,
    RUNS,
    runs.map((run) => ({ ...run, finished: time }) as RunRecord),
    {
      sets: "state = 'dismissed'",
      uses: ['finished'],
      where: `${is('failed')} AND coalesce(finished, due) <= new_finished`,
      returning: '1',
    },
  );
}

/** Pending or offered → skipped, if it has had no attempt. Each that it changes gives a row. */
export function skip(db: Database, runs: RunRecord[], error: string): Statement[] {
  return [
    ...updates(
      db,
      RUNS,
      runs.map((run) => ({ ...run, error })),
      {
        takes: ['error'],
        sets: "state = 'skipped', outcome = 'skipped'",
        where: `${is('pending', 'offered')} AND attempt = 0`,
        returning: '1',
      },
    ),
    ...tell(db, runs),
  ];
}

/** Pending or offered → nothing, if it has had no attempt. The outcome that it had set aside comes back, from retried. */
export function takeBack(db: Database, runs: RunRecord[]): Statement[] {
  const key = 'clock = ? AND due = ? AND event = ?';
  const state = `CASE WHEN cause = 'cancelled' AND outcome IN ('skipped', 'interrupted') THEN 'cancelled'
    WHEN outcome IN ('failed', 'timed-out', 'interrupted') THEN 'failed' ELSE outcome END`;
  return [
    ...runs.flatMap(({ due, event, asked = 0 }): Statement[] => [
      [
        `DELETE FROM runs WHERE ${key} AND ${is('pending', 'offered')} AND attempt = 0 AND asked + 0 = ?`,
        db.clock,
        due,
        event,
        asked,
      ],
      [
        `UPDATE runs SET event = ?, state = ${state} WHERE ${key} AND NOT EXISTS (SELECT 1 FROM runs WHERE ${key})`,
        ...[event, db.clock, due, asideId(event, asked), db.clock, due, event],
      ],
      moveParts(db, due, asideId(event, asked), event),
    ]),
    ...tell(db, runs),
  ];
}

/** Missed or skipped → nothing, to make way for the run after all. */
export function forget(db: Database, runs: RunKey[]): Statement[] {
  return runs.map(({ due, event }) => [
    'DELETE FROM runs WHERE clock = ? AND due = ? AND event = ?',
    db.clock,
    due,
    event,
  ]);
}

/** Has the leader look at these runs. */
export function tell(db: Database, runs: Pick<RunRecord, 'job' | 'event' | 'due'>[]): Statement[] {
  const notices = runs.map((run): Notice => ({ topic: 'runs', job: run.job, items: [keyOf(run)] }));
  return runs.length > 0 ? [...posting(db, notices), db.wake] : [];
}

/** The end of a run may make its followers due, or those of the run that it is a part of. */
function tellOfEnds(
  db: Database,
  runs: RunChange[],
  hasEnded = (run: RunChange) => !isOpen(run),
): Statement[] {
  const ended = runs.filter((run) => (run.isFollowed || run.parent !== undefined) && hasEnded(run));
  const parents = ended.flatMap(({ job, due, parent }) =>
    parent === undefined ? [] : { job, due, event: parent },
  );
  return tell(db, [
    ...ended.filter(({ isFollowed }) => isFollowed),
    ...new Map(parents.map((run) => [keyOf(run), run])).values(),
  ]);
}

/** A minimal record for a run whose full record the store refused. With `fails`, or with parts, the run is marked failed. */
export function least(run: RunChange, error: string, fails: boolean): RunChange {
  const nothing = {
    stack: undefined,
    output: undefined,
    args: undefined,
    child: undefined,
    replaces: undefined,
  };
  const { isOnRecord, isFollowed } = run;
  return {
    ...RUNS.copy(run),
    isOnRecord,
    isFollowed,
    ...nothing,
    error,
    parts: undefined,
    ...((fails || Boolean(run.parts)) && { state: 'failed', outcome: 'failed' }),
  };
}
