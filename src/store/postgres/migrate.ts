import { codeOf } from '../../util/errors.js';
import { withoutChanges } from '../migrations/002-changes.js';
import { MIGRATIONS, tooNew } from '../migrations/index.js';
import { type Connections, LIMIT, SCHEMA } from './connections.js';
import { Unfit } from './url.js';

const DIALECT = { key: 'TEXT COLLATE "C" NOT NULL', clustered: '' };
const MIGRATION_LOCK = 0x636c6b77;
const MIGRATION_LIMIT = 60_000;
const UNDEFINED_TABLE = '42P01';

/** The store's format, which is 0 if it has no tables yet. */
export async function versionOf(connections: Connections): Promise<number> {
  try {
    const [rows] = await connections.transaction([['SELECT max(version) FROM migrations']], LIMIT);
    const version = (rows?.[0]?.[0] ?? 0) as number;
    const reason = tooNew(version);
    if (reason) throw new Unfit(reason);
    return version;
  } catch (error) {
    if (codeOf(error) === UNDEFINED_TABLE) return 0;
    throw error;
  }
}

export async function migrateUp(connections: Connections): Promise<void> {
  let version = await versionOf(connections);
  for (const migration of MIGRATIONS.slice(version)) {
    try {
      await connections.transaction(
        [
          ['SELECT pg_advisory_xact_lock(?)', MIGRATION_LOCK],
          // Unlike IF NOT EXISTS, this lets a user who may not create schemas use one that was made for it.
          [
            `DO $$ BEGIN IF to_regnamespace('${SCHEMA}') IS NULL THEN CREATE SCHEMA ${SCHEMA}; END IF; END $$`,
          ],
          ['CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)'],
          ['INSERT INTO migrations VALUES (?)', ++version],
          [migration(DIALECT)],
        ],
        MIGRATION_LIMIT,
      );
    } catch (error) {
      // Another clock may have got there first.
      if ((await versionOf(connections)) < version) throw error;
    }
  }
}

export async function migrateDown(connections: Connections): Promise<void> {
  await connections.transaction(
    [
      ['SELECT pg_advisory_xact_lock(?)', MIGRATION_LOCK],
      [withoutChanges(DIALECT)],
      ['DELETE FROM migrations WHERE version > 1'],
    ],
    MIGRATION_LIMIT,
  );
}
