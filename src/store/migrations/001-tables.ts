import type { Dialect } from './dialect.js';

/**
 * Runs are keyed by time first, so that a tick's claims land side by side. The indexes that scatter them
 * hold closed runs only, so their cost is paid after an action ends, not before it starts.
 */
export function tables({ key, clustered }: Dialect): string {
  return `
    CREATE TABLE clocks (
      name ${key} PRIMARY KEY,
      epoch BIGINT NOT NULL,
      holder TEXT,
      session TEXT,
      expires BIGINT,
      UNIQUE (name, epoch)
    );

    CREATE TABLE revisions (clock ${key} PRIMARY KEY, revision BIGINT NOT NULL);

    CREATE TABLE events (
      clock ${key}, id ${key},
      removed BIGINT NOT NULL DEFAULT 1,
      job TEXT, schedule TEXT, tz TEXT, stored TEXT,
      through BIGINT NOT NULL, anchor BIGINT, last BIGINT, next BIGINT, since BIGINT NOT NULL, used TEXT,
      PRIMARY KEY (clock, id)
    ) ${clustered};
    CREATE INDEX events_removed ON events (clock) WHERE removed = 1;

    CREATE TABLE runs (
      clock ${key}, due BIGINT NOT NULL, event ${key},
      job TEXT NOT NULL, stored TEXT, until BIGINT,
      outcome TEXT NOT NULL, open BIGINT NOT NULL, attempt BIGINT NOT NULL,
      started BIGINT, finished BIGINT, error TEXT, stack TEXT, host TEXT NOT NULL, child TEXT,
      PRIMARY KEY (clock, due, event)
    ) ${clustered};
    CREATE INDEX runs_open ON runs (clock, due, event) WHERE open = 1;
    CREATE INDEX runs_by_event ON runs (clock, event, due) WHERE open = 0;
    CREATE INDEX runs_by_schedule ON runs (clock, stored, due) WHERE open = 0 AND stored IS NOT NULL;
    CREATE INDEX runs_stretches ON runs (clock, until) WHERE open = 0 AND until IS NOT NULL;
    CREATE INDEX runs_failed ON runs (clock, due, event)
      WHERE open = 0 AND outcome IN ('failed', 'timed-out', 'interrupted');

    CREATE TABLE schedules (
      clock ${key}, id ${key}, job TEXT NOT NULL, definition TEXT, revision BIGINT NOT NULL,
      PRIMARY KEY (clock, id)
    );
    CREATE INDEX schedules_by_revision ON schedules (clock, revision);
    CREATE INDEX schedules_removed ON schedules (clock, revision) WHERE definition IS NULL;

    CREATE TABLE pauses (
      clock ${key}, target ${key}, resumed BIGINT, revision BIGINT NOT NULL,
      PRIMARY KEY (clock, target)
    );

    CREATE TABLE requests (
      clock ${key}, id ${key}, target TEXT NOT NULL, answer TEXT, revision BIGINT NOT NULL,
      PRIMARY KEY (clock, id)
    );
  `;
}
