import { codeOf, messageOf } from '../../util/errors.js';
import { BadContent, RowLocked, StoreAway, StoreRefused, StoreTrouble } from '../trouble.js';
import type { Connections } from './connections.js';
import { LIMIT, SCHEMA } from './settings.js';
import { Unfit } from './url.js';

/** Error codes: no privilege, and no schema to create in, which is what a role without USAGE is told. */
const DENIED = ['42501', '3F000'];
/** Faults of the data or of a statement, which trying again will not mend. */
const LASTING = /^(0A|22|23|42)/;

/** A bad value, a constraint, or something too large. */
const BAD_CONTENT = /^(22|23|54)/;
const UNIQUE_VIOLATION = '23505';
const LOCK_NOT_AVAILABLE = '55P03';

/** Says why the store has failed, what to do about it, and whether it may pass by itself. */
export async function troubleOf(connections: Connections, error: unknown): Promise<StoreTrouble> {
  const code = codeOf(error) ?? '';
  const denied = DENIED.includes(code);
  const message = denied ? await whatToGrant(connections).catch(() => messageOf(error)) : messageOf(error);
  if (BAD_CONTENT.test(code))
    return new BadContent(message, new StoreRefused(connections.url, message), code === UNIQUE_VIOLATION);
  if (code === LOCK_NOT_AVAILABLE) return new RowLocked(message, new StoreAway(connections.url, message));
  const Refusal = denied || error instanceof Unfit || LASTING.test(code) ? StoreRefused : StoreAway;
  return new StoreTrouble(message, new Refusal(connections.url, message));
}

async function whatToGrant(connections: Connections): Promise<string> {
  const sql = `SELECT quote_ident(current_user), quote_ident(current_database()), to_regnamespace('${SCHEMA}'),
    (SELECT quote_ident(tableowner) FROM pg_tables WHERE schemaname = '${SCHEMA}' AND tablename = 'migrations')`;
  const [[[role, database, schema, owner] = []] = []] = await connections.transaction([[sql]], LIMIT);
  const advice = (may: string, grant: string) =>
    `the role ${role} may not ${may}. As an administrator, in the database ${database}, run: ${grant}`;
  if (!schema) return advice(`create the schema ${SCHEMA}`, `CREATE SCHEMA ${SCHEMA} AUTHORIZATION ${role};`);
  const usage = `GRANT USAGE, CREATE ON SCHEMA ${SCHEMA} TO ${role};`;
  if (!owner || owner === role) return advice(`create tables in the schema ${SCHEMA}`, usage);
  const rows = `GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${SCHEMA} TO ${role};`;
  const grant = advice(
    `use the tables in the schema ${SCHEMA}`,
    `GRANT USAGE ON SCHEMA ${SCHEMA} TO ${role}; ${rows}`,
  );
  return `${grant} Or as their owner, ${owner}, run: clockwork migrate --grant ${role}`;
}
