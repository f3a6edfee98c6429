// An application's own transactions, beside a running clock.
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Clock, connect } from '../../../src/index.js';
import { PostgresDatabase } from '../../../src/store/postgres/database.js';
import { INITDB, query, startPostgres } from '../../support/servers/postgres.js';

const QUIET = { info() {}, warn() {}, error() {} };
const FAR = '2099-01-01T00:00:00Z';
const now = (id, args = id) => ({ id, job: 'a', at: new Date(), args });

describe.skipIf(!INITDB)('beside a clock on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres(['fsync=off']);
  });
  afterAll(() => server.remove());

  async function application() {
    const url = await server.database();
    const client = await connect(url, { create: true });
    onTestFinished(client.close);
    const ran = [];
    return {
      ...{ url, client, ran, schedules: client.schedules },
      async start() {
        const clock = new Clock({ store: url, logger: QUIET });
        clock.job('a', (_job, { args }) => void ran.push(args));
        await clock.run();
        onTestFinished(() => clock.stop());
      },
      /** Its snapshot is taken at once. */
      async begin(isolation = 'READ COMMITTED') {
        const db = new pg.Client(url);
        await db.connect();
        onTestFinished(() => db.end());
        await db.query(`BEGIN ISOLATION LEVEL ${isolation}; SELECT 1`);
        return db;
      },
      takenIn: () => expect.poll(() => query(url, 'SELECT FROM clockwork.notices')).toEqual([]),
    };
  }

  test.each([
    ['are not due', { at: FAR }, 0],
    ['are due', { at: new Date() }, 1000],
    ['recur', { every: '1h' }, 1000],
  ])(
    '1,000 edited schedules that %s, and are set again in an open transaction, hold up nobody',
    async (_, timing, runs) => {
      const { url, schedules, start, begin, takenIn, ran } = await application();
      const all = (args) =>
        Array.from({ length: 1000 }, (_, n) => ({ id: `s${n}`, job: 'a', ...timing, args }));
      await schedules.set(all('first'));
      await schedules.set(all('edited'));
      const db = await begin();
      await schedules.set(all('latest'), { db });
      await start();
      await schedules.set(now('other'));
      await expect.poll(() => ran).toEqual(['other']);
      await takenIn();

      // The lease is renewed at a steady rate. To try all 1,000 takes 200 queries, so a clock that keeps doing that never gets this low.
      const [renewals, ...queries] = ['renew', 'read', 'write'].map((name) =>
        vi.spyOn(PostgresDatabase.prototype, name),
      );
      onTestFinished(() => void vi.restoreAllMocks());
      const sinceTwoRenewals = () => {
        const since = renewals.mock.invocationCallOrder.at(-3);
        return !since
          ? Infinity
          : queries.flatMap(({ mock }) => mock.invocationCallOrder).filter((order) => order > since).length;
      };
      await expect.poll(sinceTwoRenewals).toBeLessThan(60);
      await schedules.set(now('another'));
      await expect.poll(() => ran).toEqual(['other', 'another']);

      await db.query('COMMIT');
      await takenIn();
      expect(
        await query(url, "SELECT FROM clockwork.runs WHERE state = 'pending' AND lane = '?' AND ready > 0"),
      ).toEqual([]);
      await expect.poll(() => ran.slice(2)).toEqual(Array(runs).fill('latest'));
    },
  );

  describe.each(['REPEATABLE READ', 'SERIALIZABLE'])('under %s', (isolation) => {
    test.each([
      ['is not due', () => ({ at: FAR }), []],
      ['has run', () => ({ at: new Date() }), ['x', 'y']],
      ['recurs', () => ({ every: '1h' }), ['x', 'y']],
    ])(
      'a schedule that %s can be removed or edited, whatever the clock has done since the snapshot',
      async (_, timing, runs) => {
        const { schedules, start, begin, takenIn, ran } = await application();
        await schedules.set(['x', 'y'].map((id) => ({ id, job: 'a', ...timing(), args: id })));
        const db = await begin(isolation);
        await start();
        await takenIn();
        await expect.poll(() => ran.sort()).toEqual(runs);
        expect(await schedules.remove('x', { db })).toBe(true);
        await schedules.set(now('y', 'edited'), { db });
        await db.query('COMMIT');
        await expect.poll(() => ran.at(-1)).toBe('edited');
        expect(await schedules.list()).toMatchObject([{ id: 'y' }]);
      },
    );

    test.each([
      ['remove', (schedules, id, db) => schedules.remove(id, { db }), 0],
      ['removeAll', (schedules, prefix, db) => schedules.removeAll({ prefix }, { db }), 0],
      ['set', (schedules, id, db) => schedules.set({ id, job: 'b', at: FAR }, { db }), 2],
    ])(
      'two transactions %s different ids, in tables so small that a scan is cheapest',
      async (_, change, left) => {
        const { url, client, schedules, start, begin, takenIn } = await application();
        await start();
        await schedules.set(['x', 'y'].map((id) => ({ id, job: 'a', at: FAR })));
        for (const id of ['x', 'y']) await client.pause(id);
        await takenIn();
        await query(url, 'ANALYZE');
        const both = [await begin(isolation), await begin(isolation)];
        for (const [index, db] of both.entries()) await change(schedules, 'xy'[index], db);
        for (const db of both) expect(await db.query('COMMIT')).toMatchObject({ command: 'COMMIT' });
        expect(await schedules.list()).toHaveLength(left);
      },
    );
  });

  test.each(['on', 'off'])(
    "removals that overlap leave the transaction's enable_seqscan %s",
    async (setting) => {
      const { schedules, begin } = await application();
      const db = await begin();
      await db.query(`SET LOCAL enable_seqscan = ${setting}`);
      await Promise.all([
        schedules.remove('x', { db }),
        schedules.removeAll({ job: 'a' }, { db }),
        schedules.remove('y', { db }),
      ]);
      expect((await db.query('SHOW enable_seqscan')).rows).toEqual([{ enable_seqscan: setting }]);
    },
  );
});
