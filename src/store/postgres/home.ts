// How a store knows that it is in another database than the one that its clock ran in.
//
// A row of `homes` names the transaction that wrote it, its table and its database. A replica and pg_upgrade keep the first two,
// where a restored dump has other numbers. A TEMPLATE copy keeps them too, and differs only in its database. So does pg_upgrade
// before version 15, but that comes with another version. The table has no key, so that pg_repack leaves it alone.
import { EVERY_JOB } from '../records.js';
import { type Database, type Statement, select } from '../sql/database.js';
import { SCHEMA } from './settings.js';

const DATABASE = '(SELECT oid::bigint FROM pg_database WHERE datname = current_database())';
const VERSION = "current_setting('server_version_num')::int / 10000";
const IS_SAME_ROW = 'xmin::text::bigint = written AND tableoid::bigint = relation';
const IS_HERE = `${IS_SAME_ROW} AND database = ${DATABASE} AND version = ${VERSION}`;
const OWN = 'SELECT FROM homes WHERE clock = ?';

/** An SQL condition that the store is a copy. Its `?` is the clock's name. */
export const IS_COPY = `EXISTS (${OWN} AND NOT (${IS_SAME_ROW} AND (database = ${DATABASE} OR version <> ${VERSION})))`;

/** A restore adds the keys last, and fails if a process has written to the tables before that. */
const IS_BEING_RESTORED = `EXISTS (SELECT FROM pg_class WHERE relnamespace = '${SCHEMA}'::regnamespace AND relkind = 'r'
  AND relname <> 'homes' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary))`;

const REASON = 'this store is a copy or a restored backup, so its runs may have been made elsewhere';

/** Makes this database the clock's home. If it had another, every job is paused, and no process of the original counts any more. */
export async function settleIn(db: Database): Promise<void> {
  const { clock } = db;
  const [[isPartial, isHere] = []] = await select(
    db,
    `SELECT ${IS_BEING_RESTORED}::int, EXISTS (${OWN} AND ${IS_HERE})::int`,
    clock,
  );
  if (Number(isPartial)) throw new Error('its tables have no keys, as while a backup is being restored');
  if (Number(isHere)) return;
  const ifCopy = (sql: string, ...values: string[]): Statement => [`${sql} AND ${IS_COPY}`, ...values, clock];
  await db.write([
    ['LOCK TABLE homes IN EXCLUSIVE MODE'],
    ifCopy('DELETE FROM pauses WHERE clock = ? AND target = ?', clock, EVERY_JOB),
    ifCopy('INSERT INTO pauses (clock, target, reason) SELECT ?, ?, ? WHERE true', clock, EVERY_JOB, REASON),
    ifCopy('UPDATE clocks SET term = term + 1, expires = 0 WHERE name = ?', clock),
    ifCopy('DELETE FROM processes WHERE clock = ?', clock),
    ifCopy(`UPDATE outlines SET outline = (outline::jsonb - 'environment')::text WHERE clock = ?`, clock),
    ['DELETE FROM homes WHERE clock = ?', clock],
    [
      `INSERT INTO homes SELECT ?, txid_current() % 4294967296, 'homes'::regclass::oid::bigint, ${DATABASE}, ${VERSION}`,
      clock,
    ],
  ]);
}
