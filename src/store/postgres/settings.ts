// The session settings that every transaction relies on, whatever the server's defaults are.
import type { Connection } from './connect.js';

export const SCHEMA = 'clockwork';
/** The time limit of an ordinary query, in ms. */
export const LIMIT = 5000;

/**
 * Returns whether the transaction is read-only, and the server's pid. It also turns `synchronous_commit` on if it is
 * off, as a reload can make it at any time: a claim that a crash undid would run twice. Every other value is durable.
 */
const CHECK = `SELECT current_setting('transaction_read_only'), pg_backend_pid(),
  CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`;

/**
 * The statements that open a transaction, of which the last is the check. Sending the settings takes as long as a small
 * query, so a session that `keeps` them gets them once.
 */
export function openingFor({ version, prepared }: Connection, limit: number, keeps: boolean): string[] {
  const timeout = `SET LOCAL statement_timeout = ${Math.ceil(limit)}`;
  if (prepared) return Math.abs(limit - LIMIT) < LIMIT / 100 ? [CHECK] : [timeout, CHECK];
  const settings = [
    'lock_timeout = 0',
    ...(version >= 17 ? ['transaction_timeout = 0'] : []),
    `search_path = ${SCHEMA}`,
    // Every query here goes by an index and in its order, even on a table that was empty when it was last analysed.
    'enable_seqscan = off',
    'enable_bitmapscan = off',
    'enable_sort = off',
    'enable_hashjoin = off',
    'enable_mergejoin = off',
    'jit = off',
    ...(keeps ? [`statement_timeout = ${LIMIT}`, "default_transaction_isolation = 'read committed'"] : []),
  ];
  return [
    "SET LOCAL transaction_isolation = 'read committed'",
    ...settings.map((setting) => `SET ${keeps ? 'SESSION' : 'LOCAL'} ${setting}`),
    timeout,
    CHECK,
  ];
}
