// What a process does when the store answers late, or not at all.
import { expect, test } from 'vitest';
import { Engine } from '../../src/clock/engine.js';
import { Reporter } from '../../src/clock/recorder.js';
import { Worker } from '../../src/clock/worker.js';
import { runId } from '../../src/store/ids.js';
import { ownerOf } from '../../src/store/register.js';
import { fakeClock, takes } from '../support/fake-clock.js';

/** A clock with a run going, whose commits from now on fail after `ms`. */
async function withSilentStore(ms) {
  const clock = await fakeClock('2027-01-05T10:00:00Z', (file, clock) => {
    file.configure({ grace: '1s' });
    file.every('1h', 'a', takes(clock, '1s'));
  });
  clock.engine.leadership.lease.commit = () =>
    new Promise((_resolve, reject) => clock.time.after(ms, () => reject(new Error('no answer'))));
  await clock.time.pass(1100);
  return clock;
}

test('a clock that stops while its commit hangs records the outcome once that has failed', async () => {
  const clock = await withSilentStore(5000);
  expect([await clock.stop(), await clock.history()]).toEqual([true, ['10:00:00 succeeded']]);
});

test('if the commit outlasts the stop, the clock says that outcomes are lost', async () => {
  const clock = await withSilentStore(60_000);
  expect([await clock.stop(), await clock.history()]).toEqual([false, ['10:00:00 running']]);
  expect(clock.logs).toContainEqual(expect.stringContaining('Some outcomes could not be recorded'));
});

test('a report undoes neither a later attempt, nor a leader that has given up on its process', async () => {
  const event = 'a~0123456789abcdef';
  const attempt = (number, outcome) => ({
    id: runId(event, 0),
    ...{ event, due: 0, attempt: number, outcome, owner: ownerOf('me', 34 + number) },
  });
  const reported = async (unsaved, id = 'me') => {
    const reports = [];
    const store = { runs: async () => [attempt(2, 'running')] };
    const journal = { takeUnsaved: () => unsaved, host: { flushed() {} } };
    const membership = { id, report: async (runs) => reports.push(...runs) };
    const presence = { membership, speak() {}, isSelf: (other) => other === 'me' };
    await Object.assign(new Reporter(store, journal, presence, undefined), { isActive: true }).flush();
    return reports.map((run) => `${run.attempt} ${run.outcome}`);
  };
  expect(await reported([attempt(1, 'failed')])).toEqual([]);
  expect(await reported([attempt(2, 'succeeded'), attempt(1, 'failed')])).toEqual(['2 succeeded']);
  expect(await reported([attempt(2, 'succeeded')], 'me, joined afresh')).toEqual([]);
});

test('a worker does not start what it claimed before it was given up on, or told to stop', async () => {
  const clock = await fakeClock('2027-01-05T10:00:00Z', (file) => file.every('1h', 'a'));
  const { store, time, engine: leader } = clock;
  const { declarations } = leader.registry;
  const engine = new Engine({ declarations, store, time, log: leader.log, purpose: 'worker' });
  await engine.acquire();
  const [record] = await store.history({ limit: 1 });
  let take: (order) => Promise<void>;
  const broker = {
    work(_queue, _concurrency, taker) {
      take = taker;
    },
  };
  const worker = new Worker(engine, broker, 'default');
  await worker.start(1);
  const ranAfter = async (meanwhile) => {
    engine.presence.membership.claim = async (_orders, owner) => {
      await meanwhile(engine.presence);
      return [{ ...record, outcome: 'running', open: true, owner }];
    };
    clock.ran.length = 0;
    await Promise.all([take({ ...record, rules: {} }), time.pass(100)]);
    return clock.ran.length;
  };
  expect(await ranAfter(() => {})).toBe(1);
  expect(await ranAfter((presence) => presence.leave().then(() => presence.join()))).toBe(0);
  expect(await ranAfter(() => void worker.stop())).toBe(0);
});

test('the store hears that an action goes on no later than that it has timed out', async () => {
  const clock = await fakeClock('2027-01-05T10:00:00Z', (file) =>
    file.every('1h', 'a', { timeout: '300ms' }, () => new Promise(() => {})),
  );
  await clock.time.pass(1310);
  const [{ lingering }] = await clock.store.register.living();
  expect([await clock.history(), lingering?.length]).toEqual([['10:00:00 timed-out'], 1]);
});
