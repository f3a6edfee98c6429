import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { eventId } from '../../../src/store/ids.js';
import { emptyBatch } from '../../../src/store/lease.js';
import { openStore } from '../../../src/store/open.js';
import { INITDB, startPostgres } from '../../support/servers/postgres.js';

const schedule = (id, definition = '{}', guess = 1e6) => ({ id, job: 'a', definition, changed: 0, guess });

describe.skipIf(!INITDB)('setting schedules on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.remove());

  async function opened() {
    const url = await server.database();
    const store = await openStore(url, 'clock');
    const other = new pg.Client(url);
    await other.connect();
    onTestFinished(() => Promise.all([store.close(), other.end()]).then(() => {}));
    const definitions = async () =>
      Object.fromEntries((await store.schedules.list({})).map(({ id, definition }) => [id, definition]));
    return { store, other, definitions };
  }

  test('calls that arrive together share a write, in which the last for an id wins', async () => {
    const { store, definitions } = await opened();
    const write = vi.spyOn(store.db, 'write');
    await Promise.all(
      [['a'], ['b', '1'], ['c'], ['b', '2']].map((given) => store.schedules.put([schedule(...given)])),
    );
    expect([write.mock.calls.length, await definitions()]).toEqual([2, { a: '{}', b: '2', c: '{}' }]);
  });

  test('one whose row is in an open transaction holds up no other', async () => {
    const { store, other, definitions } = await opened();
    await other.query('BEGIN');
    await store.schedules.put([schedule('kept', 'theirs')], other);
    const [first, kept, last] = ['a', 'kept', 'b'].map((id) => store.schedules.put([schedule(id)]));
    await Promise.all([first, last]);
    await store.schedules.put([schedule('c')]);
    expect(await definitions()).toEqual({ a: '{}', b: '{}', c: '{}' });
    await other.query('COMMIT');
    await kept;
    expect(await definitions()).toMatchObject({ kept: '{}' });
  });

  test('only one that is about to be due wakes those who listen, and in a transaction only at its commit', async () => {
    const { store, other } = await opened();
    const heard = vi.fn();
    store.db.listen('due', heard);
    await store.schedules.put([schedule('later')]);
    await other.query('BEGIN');
    await store.schedules.put([schedule('theirs', '{}', 500)], other);
    await store.schedules.list({});
    expect(heard).toHaveBeenCalledTimes(0);
    await other.query('COMMIT');
    await expect.poll(() => heard.mock.calls.length).toBe(1);
    await store.schedules.put([schedule('soon', '{}', 500)]);
    await expect.poll(() => heard.mock.calls.length).toBe(2);
  });

  test("in a store that has no statistics yet, a claim looks at its schedule's version once", async () => {
    const { store } = await opened();
    const ids = Array.from({ length: 200 }, (_, n) => `s${n}`);
    await store.schedules.put(ids.map((id) => schedule(id)));
    const runs = (await store.schedules.take(ids)).schedules.map(({ id: stored, version }) => ({
      ...{ event: eventId('a', stored), due: 1000, job: 'a', stored, version },
      ...{ outcome: 'running', state: 'running', attempt: 1, host: 'h' },
    }));
    const lease = await store.acquire({}, 60_000);
    const { connections } = store.db;
    const transaction = connections.transaction.bind(connections);
    const scans = [
      `SELECT sum(pg_stat_get_xact_numscans(indexrelid))::bigint FROM pg_index WHERE indrelid = 'schedules'::regclass`,
    ];
    let looks: number;
    connections.transaction = async (statements, ...rest) => {
      const rows = await transaction([scans, ...statements, scans], ...rest);
      looks = rows.pop()[0][0] - rows.shift()[0][0];
      return rows;
    };
    expect(await lease.commit({ ...emptyBatch(), runs })).toEqual([]);
    expect(looks).toBe(200);
  });
});
