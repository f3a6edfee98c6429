import { expect, test } from 'vitest';
import { recordOf } from '../../src/define/stored-schedule.js';
import { standingOf } from '../../src/schedule/next-due.js';
import { eventsIn, fakeClock } from '../support/fake-clock.js';

const SECOND = Date.parse('2027-01-05T10:00:00Z');

/** `set` has the clock look at once, as a notification would, and then lets 100 ms pass. */
async function wokenClock() {
  const runs = [];
  const clock = await fakeClock('2027-01-05T10:00:00.100Z', (file, { time }) =>
    file.job(
      'a',
      (_, { due, args }) => void runs.push({ due: due - SECOND, started: time.now() - SECOND, args }),
    ),
  );
  const set = async (ms, args) => {
    const changed = clock.time.now();
    await clock.store.schedules.put([
      { ...recordOf({ id: 'one', job: 'a', at: new Date(SECOND + ms), args }), changed },
    ]);
    await clock.process.election.tick(changed);
    await clock.time.pass('100ms');
  };
  return { clock, runs, set };
}

test('a one-off that is set for now starts at once, and to set it again later does not repeat it', async () => {
  const { clock, runs, set } = await wokenClock();
  await set(100, 1);
  await set(100, 2);
  await clock.time.pass('3s');
  await set(100, 3);
  await clock.time.pass('3s');
  expect(runs).toEqual([{ due: 100, started: 100, args: 1 }]);
});

test('one that is set for now twice in a second runs twice', async () => {
  const { clock, runs, set } = await wokenClock();
  await set(100, 1);
  await set(200, 2);
  await clock.time.pass('3s');
  expect(runs).toEqual([
    { due: 100, started: 100, args: 1 },
    { due: 200, started: 200, args: 2 },
  ]);
});

test('and is known to be due again before a clock has seen that', async () => {
  const { clock, set } = await wokenClock();
  await set(100, 1);
  const record = { ...recordOf({ id: 'one', job: 'a', at: new Date(SECOND + 200) }), changed: SECOND + 200 };
  await clock.store.schedules.put([record]);
  const records = await clock.store.schedules.find(['one']);
  expect(await standingOf(records, clock.store, SECOND + 200)).toMatchObject([[{ next: SECOND + 1000 }]]);
});

test('one whose time is still to come waits for the whole second', async () => {
  const { clock, runs, set } = await wokenClock();
  await set(500, 1);
  await clock.time.pass('3s');
  await set(500, 2);
  await clock.time.pass('3s');
  expect(runs).toEqual([{ due: 1000, started: 1000, args: 1 }]);
});

test('it leaves a run and a schedule, and no event', async () => {
  const { clock, set } = await wokenClock();
  await set(100, 1);
  expect([await eventsIn(clock.store), await clock.history()]).toEqual([[], ['10:00:00.100 succeeded']]);
});
