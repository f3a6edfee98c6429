import type { Dialect } from './dialect.js';

/** The columns that format 2's tables gain. */
const GAINED_COLUMNS: Record<string, Record<string, 'TEXT' | 'BIGINT'>> = {
  events: { kind: 'TEXT', lane: 'TEXT' },
  pauses: { until: 'BIGINT' },
  runs: {
    cause: 'TEXT',
    one_off: 'BIGINT',
    retry_at: 'BIGINT',
    passes_on: 'TEXT',
    follower: 'TEXT',
    per_limits: 'TEXT',
    dismissed: 'BIGINT',
  },
  schedules: { at_start: 'BIGINT', revived: 'BIGINT' },
  requests: { event: 'TEXT', due: 'BIGINT' },
};

const tables = ({ key }: Dialect): Record<string, string> => ({
  upgrade: 'from_format BIGINT PRIMARY KEY',
  outlines: `clock ${key} PRIMARY KEY, outline TEXT NOT NULL`,
  cancels: `clock ${key}, target ${key}, time BIGINT NOT NULL, revision BIGINT NOT NULL, PRIMARY KEY (clock, target)`,
  permits: `clock ${key}, id ${key}, rate TEXT NOT NULL, every BIGINT NOT NULL, until BIGINT, PRIMARY KEY (clock, id)`,
});

/** On PostgreSQL the indexes have a copy of `next` that a file's event lacks, so that a tick rewrites none of their entries. */
const STORED_NEXT = [
  'DROP INDEX events_due',
  'ALTER TABLE events ADD COLUMN stored_next BIGINT GENERATED ALWAYS AS (CASE WHEN stored IS NOT NULL THEN next END) STORED',
  'CREATE INDEX events_due ON events (clock, stored_next, id) WHERE stored IS NOT NULL AND removed = 0',
];

const STATE_OF_RUN = `(CASE WHEN cause = 'cancelled' AND outcome IN ('skipped', 'interrupted') THEN 'cancelled'
  WHEN outcome NOT IN ('failed', 'timed-out', 'interrupted') THEN outcome WHEN dismissed IS NULL THEN 'failed' ELSE 'dismissed' END)`;
const IS_FOUND_BY_JOB = 'open <> 1 AND (stored IS NOT NULL OR asked IS NOT NULL OR follower IS NOT NULL)';

const indexes = ({ reindexesRows }: Dialect): Record<string, string> => ({
  events_deferred: `events (clock, job, lane, ${reindexesRows ? 'stored_next' : 'next'}, id) WHERE lane IS NOT NULL AND removed = 0`,
  events_of_file: 'events (clock, job, id) WHERE stored IS NULL',
  runs_by_job: `runs (clock, job, due, event) WHERE ${IS_FOUND_BY_JOB}`,
  runs_by_state: `runs (clock, ${STATE_OF_RUN}, job, due, event) WHERE open = 0 AND outcome <> 'succeeded'`,
  permits_by_end: 'permits (clock, until)',
  runs_to_follow: 'runs (clock, due, event) WHERE passes_on IS NOT NULL AND open <> 1',
  schedules_at_start: 'schedules (clock) WHERE at_start = 1',
  schedules_by_job: 'schedules (clock, job, id)',
  requests_by_event: 'requests (clock, event, due) WHERE event IS NOT NULL',
  requests_open: 'requests (clock, revision, id) WHERE answer IS NULL',
});

function eachColumn(statement: (table: string, column: string, type: string) => string): string[] {
  return Object.entries(GAINED_COLUMNS).flatMap(([table, columns]) =>
    Object.entries(columns).map(([column, type]) => statement(table, column, type)),
  );
}

/** `from` is the format that the store had before this upgrade. */
export function fields(dialect: Dialect, from: number): string {
  return [
    ...eachColumn((table, column, type) => `ALTER TABLE ${table} ADD COLUMN ${column} ${type}`),
    ...Object.entries(tables(dialect)).map(([name, columns]) => `CREATE TABLE ${name} (${columns})`),
    ...(dialect.reindexesRows ? STORED_NEXT : []),
    ...Object.entries(indexes(dialect)).map(([name, on]) => `CREATE INDEX ${name} ON ${on}`),
    `UPDATE schedules SET at_start = 1 WHERE (clock, id) IN (
      SELECT clock, stored FROM events WHERE stored IS NOT NULL AND removed = 0 AND lower(schedule) LIKE '@reboot%'
    )`,

    // Outcomes that a retry has set aside.
    `UPDATE runs SET dismissed = asked WHERE asked IS NOT NULL AND open = 0
      AND NOT EXISTS (SELECT 1 FROM events WHERE clock = runs.clock AND id = runs.event)`,
    `INSERT INTO upgrade VALUES (${from || 2})`,
  ].join(';\n');
}
