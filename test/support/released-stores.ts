// The stores that releases have made, in `test/fixtures/`.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Sqlite from 'libsql';
import { afterAll, beforeAll } from 'vitest';
import { clockwork, folder, ROOT, report } from './process.js';
import { INITDB, query, startPostgres } from './servers/postgres.js';

export const KINDS = ['sqlite', ...(INITDB ? ['postgres'] : [])];

/** Runs a program that comes with the server, such as `psql`, and gives what it printed. */
export function pgTool(name, args, input = '') {
  return execFileSync(join(dirname(realpathSync(INITDB)), name), args, {
    input,
    encoding: 'utf8',
    stdio: 'pipe',
  });
}

/** Applies a script as a person would, and throws at its first error. */
export const psql = (url, script) => pgTool('psql', ['-Xq', '-v', 'ON_ERROR_STOP=1', url], script);

/** Every table and row of a store, as text. */
export function contentsOf(store) {
  // A dump begins and ends with a key that is made for it.
  if (store.startsWith('postgres:')) return pgTool('pg_dump', [store]).replace(/^\\(un)?restrict .*/gm, '');
  const db = new Sqlite(store, { timeout: 5000 });
  const rows = (sql) => db.prepare(sql).raw().all();
  const tables = rows(`SELECT name, sql FROM sqlite_master WHERE type = 'table'`);
  const text = tables.flatMap(([name, sql]) => [sql, ...rows(`SELECT * FROM "${name}"`)]).join('\n');
  db.close();
  return text;
}

/** Gives the test file a PostgreSQL server, and `restore`, which copies a fixture to a folder and a store of its own. */
export function releasedStores() {
  const stores = {
    server: undefined as unknown as Awaited<ReturnType<typeof startPostgres>>,
    async restore(fixture, kind, { url = undefined, env: more = {} } = {}) {
      const dir = folder();
      cpSync(join(ROOT, 'test/fixtures', fixture), dir, { recursive: true });
      const read = (name) => readFileSync(join(dir, name), 'utf8');
      const store = kind === 'sqlite' ? join(dir, 'clock.db') : (url ?? (await stores.server.database()));
      if (kind === 'postgres') await query(store, read('postgres.sql'));
      const env = { CLOCKWORK_STORE: store, ...more };
      const start = (...args) => clockwork(dir, args, { env });
      const json = (...args) => report(dir, args, { env });
      return { dir, store, env, read, start, json, run: (...args) => start(...args).ended };
    },
  };
  beforeAll(async () => {
    stores.server = INITDB && (await startPostgres());
  });
  afterAll(() => stores.server?.remove());
  return stores;
}
