// What stays on a connection: settings and prepared statements on the store's own, and nothing on one that is shared.
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { eventId } from '../../../src/store/ids.js';
import { emptyBatch } from '../../../src/store/lease.js';
import { openStore } from '../../../src/store/open.js';
import { Prepared } from '../../../src/store/postgres/statements.js';
import { PGBOUNCER, pooled } from '../../support/servers/pgbouncer.js';
import { INITDB, startPostgres } from '../../support/servers/postgres.js';

const LEFT = `SELECT current_setting('enable_seqscan') AS scans, count(*)::int AS prepared FROM pg_prepared_statements`;
const schedule = (id) => ({ id, job: 'a', definition: '{}', changed: 0, guess: 1e6 });

describe.skipIf(!INITDB)('a session on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres(['fsync=off']);
  });
  afterAll(() => server.remove());

  async function used(place) {
    const store = await openStore(place, 'clock');
    onTestFinished(() => store.close());
    for (const id of 'abcd') await store.schedules.put([schedule(id)]);
    return store;
  }

  test("that is the store's own prepares each statement once, and goes on after one has failed", async () => {
    const { db } = await used(await server.database());
    const divide = async (by) => (await db.read([['SELECT 6 / ?, ?', by, "it's"]]))[0];
    await expect(divide(0)).rejects.toThrow('division by zero');
    expect([await divide(2), await divide(3)]).toEqual([[[3, "it's"]], [[2, "it's"]]]);
    const [rows] = await db.read([
      [`SELECT count(*) FROM pg_prepared_statements WHERE statement LIKE '%INTO sched%'`],
    ]);
    expect(rows[0][0]).toBeGreaterThan(0);
  });

  test('keeps no more than a few hundred', async () => {
    const { db } = await used(await server.database());
    for (let n = 0; n < 450; n++) expect(await db.read([[`SELECT ? + ${n}`, 1]])).toEqual([[[n + 1]]]);
    expect(Number((await db.read([[LEFT]]))[0][0][1])).toBeLessThan(210);
  });

  test("of an application's pool is left as it was", async () => {
    const pool = new pg.Pool({ connectionString: await server.database(), max: 1 });
    onTestFinished(() => pool.end());
    await used(pool);
    expect((await pool.query(LEFT)).rows).toEqual([{ scans: 'on', prepared: 0 }]);
  });

  test.skipIf(!PGBOUNCER)('behind a pooler, which resets it, is not counted on', async () => {
    const store = await used(await pooled(await server.database()));
    expect(await store.schedules.list({})).toHaveLength(4);
  });

  test('of an application is sent one statement for a set', async () => {
    const url = await server.database();
    const [store, own] = [await openStore(url, 'clock'), new pg.Client(url)];
    onTestFinished(() => Promise.all([store.close(), own.end()]).then(() => {}));
    await own.connect();
    const asked = vi.spyOn(own, 'query');
    await store.schedules.put([{ ...schedule('b'), guess: 0 }], own);
    expect(asked).toHaveBeenCalledTimes(1);
  });

  test.each([['a'], ['a', '\uffff', '😀']])(
    'records thousands of successes at once, each with its own times: %s',
    async (...jobs) => {
      const store = await used(await server.database());
      const member = await store.register.join({ role: 'clock' }, { jobs: [] }, 60_000);
      const claims = Array.from({ length: 1500 }, (_, n) => {
        const job = jobs[n % jobs.length];
        return {
          event: eventId(job, `${n}`),
          due: 1,
          job,
          outcome: 'running',
          state: 'running',
          attempt: 1,
          host: 'h',
          owner: `${member.id}:1`,
        };
      });
      await (await store.acquire({}, 60_000)).commit({ ...emptyBatch(), runs: [...claims] });
      const ended = claims
        .slice(100)
        .map((run, n) => ({ ...run, outcome: 'succeeded', state: 'succeeded', started: n, finished: 2 * n }));
      await member.report(ended);
      expect(await store.runs.find(claims)).toMatchObject([...claims.slice(0, 100), ...ended]);
    },
  );
});

test('plans are made afresh after a slow transaction', () => {
  const prepared = new Prepared();
  const before = (ms) => {
    prepared.took(ms);
    return prepared.write([['SELECT ?', 1]]).before;
  };
  expect([before(1), before(500), before(1)]).toEqual([[], ['DISCARD PLANS'], []]);
});
