import type { Dialect } from './dialect.js';

// Format 3 only adds, so processes of format 2 that are running go on unharmed. They leave the new columns NULL.

/** The columns that format 2's tables gain. */
export const GAINED_COLUMNS: Record<string, Record<string, 'TEXT' | 'BIGINT'>> = {
  events: { kind: 'TEXT' },
  runs: { cause: 'TEXT', one_off: 'BIGINT' },
  schedules: { at_start: 'BIGINT', revived: 'BIGINT' },
  requests: { event: 'TEXT', due: 'BIGINT' },
};

const INDEXES = {
  schedules_at_start: 'schedules (clock) WHERE at_start = 1',
  schedules_by_job: 'schedules (clock, job, id)',
  requests_by_event: 'requests (clock, event, due) WHERE event IS NOT NULL',
  requests_open: 'requests (clock, revision, id) WHERE answer IS NULL',
};

function eachColumn(statement: (table: string, column: string, type: string) => string): string[] {
  return Object.entries(GAINED_COLUMNS).flatMap(([table, columns]) =>
    Object.entries(columns).map(([column, type]) => statement(table, column, type)),
  );
}

/** `from` is the format that the store had before this upgrade, which is where `downgrade` takes it back to. */
export function fields(_dialect: Dialect, from = 0): string {
  return [
    ...eachColumn((table, column, type) => `ALTER TABLE ${table} ADD COLUMN ${column} ${type}`),
    ...Object.entries(INDEXES).map(([name, on]) => `CREATE INDEX ${name} ON ${on}`),
    `UPDATE schedules SET at_start = 1 WHERE (clock, id) IN (
      SELECT clock, stored FROM events WHERE stored IS NOT NULL AND removed = 0 AND lower(schedule) LIKE '@reboot%'
    )`,
    'CREATE TABLE upgrade (from_format BIGINT PRIMARY KEY)',
    `INSERT INTO upgrade VALUES (${from || 2})`,
  ].join(';\n');
}

export function withoutFields(): string {
  return [
    'DROP TABLE upgrade',
    ...Object.keys(INDEXES).map((name) => `DROP INDEX ${name}`),
    ...eachColumn((table, column) => `ALTER TABLE ${table} DROP COLUMN ${column}`),
  ].join(';\n');
}
