import { statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { emptyBatch } from '../../src/store/lease.js';
import { openStore } from '../../src/store/open.js';
import { folder } from '../support/process.js';
import { PGBOUNCER, pooled } from '../support/servers/pgbouncer.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { storeContract } from './contract/index.js';
import { A, failed } from './contract/parts.js';

const at = (place) => (name) => openStore(place, name);

describe('SQLite in memory', () => storeContract(() => at('memory'), { shared: false }));

describe('SQLite', () => storeContract(() => at(join(folder(), 'state.db')), { shared: true }));

test('an SQLite file shrinks when most of it has been pruned', async () => {
  const path = join(folder(), 'state.db');
  const store = await openStore(path, 'clock');
  onTestFinished(() => store.close());
  const lease = await store.acquire({}, 5000);
  await lease.commit({
    ...emptyBatch(),
    runs: Array.from({ length: 1500 }, (_, due) => failed(A, due, { stack: 'x'.repeat(8000) })),
  });
  const megabytes = () => (statSync(path).size + statSync(`${path}-wal`).size) / 2 ** 20;
  expect(megabytes()).toBeGreaterThan(10);
  while (!(await lease.prune({ since: 5000, runs: 9, now: 5000 }, 0)));
  expect(megabytes()).toBeLessThan(1);
});

describe.skipIf(!INITDB)('PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  let url: string;
  let places = 0;
  /** Clocks of different names do not meet, and a name is much quicker to make than a database. */
  const apart = (address) => {
    const place = ++places;
    return (name) => openStore(address, `${name} ${place}`);
  };
  beforeAll(async () => {
    // Nothing may be assumed of a server's settings. With the first off, a backslash in a literal is an escape.
    server = await startPostgres([
      'standard_conforming_strings=off',
      'backslash_quote=off',
      'default_transaction_isolation=serializable',
      'search_path=nowhere',
      'idle_in_transaction_session_timeout=1',
      'lock_timeout=1',
      'timezone=UTC-12:45',
      'datestyle=German',
      'synchronous_commit=off',
      'fsync=off',
    ]);
    url = await server.database();
  });
  afterAll(() => server.remove());
  describe('directly', () => storeContract(() => apart(url), { shared: true }));
  describe.skipIf(!PGBOUNCER)('through PgBouncer', () =>
    storeContract(async () => apart(await pooled(url)), { shared: true }),
  );
});
