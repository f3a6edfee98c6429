export function waiting(): string {
  return `
    -- A process of an older release that comes back must fail to take the lease.
    ALTER TABLE clocks RENAME COLUMN epoch TO term;
    DROP TABLE upgrade;
    UPDATE clocks SET context = '' WHERE context LIKE '[%';

    -- Formats 1 and 2 had only text for these.
    UPDATE events SET kind = 'once' WHERE kind IS NULL AND schedule LIKE 'once at %';
    UPDATE runs SET cause = CASE WHEN error LIKE '%since its timeout' THEN 'past-timeout' ELSE 'stuck' END
    WHERE cause IS NULL AND outcome = 'skipped' AND error LIKE 'the last run was still going, and is stuck%'
  `;
}
