// An application's own pg.Pool, in the place of ours. Its connections go back as they came, and it is never ended.

import type pg from 'pg';
import type { PgPool } from '../place.js';
import type { Connection } from './connect.js';
import { checkServer } from './connect.js';
import type { Pool } from './pool.js';

export type Lender = Pick<Pool, 'failure' | 'borrow' | 'giveBack' | 'discard' | 'discardIdle' | 'close'>;

export function lenderOf(pool: PgPool): Lender {
  let version: number | undefined;
  let isClosed = false;
  // A connection that dies fails its query, and must not also throw for want of a listener.
  const ignore = () => {};
  const release = ({ client }: Connection, destroys: boolean) =>
    (client as unknown as pg.PoolClient).off('error', ignore).release(destroys);
  return {
    failure: undefined,
    // The pool's own settings decide how long to wait.
    async borrow() {
      if (isClosed) throw new Error('the store is closed');
      const client = ((await pool.connect()) as pg.Client).on('error', ignore);
      try {
        version ??= await versionOf(client);
        return { client, version };
      } catch (error) {
        release({ client, version: 0 }, true);
        throw error;
      }
    },
    giveBack: (connection) => release(connection, false),
    discard: (connection) => release(connection, true),
    discardIdle() {},
    close() {
      isClosed = true;
    },
  };
}

async function versionOf(client: pg.Client): Promise<number> {
  const text = `SELECT name, current_setting(name) FROM unnest(ARRAY['server_version', 'server_encoding']) AS name`;
  return checkServer(new Map((await client.query<[string, string]>({ text, rowMode: 'array' })).rows));
}
