// Format 4: a run has one `state`, every waiting run is a row, and the leader hears of changes through `notices`.
import type { Dialect } from './dialect.js';

const GOING = ['offered', 'running', 'stopping'];

/** With `NOT IN`, SQLite builds a table for each list in each write, which doubles the cost of a run. */
const isNot = (...states: string[]) => `(${states.map((state) => `state <> '${state}'`).join(' AND ')})`;

/** The conditions of the partial indexes on runs. SQLite uses such an index only for a query that spells its condition the same way. */
export const WHERE = {
  waiting: "state = 'pending'",
  byState: isNot('succeeded', 'unfiled'),
  byEvent: `${isNot(...GOING, 'unfiled')} AND (state <> 'pending' OR kind IS NULL OR kind = 'trigger')`,
  bySchedule: `stored IS NOT NULL AND (kind IS NOT NULL OR ${isNot(...GOING, 'unfiled')})`,
  /** Runs of a clock file's own events are found by those events, which spares a busy file one more index. */
  byJob: `(stored IS NOT NULL OR asked IS NOT NULL OR kind IS NOT NULL) AND ${isNot('pending', ...GOING)}`,
  byParent: "parent IS NOT NULL AND state <> 'succeeded'",
  failed: "(outcome = 'failed' OR outcome = 'timed-out' OR outcome = 'interrupted')",
  untold: `outcome <> 'succeeded' AND ${isNot('pending', ...GOING)} AND told IS NULL`,
};

const INDEXES = {
  runs_waiting: `job, lane, ready, due, event) WHERE ${WHERE.waiting}`,
  runs_by_lock: `lock, lane, ready, due) WHERE ${WHERE.waiting} AND lock IS NOT NULL`,
  runs_by_deadline: `deadline, due, event) WHERE ${WHERE.waiting} AND deadline IS NOT NULL`,
  runs_by_state: `state, job, due, event) WHERE ${WHERE.byState}`,
  runs_by_event: `event, due) WHERE ${WHERE.byEvent}`,
  runs_by_schedule: `stored, due) WHERE ${WHERE.bySchedule}`,
  runs_by_job: `job, due, event) WHERE ${WHERE.byJob}`,
  runs_by_parent: `parent, due, state) WHERE ${WHERE.byParent}`,
  runs_by_origin: 'origin) WHERE origin IS NOT NULL',
  runs_asked: 'asked, state) WHERE width IS NOT NULL',
  runs_stretches: 'until) WHERE until IS NOT NULL',
  runs_failed: `due, event) WHERE ${WHERE.failed}`,
  runs_untold: `due, event) WHERE ${WHERE.untold}`,
};

/** Runs are keyed by time first, so that a tick's claims land side by side. */
const tables = ({ key, clustered, reindexesRows: isPostgres }: Dialect) => {
  const name = isPostgres ? 'TEXT COLLATE "C"' : 'TEXT';
  return `
    CREATE TABLE runs_4 (
      clock ${key}, due BIGINT NOT NULL, event ${key}, job ${key}, stored ${name}, kind TEXT,
      state ${key}, outcome TEXT NOT NULL, attempt BIGINT NOT NULL, started BIGINT, finished BIGINT, host TEXT NOT NULL, owner TEXT,
      lane ${name}, ready BIGINT, lock ${name}, deadline BIGINT, backlog BIGINT, pausable BIGINT, born BIGINT, of_one_off BIGINT,
      until BIGINT, asked BIGINT, width BIGINT, follower TEXT, followed TEXT, parent ${name}, parts BIGINT, origin ${name},
      cause TEXT, told BIGINT, child TEXT, per_limits TEXT, spared BIGINT, crashes BIGINT,
      error TEXT, stack TEXT, output TEXT, args TEXT, saved TEXT,
      PRIMARY KEY (clock, due, event)
    ) ${clustered};
    CREATE TABLE notices (
      stamp ${isPostgres ? 'BIGINT NOT NULL DEFAULT txid_current()' : 'INTEGER PRIMARY KEY AUTOINCREMENT'}, id BIGINT NOT NULL,
      clock ${key}, topic ${key}, job ${key}, size BIGINT NOT NULL, body TEXT NOT NULL ${isPostgres ? ', PRIMARY KEY (stamp, id)' : ''}
    );
    CREATE INDEX notices_by_topic ON notices (clock, topic, job, stamp)`;
};

const COPIED =
  'clock, due, event, job, stored, outcome, attempt, started, finished, host, owner, until, asked, follower, child, per_limits, error, stack, output';

/** Format 3 had `open`, `offered`, `cancel` and `dismissed` for the state. Formats 1 and 2 had only text for a cause, and for a one-off. */
const RUNS = `
  UPDATE events SET kind = 'once' WHERE kind IS NULL AND schedule LIKE 'once at %';
  UPDATE runs SET one_off = 1 WHERE one_off IS NULL AND (clock, due, event) IN (
    SELECT clock, through, id FROM events WHERE kind = 'once' AND stored IS NOT NULL
  );
  INSERT INTO runs_4 (${COPIED}, state, kind, cause, args, told, lane, ready, backlog, pausable, born, of_one_off, width)
  SELECT ${COPIED},
    CASE WHEN open = 1 AND outcome <> 'running' THEN 'pending'
      WHEN open = 1 THEN CASE WHEN cancel = attempt THEN 'stopping' ELSE 'running' END
      WHEN dismissed = asked THEN 'retried'
      WHEN cause = 'cancelled' AND outcome IN ('skipped', 'interrupted') THEN 'cancelled'
      WHEN outcome NOT IN ('failed', 'timed-out', 'interrupted') THEN outcome
      WHEN dismissed IS NULL THEN 'failed' ELSE 'dismissed' END,
    CASE WHEN follower IS NOT NULL THEN 'follower' WHEN one_off = 1 THEN 'one-off'
      WHEN args IS NOT NULL OR (due % 1000 <> 0 AND asked IS NULL) THEN 'trigger' END,
    CASE WHEN cause IS NOT NULL OR outcome <> 'skipped' OR error NOT LIKE 'the last run was still going, and is stuck%' THEN cause
      WHEN error LIKE '%since its timeout' THEN 'past-timeout' WHEN error IS NOT NULL THEN 'stuck' END,
    coalesce(args, CASE WHEN open <> 1 THEN nullif(passes_on, '') END),
    CASE WHEN told = coalesce(finished, 0) THEN 1 END,
    CASE WHEN open = 1 THEN '!' END,
    CASE WHEN open = 1 THEN CASE WHEN retry_at >= started THEN retry_at ELSE 0 END END,
    CASE WHEN open = 1 THEN 1 END,
    CASE WHEN open = 1 AND asked IS NULL AND (one_off = 1 OR follower IS NOT NULL) THEN 1 END,
    CASE WHEN stored IS NOT NULL THEN 0 END,
    one_off,
    CASE WHEN open = 1 AND asked IS NOT NULL AND follower IS NULL THEN 1 END
  FROM runs;
  INSERT INTO notices (id, clock, topic, job, size, body)
  SELECT row_number() OVER (), clock, 'runs', job, 1, due || ' ' || event FROM runs WHERE passes_on IS NOT NULL AND open <> 1`;

/** A run that was deferred becomes a row. A recurring one that was not cancelled is still due, and is caught up. */
const DEFERRED = `
  INSERT INTO runs_4 (clock, due, event, job, stored, kind, state, outcome, attempt, host, cause, error, lane, ready, backlog, pausable, born, of_one_off)
  SELECT clock, next, id, job, stored, CASE WHEN once = 1 THEN 'one-off' END,
    CASE WHEN is_cancelled THEN 'cancelled' ELSE 'pending' END, CASE WHEN is_cancelled THEN 'skipped' ELSE 'pending' END, 0, '',
    CASE WHEN is_cancelled THEN 'cancelled' END, CASE WHEN is_cancelled THEN 'it was cancelled' END, '!', 0, 1, 1, 0, once
  FROM (
    SELECT clock, next, id, job, stored, CASE WHEN kind = 'once' THEN 1 END AS once, EXISTS (
      SELECT 1 FROM cancels WHERE cancels.clock = events.clock AND target IN (job, stored) AND time >= next
        AND time >= (SELECT coalesce(changed, 0) FROM schedules WHERE schedules.clock = events.clock AND schedules.id = stored)
    ) AS is_cancelled FROM events WHERE lane IS NOT NULL AND removed = 0 AND next IS NOT NULL
  ) AS deferred WHERE once = 1 OR is_cancelled ON CONFLICT DO NOTHING;
  DELETE FROM events WHERE kind = 'once' AND stored IS NOT NULL AND (next IS NULL OR lane IS NOT NULL OR removed = 1)`;

/** A trigger that had no answer becomes a row. Its text was a job or a schedule's id, and on a second line any args. */
const triggers = ({ reindexesRows: isPostgres }: Dialect) => {
  const lineEnd = isPostgres ? 'strpos(target || chr(10), chr(10))' : 'instr(target || char(10), char(10))';
  return `
    INSERT INTO runs_4 (clock, due, event, job, stored, kind, state, outcome, attempt, host, args, lane, ready, backlog, born)
    SELECT clock, ${Math.floor(Date.now() / 1000) * 1000} + number + (number - 1) / 999,
      coalesce(own_event, stored_event, coalesce(stored_job, name) || '~0000000000000000'),
      CASE WHEN own_event IS NULL THEN coalesce(stored_job, name) ELSE name END,
      CASE WHEN own_event IS NULL AND stored_job IS NOT NULL THEN name END, 'trigger', 'pending', 'pending', 0, '', args, '!', 0, 1, 0
    FROM (
      SELECT asked.*, row_number() OVER (ORDER BY revision, id) AS number,
        (SELECT min(id) FROM events WHERE clock = asked.clock AND job = name AND stored IS NULL AND removed = 0) AS own_event,
        (SELECT min(id) FROM events WHERE clock = asked.clock AND stored = name AND removed = 0) AS stored_event,
        (SELECT job FROM schedules WHERE clock = asked.clock AND id = name AND definition IS NOT NULL) AS stored_job
      FROM (
        SELECT clock, id, revision, substr(target, 1, ${lineEnd} - 1) AS name, nullif(substr(target, ${lineEnd} + 1), '') AS args
        FROM requests WHERE answer IS NULL
      ) AS asked WHERE name <> ''
    ) AS named WHERE true ON CONFLICT DO NOTHING;
    DROP TABLE requests`;
};

/** Converts the leader's marks on schedule rows to notices or event fields. A schedule's pause gets its own target. */
const schedules = ({ reindexesRows: isPostgres }: Dialect) => `
  INSERT INTO notices (id, clock, topic, job, size, body)
  SELECT -row_number() OVER (), clock, CASE WHEN at_start = 1 THEN 'start' ELSE 'schedules' END, job, 1, id
  FROM schedules WHERE at_start = 1 OR coalesce(seen, -1) <> revision OR definition IS NULL;
  DELETE FROM schedules WHERE definition IS NULL;
  ALTER TABLE schedules ADD COLUMN version BIGINT NOT NULL DEFAULT 0;
  ALTER TABLE schedules ADD COLUMN born BIGINT NOT NULL DEFAULT 0;
  ALTER TABLE schedules ADD COLUMN first_set BIGINT;
  UPDATE schedules SET version = 1, born = coalesce(revived, 0) WHERE coalesce(seen, -1) <> revision;
  UPDATE pauses SET target = 'schedule' || ${isPostgres ? 'chr' : 'char'}(9) || target
  WHERE EXISTS (SELECT 1 FROM schedules WHERE clock = pauses.clock AND id = target)
    AND NOT EXISTS (SELECT 1 FROM schedules WHERE clock = pauses.clock AND job = target)
    AND NOT EXISTS (SELECT 1 FROM events WHERE clock = pauses.clock AND job = target AND stored IS NULL AND removed = 0)`;

/** See `postgres/home.ts`. Logical replication needs REPLICA IDENTITY FULL on a table that has no key. */
const HOMES = `CREATE TABLE homes (clock TEXT NOT NULL, written BIGINT, relation BIGINT, database BIGINT, version BIGINT);
  ALTER TABLE homes REPLICA IDENTITY FULL`;

const DROPPED = {
  indexes:
    'schedules_by_revision schedules_removed schedules_unseen schedules_at_start events_deferred events_at_start',
  columns: { schedules: 'revision guess seen at_start revived', events: 'lane', pauses: 'revision' },
  tables: 'runs revisions cancels upgrade',
};

export function waiting(dialect: Dialect): string {
  const { key, reindexesRows: isPostgres } = dialect;
  return [
    // A process of an older release that comes back then fails to take the lease, and its client fails to set a schedule.
    'ALTER TABLE clocks RENAME COLUMN epoch TO term',
    "UPDATE clocks SET context = '' WHERE context LIKE '[%'",
    tables(dialect),
    RUNS,
    DEFERRED,
    triggers(dialect),
    schedules(dialect),
    ...DROPPED.indexes.split(' ').map((name) => `DROP INDEX ${name}`),
    ...Object.entries(DROPPED.columns).flatMap(([table, names]) =>
      names.split(' ').map((name) => `ALTER TABLE ${table} DROP COLUMN ${name}`),
    ),
    ...DROPPED.tables.split(' ').map((name) => `DROP TABLE ${name}`),
    'ALTER TABLE runs_4 RENAME TO runs',
    ...Object.entries(INDEXES).map(([name, rest]) => `CREATE INDEX ${name} ON runs (clock, ${rest}`),
    ...(isPostgres ? [] : ["CREATE INDEX runs_unfiled ON runs (clock, due, event) WHERE state = 'unfiled'"]),
    'ALTER TABLE events ADD COLUMN version BIGINT DEFAULT 0',
    'ALTER TABLE events ADD COLUMN born BIGINT DEFAULT 0',
    'ALTER TABLE pauses ADD COLUMN reason TEXT',
    `CREATE TABLE requests (clock ${key}, id ${key}, request TEXT NOT NULL, answer TEXT, PRIMARY KEY (clock, id))`,
    ...(isPostgres ? [HOMES] : []),
    // A name that ANALYZE has not seen would be taken to have no rows, and any index would then seem as good as the right one.
    ...(isPostgres ? ['runs', 'schedules', 'events', 'notices'] : []).flatMap((table) => [
      `ALTER TABLE ${table} ALTER clock TYPE TEXT COLLATE "C", ALTER clock SET STATISTICS 0, ALTER job SET STATISTICS 0`,
    ]),
    // Only a change of type, even to the same, drops the statistics that a column has.
    ...(isPostgres ? ['schedules', 'events'] : []).map((table) => `ALTER TABLE ${table} ALTER job TYPE TEXT`),
    ...(isPostgres ? ['ALTER INDEX runs_4_pkey RENAME TO runs_pkey'] : []),
  ].join(';\n');
}
