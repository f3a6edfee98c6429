import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { emptyBatch } from '../../../src/store/lease.js';
import { openStore } from '../../../src/store/open.js';
import { PGBOUNCER, pooled } from '../../support/servers/pgbouncer.js';
import { INITDB, startPostgres } from '../../support/servers/postgres.js';
import { A, running } from '../contract/parts.js';

const HELD = `FROM pg_stat_activity WHERE state = 'idle in transaction'`;

describe.skipIf(!INITDB)('a leader on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.remove());

  async function claimingAhead(through = async (url) => url) {
    const url = await server.database();
    const store = await openStore(await through(url), 'clock');
    onTestFinished(() => store.close());
    const lease = await store.acquire({}, 60_000);
    let reach: () => void;
    const moment = new Promise<void>((resolve) => {
      reach = resolve;
    });
    const committed = lease.commit({ ...emptyBatch(), runs: [running(A, 1000)] }, moment);
    const runs = async () => (await server.admin('SELECT due FROM clockwork.runs', url)).length;
    const finish = async () => {
      const before = await runs();
      reach();
      return [before, await committed, await runs()];
    };
    return { finish };
  }
  const held = (count) =>
    expect
      .poll(async () => (await server.admin(`SELECT pid ${HELD}`)).length, { timeout: 20_000 })
      .toBe(count);

  test('writes a claim ahead, and commits it only at its time', async () => {
    const { finish } = await claimingAhead();
    await held(1);
    expect(await finish()).toEqual([0, [], 1]);
  });

  test('that stalls has its locks taken away, and then writes the claim afresh', async () => {
    const { finish } = await claimingAhead();
    await held(1);
    await held(0);
    expect(await finish()).toEqual([0, [], 1]);
  });

  test.skipIf(!PGBOUNCER).each(['transaction', 'statement'])(
    'claims once behind a pooler in %s mode',
    async (mode) => {
      const { finish } = await claimingAhead((url) => pooled(url, 2, mode));
      expect(await finish()).toEqual([0, [], 1]);
    },
  );

  test('tells a standby when it gives up the lease, which a set does not', async () => {
    const url = await server.database();
    const [leader, standby] = [await openStore(url, 'clock'), await openStore(url, 'clock')];
    onTestFinished(() => Promise.all([leader.close(), standby.close()]).then(() => {}));
    const lease = await leader.acquire({}, 60_000);
    const heard = vi.fn();
    const listening = standby.db.listen('free', heard);
    await standby.holder();
    await leader.schedules.put([{ id: 'a', job: 'a', definition: '{}', changed: 0, guess: 0 }]);
    await standby.holder();
    expect([listening.isOn(), heard.mock.calls.length]).toEqual([true, 0]);
    await lease.release();
    await expect.poll(() => heard.mock.calls.length).toBe(1);
  });
});
