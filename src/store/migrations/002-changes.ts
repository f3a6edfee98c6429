import type { Dialect } from './dialect.js';

/** The columns that format 1's tables gain. */
const GAINED_COLUMNS: Record<string, Record<string, 'TEXT' | 'BIGINT'>> = {
  events: { spelling: 'TEXT', host_zone: 'TEXT', carried: 'TEXT', counted: 'BIGINT' },
  runs: {
    owner: 'TEXT',
    offered: 'BIGINT',
    cancel: 'BIGINT',
    args: 'TEXT',
    output: 'TEXT',
    told: 'BIGINT',
    asked: 'BIGINT',
  },
  schedules: { changed: 'BIGINT', guess: 'BIGINT', seen: 'BIGINT' },
  clocks: { context: 'TEXT' },
};

const tables = ({ key }: Dialect): Record<string, string> => ({
  renames: `clock ${key}, job ${key}, former ${key}, time BIGINT NOT NULL, PRIMARY KEY (clock, job, former)`,
  alerts: `clock ${key}, id ${key}, note TEXT NOT NULL, PRIMARY KEY (clock, id)`,
  processes: `clock ${key}, id ${key}, record TEXT NOT NULL, jobs TEXT NOT NULL, said BIGINT,
    session TEXT, expires BIGINT, backend BIGINT, server BIGINT, PRIMARY KEY (clock, id)`,
});

/** On PostgreSQL a key sorts by bytes, which it does nowhere else unless it is told to. */
const indexes = ({ key }: Dialect): Record<string, string> => ({
  events_by_spelling: 'events (clock, spelling) WHERE spelling IS NOT NULL',
  runs_asked: 'runs (clock, event) WHERE asked IS NOT NULL',
  events_by_schedule: `events (clock, stored ${/COLLATE \S+/.exec(key) ?? ''})`,
  runs_unfiled: 'runs (clock, due, event) WHERE open = 2',
  events_due: 'events (clock, next, id) WHERE stored IS NOT NULL AND removed = 0',
  events_at_start: `events (clock) WHERE stored IS NOT NULL AND removed = 0 AND lower(schedule) LIKE '@reboot%'`,
  schedules_unseen: 'schedules (clock, coalesce(guess, 0)) WHERE coalesce(seen, -1) <> revision',
  runs_untold: `runs (clock, due, event)
    WHERE open = 0 AND outcome <> 'succeeded' AND coalesce(told, -1) <> coalesce(finished, 0)`,
});

function eachColumn(statement: (table: string, column: string, type: string) => string): string[] {
  return Object.entries(GAINED_COLUMNS).flatMap(([table, columns]) =>
    Object.entries(columns).map(([column, type]) => statement(table, column, type)),
  );
}

export function changes(dialect: Dialect): string {
  return [
    ...eachColumn((table, column, type) => `ALTER TABLE ${table} ADD COLUMN ${column} ${type}`),
    ...Object.entries(tables(dialect)).map(([name, columns]) => `CREATE TABLE ${name} (${columns})`),
    ...Object.entries(indexes(dialect)).map(([name, on]) => `CREATE INDEX ${name} ON ${on}`),
  ].join(';\n');
}
