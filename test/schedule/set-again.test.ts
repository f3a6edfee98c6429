import { expect, test } from 'vitest';
import { recordOf } from '../../src/define/stored-schedule.js';
import { fakeClock, takes } from '../support/fake-clock.js';

test('a stored schedule that is removed in mid-run, and set again, does not overlap itself', async () => {
  const clock = await fakeClock('2027-01-05T10:00:00Z', (file, clock) => file.job('a', takes(clock, '15s')));
  const put = async (cron, wait) => {
    const { schedules } = clock.store;
    const changed = clock.time.now();
    await (cron
      ? schedules.put([{ ...recordOf({ id: 'one', job: 'a', cron }), changed }])
      : schedules.remove({ id: 'one' }, changed));
    await clock.time.pass(wait);
  };
  await put('2 * * * * *', '3s');
  await put(undefined, '3s');
  await put('10,20 * * * * *', '15s');
  expect(await clock.history()).toEqual(['10:00:02 succeeded', '10:00:10 skipped', '10:00:20 running']);
});
