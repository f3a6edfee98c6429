import { expect, test } from 'vitest';
import { emptyBatch } from '../../src/store/lease.js';
import { newStore } from '../support/store.js';

test('a store in memory shares 50,000 runs between its events, and keeps the newest', async () => {
  const store = newStore();
  const lease = await store.acquire({}, 60_000);
  const run = { job: 'a', state: 'succeeded', outcome: 'succeeded', attempt: 1, host: 'h' };
  const runs = Array.from({ length: 60_000 }, (_, n) => ({ ...run, event: `a~${n % 200}`, due: n }));
  await lease.commit({ ...emptyBatch(), runs });
  while (!(await lease.prune({ since: 0, runs: 1000, now: 60_000 }, 0)));
  const [[[count, oldest]]] = await store.db.read([['SELECT count(*), min(due) FROM runs']]);
  expect([count, oldest]).toEqual([50_000, 10_000]);
});
