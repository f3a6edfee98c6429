// Brings a store on PostgreSQL to the present format, in one transaction.
import { ANY_PLACE } from '../../util/command-secrets.js';
import { codeOf } from '../../util/errors.js';
import { hasEnded } from '../../util/process.js';
import { hasWrittenNames, type Names, namesIn } from '../migrations/004-names.js';
import type { Dialect } from '../migrations/dialect.js';
import { FORMAT, type Obstacle, olderProcess, scriptsFrom, tooNew } from '../migrations/index.js';
import type { Row, Statement } from '../sql/database.js';
import type { Connections } from './connections.js';
import { NOW } from './heartbeat.js';
import { LIMIT, SCHEMA } from './settings.js';
import { Unfit } from './url.js';

export const DIALECT: Dialect = { key: 'TEXT COLLATE "C" NOT NULL', clustered: '', reindexesRows: true };
const MIGRATION_LOCK = 0x636c6b77;
/** A large store is rewritten whole. */
const MIGRATION_LIMIT = 6 * 3_600_000;
/** Other queries queue behind a lock request. Over all the tables, these waits total less than a second. */
const LOCK_PATIENCE = '60ms';
const [LOCK_NOT_AVAILABLE, DEADLOCK, IN_USE] = ['55P03', '40P01', '55006'];
/** For each format, a table that came with it. */
const FIRST_TABLES = ['clocks', 'renames', 'outlines', 'notices'];

const SCANNING = 'SET LOCAL enable_seqscan = on';
const OWN_TABLES = `FROM pg_class WHERE relnamespace = to_regnamespace('${SCHEMA}') AND relkind = 'r'`;
const LOCK_ALL = [
  `SET LOCAL lock_timeout = '${LOCK_PATIENCE}'`,
  `DO $$ DECLARE name regclass; BEGIN FOR name IN SELECT oid ${OWN_TABLES} LOOP EXECUTE 'LOCK TABLE ' || name; END LOOP; END $$`,
];

/**
 * The store's format, which is 0 if it has no tables yet. A test database may have been made with no rows, or emptied, so
 * the tables themselves count too.
 */
export async function formatOf(connections: Connections): Promise<number> {
  const tables = (await select(connections, `SELECT relname ${OWN_TABLES}`)).flat();
  if (!tables.includes('migrations')) return 0;
  const [[noted] = []] = await select(connections, `SELECT max(version) FROM ${SCHEMA}.migrations`);
  const byTables = FIRST_TABLES.findLastIndex((table) => tables.includes(table)) + 1;
  const format = Math.max(Number(noted), byTables);
  const reason = tooNew(format);
  if (reason) throw new Unfit(reason);
  return format;
}

/** The statements of the one transaction that upgrades a store of this format. */
export async function upgradeScript(connections: Connections, format: number): Promise<string[]> {
  const [names, before, after] = await namesOf(connections, format);
  const unlessAlive = `DO $$ BEGIN IF EXISTS (${alive(format)}) THEN
    RAISE object_in_use USING MESSAGE = 'an older release of clockwork is using the store'; END IF; END $$`;
  return [
    `SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`,
    // Unlike IF NOT EXISTS, this lets a role that may not create schemas use one that was made for it.
    `DO $$ BEGIN IF to_regnamespace('${SCHEMA}') IS NULL THEN CREATE SCHEMA ${SCHEMA}; END IF; END $$`,
    `SET LOCAL search_path = ${SCHEMA}`,
    SCANNING,
    'SET LOCAL enable_sort = on',
    'SET LOCAL enable_hashjoin = on',
    ...LOCK_ALL,
    ...(format > 0 ? [unlessAlive, NOTE_RIGHTS] : []),
    'CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)',
    `INSERT INTO migrations SELECT generate_series(${format + 1}, ${FORMAT})`,
    ...before,
    ...scriptsFrom(format, DIALECT, names),
    ...after,
    ...(format > 0 ? [SAME_RIGHTS] : []),
  ];
}

/** Job names that may hold a secret, and the statements to run before and after masking. The script has only their digests. */
async function namesOf(connections: Connections, format: number): Promise<[Names, string[], string[]]> {
  const suspects = `SELECT clock, name, left(encode(sha256(convert_to(name, 'UTF8')), 'hex'), 16) AS digest
    FROM (${namesIn(format)}) AS names WHERE name ~* ${literal(ANY_PLACE.source)}`;
  const [, rows = []] = hasWrittenNames(format)
    ? await connections.transaction([[SCANNING], [suspects]], MIGRATION_LIMIT)
    : [];
  const digests = new Map(rows.map(([, name, digest]) => [name, digest]));
  const written = (name: string) => `(SELECT min(name) FROM suspects WHERE digest = '${digests.get(name)}')`;
  const names = { found: rows as unknown as Names['found'], literal, written };
  const unlessOthers = `DO $$ BEGIN IF EXISTS (SELECT FROM suspects WHERE digest NOT IN (SELECT unnest('{${[...digests.values()]}}'::text[]))) THEN
    RAISE object_in_use USING MESSAGE = 'this store has job names that the script does not know. Run "clockwork migrate --sql" on this store'; END IF; END $$`;
  return hasWrittenNames(format)
    ? [names, [`CREATE TABLE suspects AS ${suspects}`, unlessOthers], ['DROP TABLE suspects']]
    : [names, [], []];
}

/** A literal with no character that a driver or a migration tool could take for a parameter or a statement's end. */
function literal(text: string): string {
  return `E'${text.replace(/['\\?$:;]/g, (char) => `\\x${char.charCodeAt(0).toString(16)}`)}'`;
}

/** The records of the processes that hold a clock, or are in the register. Format 1 had no register. */
function alive(format: number): string {
  const [holders, members] = ['holder FROM clocks', 'record FROM processes'];
  return `SELECT ${format > 1 ? members : holders} WHERE expires > ${NOW}`;
}

const NOTE_RIGHTS = `DO $$ BEGIN PERFORM set_config('clockwork.rights',
  json_object_agg(relname, json_build_array(relowner::regrole, coalesce(relacl, acldefault('r', relowner))::text))::text, true)
  ${OWN_TABLES}; END $$`;

/** A table that was made again has the owner and the grants that it had, whoever migrates. A new one gets those of `schedules`. */
const SAME_RIGHTS = `DO $$ DECLARE noted json := current_setting('clockwork.rights'); own record; given record; BEGIN
  FOR own IN SELECT oid::regclass AS name, coalesce(noted -> relname::text, noted -> 'schedules') AS rights ${OWN_TABLES} LOOP
    EXECUTE format('ALTER TABLE %s OWNER TO %s', own.name, own.rights ->> 0);
    FOR given IN SELECT * FROM aclexplode((own.rights ->> 1)::aclitem[]) LOOP
      EXECUTE format('GRANT %s ON %s TO %s', given.privilege_type, own.name,
        CASE given.grantee WHEN 0 THEN 'PUBLIC' ELSE given.grantee::regrole::text END);
    END LOOP;
  END LOOP; END $$`;

/** What an application's role needs, to set schedules or to run a clock. */
export function grantScript(role: string): string[] {
  const name = `"${role.replaceAll('"', '""')}"`;
  return [
    `GRANT USAGE ON SCHEMA ${SCHEMA} TO ${name}`,
    `GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${SCHEMA} TO ${name}`,
    // A role that may not grant these gets only a warning.
    `DO $$ BEGIN IF NOT has_schema_privilege(${literal(role)}, '${SCHEMA}', 'USAGE') OR NOT has_table_privilege(${literal(role)}, '${SCHEMA}.schedules', 'DELETE') THEN
      RAISE 'the role % may not grant rights to it. Run this as the owner of the schema ${SCHEMA} and its tables', current_user; END IF; END $$`,
  ];
}

export async function upgrade(connections: Connections): Promise<Obstacle | undefined> {
  const format = await formatOf(connections);
  if (format === FORMAT) return undefined;
  try {
    const obstacle = format > 0 ? await obstacleTo(connections, format) : undefined;
    if (obstacle) return obstacle;
    // Try the locks first, since making the script reads the whole store, which is too slow for each try.
    await connections.transaction(
      LOCK_ALL.map((sql): Statement => [sql]),
      LIMIT,
    );
    await connections.transaction(
      (await upgradeScript(connections, format)).map((sql): Statement => [sql]),
      MIGRATION_LIMIT,
    );
  } catch (error) {
    // Another process may have got there first.
    if ((await formatOf(connections)) === FORMAT) return undefined;
    if (codeOf(error) === IN_USE) return upgrade(connections);
    if (codeOf(error) !== LOCK_NOT_AVAILABLE && codeOf(error) !== DEADLOCK) throw error;
    return { is: 'lock', text: `its tables are locked by ${await lockHolders(connections)}` };
  }
  return undefined;
}

async function obstacleTo(connections: Connections, format: number): Promise<Obstacle | undefined> {
  const [[owner, role] = []] = await select(
    connections,
    `SELECT relowner::regrole, current_user ${OWN_TABLES} AND NOT pg_has_role(relowner, 'USAGE')`,
  );
  if (owner)
    throw new Unfit(
      `it must be upgraded, and the role ${role} does not own its tables. Run "clockwork migrate" as their owner, ${owner}.`,
    );
  const records = (await select(connections, alive(format))).flat() as string[];
  const living = records.find((record) => format === 1 || !hasEnded(JSON.parse(record)));
  if (living) return olderProcess(JSON.parse(living));
  // These processes are known to have died, so there is no need to wait for their leases to expire.
  for (const record of records) await select(connections, 'DELETE FROM processes WHERE record = ?', record);
  return undefined;
}

async function lockHolders(connections: Connections): Promise<string> {
  const holders = await select(
    connections,
    `SELECT concat_ws(' ', nullif(application_name, ''), '(server pid ' || pid || coalesce(', role ' || usename, '') || ')')
      FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE datname = current_database() AND pid <> pg_backend_pid()
      AND granted AND relation IN (SELECT oid ${OWN_TABLES}) AND coalesce(now() - xact_start > '${LOCK_PATIENCE}', true)
      GROUP BY 1 ORDER BY min(xact_start) LIMIT 5`,
  );
  return holders.join(' and ') || 'other queries';
}

async function select(connections: Connections, ...statement: Statement): Promise<Row[]> {
  return (await connections.transaction([statement], LIMIT))[0] ?? [];
}
