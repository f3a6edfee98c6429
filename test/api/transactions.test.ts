import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import postgres from 'postgres';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Clock, connect } from '../../src/index.js';
import { folder } from '../support/process.js';
import { PGBOUNCER, pooled } from '../support/servers/pgbouncer.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { LIBRARIES } from './libraries.js';

/** Text that a library would take for a parameter, or that would end a string. */
const AWKWARD = `it's ? ?? \\? $1 :name \\ "x" FROM schedules; é😀`;
const [FAR, UNDO] = ['2099-01-01T00:00Z', new Error('undo')];
const QUIET = { info() {}, warn() {}, error() {} };
const undone = (transaction) => expect(transaction).rejects.toBe(UNDO);

async function clientOn(store) {
  const client = await connect(store, { create: true });
  onTestFinished(client.close);
  return client;
}

test('on SQLite, db is refused', async () => {
  const { schedules } = await clientOn(join(folder(), 'clock.db'));
  await expect(schedules.set({ id: 'x', job: 'a', at: FAR }, { db: {} })).rejects.toMatchObject({
    code: 'UNSUPPORTED',
    field: 'db',
  });
  expect(await schedules.list()).toEqual([]);
});

describe.skipIf(!INITDB)('on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.remove());

  async function databaseBy(route) {
    const url = await server.database();
    return route === 'directly' ? url : pooled(url);
  }

  describe.each(['directly', ...(PGBOUNCER ? ['through PgBouncer'] : [])])('%s', (route) => {
    test.each(Object.keys(LIBRARIES))(
      '%s commits, rolls back, and goes back to a savepoint',
      async (name) => {
        const url = await databaseBy(route);
        const { schedules } = await clientOn(url);
        const { transaction, savepoint, end } = await LIBRARIES[name](url);
        onTestFinished(end);
        const one = (id) => ({ id, job: 'a', at: FAR, args: AWKWARD });
        const ids = async () => (await schedules.list()).map(({ id }) => id);

        await transaction(async (db) => {
          await schedules.set([AWKWARD, 'p:1', 'p:2'].map(one), { db });
          await undone(
            savepoint(db, (inner) =>
              schedules.set(one('inner'), { db: inner }).then(() => Promise.reject(UNDO)),
            ),
          );
          expect(await ids()).toEqual([]);
        });
        expect(await schedules.list()).toEqual([AWKWARD, 'p:1', 'p:2'].map(one));

        const removeAll = async (db) => [
          await schedules.remove(AWKWARD, { db }),
          await schedules.remove('never set', { db }),
          await schedules.removeAll({ prefix: 'p:' }, { db }),
        ];
        await undone(
          transaction((db) =>
            schedules
              .set(one('undone'), { db })
              .then(() => removeAll(db))
              .then(() => Promise.reject(UNDO)),
          ),
        );
        expect(await ids()).toEqual([AWKWARD, 'p:1', 'p:2']);
        await transaction(async (db) => expect(await removeAll(db)).toEqual([true, false, 2]));
        expect(await ids()).toEqual([]);
      },
    );
  });

  test.each(Object.keys(LIBRARIES))('the pool or root object of %s is refused', async (name) => {
    const url = await server.database();
    const { schedules } = await clientOn(url);
    const { root: db, end } = await LIBRARIES[name](url);
    onTestFinished(end);
    await schedules.set({ id: 'kept', job: 'a', at: FAR });
    for (const call of [
      () => schedules.set({ id: 'x', job: 'a', at: FAR }, { db }),
      () => schedules.remove('kept', { db }),
      () => schedules.removeAll({ job: 'a' }, { db }),
    ])
      await expect(call()).rejects.toMatchObject({
        field: 'db',
        message: expect.stringContaining('not its pool'),
      });
    expect(await schedules.list()).toMatchObject([{ id: 'kept' }]);
  });

  test('postgres.pascal works, and so does a Drizzle that takes no plain text, as 0.31 does not', async () => {
    const url = await server.database();
    const { schedules } = await clientOn(url);
    const [pascal, drizzle] = [postgres(url, { transform: postgres.pascal }), LIBRARIES.Drizzle(url)];
    onTestFinished(() => Promise.all([pascal.end(), drizzle.end()]));
    const setAndRemove = async (db) => {
      await schedules.set({ id: 'x', job: 'a', at: FAR }, { db });
      return schedules.remove('x', { db });
    };
    const older = (tx) => ({ $with() {}, execute: (query) => query.getSQL() && tx.execute(query) });
    expect(await pascal.begin(setAndRemove)).toBe(true);
    expect(await drizzle.transaction((tx) => setAndRemove(older(tx)))).toBe(true);
  });

  // The passing of real time is the fault under test, so every library waits out the same minute.
  test('transactions that stay open for a minute hold up nothing else, and are seen when they commit', {
    timeout: 180_000,
  }, async () => {
    const direct = await server.database();

    const ran = [];
    const clock = new Clock({ store: direct, logger: QUIET });
    clock.job('a', (_job, { args }) => void ran.push(args));
    await clock.run();
    onTestFinished(() => clock.stop());
    const { schedules } = await clientOn(direct);
    const now = (id, args = id) => ({ id, job: 'a', at: new Date(Date.now() - 1000), args });

    const uses = [direct, ...(PGBOUNCER ? [await pooled(direct)] : [])].flatMap((url, route) =>
      Object.keys(LIBRARIES).map((name) => ({ url, name, id: `${name} ${route}` })),
    );
    let commit: () => void;
    const mayCommit = new Promise<void>((resolve) => {
      commit = resolve;
    });
    const open = [];
    for (const { url, name, id } of uses) {
      const { transaction, end } = await LIBRARIES[name](url);
      await schedules.set({ id: `old ${id}`, job: 'a', in: '20s', args: 'replaced' });
      await new Promise((written) => {
        open.push(
          transaction((db) =>
            schedules
              .set([now(id), now(`old ${id}`)], { db })
              .then(written)
              .then(() => mayCommit),
          ).finally(end),
        );
      });
    }
    const others = [];
    for (const deadline = performance.now() + 60_000; performance.now() < deadline; await sleep(2000)) {
      others.push(`other ${others.length}`);
      await schedules.set(now(others.at(-1)));
      await expect.poll(() => ran).toEqual(others);
    }
    commit();
    await Promise.all(open);
    await expect
      .poll(() => ran.slice(others.length).sort())
      .toEqual(uses.flatMap(({ id }) => [id, `old ${id}`]).sort());
  });

  test('a removal in a transaction lifts the pause, for a clock that is running too', async () => {
    const url = await server.database();
    const ran = [];
    const clock = new Clock({ store: url, logger: QUIET });
    clock.job('a', (_job, { args }) => void ran.push(args));
    await clock.run();
    onTestFinished(() => clock.stop());
    const [client, { transaction, end }] = [await clientOn(url), LIBRARIES.pg(url)];
    onTestFinished(end);
    await client.schedules.set({ id: 'x', job: 'a', at: FAR });
    await client.pause('x');
    await client.trigger('a', { args: 'after the pause' });
    await transaction(async (db) => {
      await client.schedules.remove('x', { db });
      await client.schedules.set({ id: 'x', job: 'a', at: new Date(), args: 'again' }, { db });
    });
    await expect.poll(() => ran).toEqual(['after the pause', 'again']);
  });

  test('what is not understood, or is of another database, is refused without showing a password', async () => {
    const { schedules } = await clientOn(await server.database());
    const set = (db) => schedules.set({ id: 'x', job: 'a', at: FAR }, { db });
    const secret = { url: 'postgres://app:hunter2@db/app', password: 'hunter2' };
    for (const refused of [
      set(secret),
      set(null),
      set({ query() {} }),
      set(secret.url),
      connect(secret),
      schedules.set({ id: secret }),
    ])
      await expect(refused).rejects.toMatchObject({
        name: 'UsageError',
        message: expect.not.stringContaining('hunter2'),
      });
    const elsewhere = LIBRARIES.pg(await server.database());
    onTestFinished(elsewhere.end);
    await expect(elsewhere.transaction(set)).rejects.toThrow('another database');
    expect(await schedules.list()).toEqual([]);
  });

  test("connect takes the application's pool, needs no second connection in a transaction, and leaves it as it was", async () => {
    const pool = new pg.Pool({ connectionString: await server.database(), max: 1 });
    onTestFinished(() => pool.end());
    const client = await connect(pool);
    const db = await pool.connect();
    await client.schedules.set({ id: 'x', job: 'a', at: FAR, tz: 'UTC' }, { db });
    await client.schedules.set({ id: 'late', job: 'a', at: new Date(Date.now() - 3_600_000) }, { db });
    await expect(client.schedules.set({ id: 'x', job: 'a', at: new Date(0) }, { db })).rejects.toThrow(
      '30 days ago',
    );
    db.release();
    expect(await client.schedules.get('x')).toMatchObject({ next: '2099-01-01T00:00:00.000Z' });
    await client.close();
    expect((await pool.query(`SELECT current_setting('search_path') AS path, 1 AS number`)).rows).toEqual([
      { path: '"$user", public', number: 1 },
    ]);
  });

  test('two warm instances each serve their own tick, and history is pruned', async () => {
    const store = await server.database();
    const clocks = [0, 1].map(() => new Clock({ store, logger: QUIET, keep: { runs: 2 } }));
    for (const clock of clocks) {
      clock.cron('* * * * *', 'a', () => {});
      onTestFinished(() => clock.stop());
    }
    const client = await clientOn(store);
    const start = Math.floor(Date.now() / 60_000) * 60_000;
    for (let minute = 0; minute < 6; minute++) {
      expect(await clocks[minute % 2].tick(new Date(start + minute * 60_000))).toMatchObject([{ job: 'a' }]);
      expect(await client.status()).toMatchObject({ clock: { running: false }, processes: [] });
    }
    expect(await client.history()).toHaveLength(2);
  });
});
