// What a process does when the store answers late, or not at all.
import { expect, test } from 'vitest';
import { contextOf } from '../../src/clock/context.js';
import { Worker } from '../../src/clock/worker.js';
import { emptyBatch } from '../../src/store/lease.js';
import { fakeClock, takes } from '../support/fake-clock.js';

/** A clock with a run going, whose next write of an outcome fails after `ms`. */
async function withSilentStore(ms) {
  const clock = await fakeClock('2027-01-05T10:00:00Z', (file, clock) => {
    file.configure({ grace: '1s' });
    file.every('1h', 'a', takes(clock, '1s'));
  });
  const { membership } = clock.process.heartbeat;
  const { report } = membership;
  membership.report = () => {
    membership.report = report;
    return new Promise((_resolve, reject) => clock.time.after(ms, () => reject(new Error('no answer'))));
  };
  await clock.time.pass(1100);
  return clock;
}

test('a clock that stops while its commit hangs records the outcome once that has failed', async () => {
  const clock = await withSilentStore(2500);
  expect([await clock.stop(), await clock.history()]).toEqual([true, ['10:00:00 succeeded']]);
});

test('if the commit outlasts the stop, the clock says that outcomes are lost', async () => {
  const clock = await withSilentStore(60_000);
  expect([await clock.stop(), await clock.history()]).toEqual([false, ['10:00:00 running']]);
  expect(clock.logs).toContainEqual(expect.stringContaining('Some outcomes could not be recorded'));
});

test('a report undoes neither a later attempt, nor a leader that has given up on its process', async () => {
  const clock = await fakeClock('2027-01-05T10:00:00Z', () => {});
  const { heartbeat, recorder } = clock.process;
  const owners = [heartbeat.newOwner(), heartbeat.newOwner()];
  const attempt = (due, number, outcome) => ({
    ...{ event: 'a~0123456789abcdef', job: 'a', host: 'h', due },
    ...{
      attempt: number,
      outcome,
      state: outcome === 'failed' ? 'pending' : outcome,
      owner: owners[number - 1],
    },
  });
  await clock.parts.lease.commit({
    ...emptyBatch(),
    runs: [0, 1, 2].map((due) => attempt(due, 2, 'running')),
  });
  const reported = async (...runs) => {
    const [before] = await clock.store.runs.find(runs);
    for (const run of runs) recorder.record({ ...run, snapshot: () => run });
    await recorder.flush();
    const [after] = await clock.store.runs.find(runs);
    return after.outcome === before.outcome ? [] : [`${after.attempt} ${after.outcome}`];
  };
  expect(await reported(attempt(0, 1, 'failed'))).toEqual([]);
  expect(await reported(attempt(1, 2, 'succeeded'), attempt(1, 1, 'failed'))).toEqual(['2 succeeded']);
  await heartbeat.leave().then(() => heartbeat.join());
  expect(await reported(attempt(2, 2, 'succeeded'))).toEqual([]);
});

test('a worker does not start what it claimed before it was given up on, or told to stop', async () => {
  const clock = await fakeClock('2027-01-05T10:00:00Z', (file) => file.every('1h', 'a'));
  const { store, time, declarations, log } = clock.process;
  const context = contextOf({ declarations, store, time, log, role: 'worker' });
  const [record] = await store.history.list({ limit: 1 });
  let take: (message) => Promise<void>;
  const broker = {
    work(_queue, _concurrency, taker) {
      take = taker;
    },
  };
  const worker = new Worker(context, broker, { queue: 'default', concurrency: 1 });
  await worker.start();
  await time.settle();
  const ranAfter = async (meanwhile) => {
    context.heartbeat.membership.claim = async (_messages, owner) => {
      await meanwhile(context.heartbeat);
      return [{ ...record, outcome: 'running', state: 'running', owner }];
    };
    clock.ran.length = 0;
    await Promise.all([take({ ...record, rules: {} }), time.pass(100)]);
    return clock.ran.length;
  };
  expect(await ranAfter(() => {})).toBe(1);
  expect(await ranAfter((heartbeat) => heartbeat.leave().then(() => heartbeat.join()))).toBe(0);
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
