// Two writes to a store that meet in an unlucky order.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { emptyBatch } from '../../src/store/lease.js';
import { openStore } from '../../src/store/open.js';
import { folder } from '../support/process.js';
import { A, failed, run, running } from './contract/parts.js';

test('an old run that fails while pruning is under way is kept for its alert', async () => {
  const store = await openStore(join(folder({}), 'state.db'), 'clock');
  onTestFinished(() => store.close());
  const lease = await store.acquire({ host: 'a', pid: 1, process: '1', events: '' }, 60_000);
  await lease.commit({ ...emptyBatch(), runs: [running(A, 1000), run(A, 2000), run(A, 3000)] });
  const { write } = store.db;
  store.db.write = async (...deletion) => {
    store.db.write = write;
    await lease.commit({ ...emptyBatch(), outcomes: [failed(A, 1000)] });
    await store.db.write(...deletion);
  };
  await lease.prune({ since: 0, runs: 1, now: 5000, keepsUnalerted: true }, 0);
  expect((await store.history.list({ limit: 9 })).map(({ due }) => due)).toEqual([3000, 1000]);
});

test('what a process said earlier does not take the place of what it has said since', async () => {
  const store = await openStore(join(folder({}), 'state.db'), 'clock');
  onTestFinished(() => store.close());
  const record = { role: 'worker', host: 'a', pid: 1, process: '1' };
  const membership = await store.register.join(record, { jobs: [], handler: false }, 60_000);
  const { write } = store.db;
  store.db.write = async (...late) => {
    store.db.write = write;
    await membership.say({ ...record, lingering: [] });
    await store.db.write(...late);
  };
  await membership.say({ ...record, lingering: ['a'] });
  expect(await store.register.living()).toMatchObject([{ lingering: [] }]);
});
