import { expect, test } from 'vitest';
import { processWith } from '../../src/clock/roles.js';
import { Declarations } from '../../src/define/declarations.js';
import { recordOf } from '../../src/define/stored-schedule.js';
import { comingDay } from '../../src/status/coming.js';
import { StatusQuery } from '../../src/status/status-query.js';
import { fakeClock } from '../support/fake-clock.js';

const START = '2030-01-07T12:00:30Z';
/** The query gives way to ticks, so time has to pass for it. */
async function dayOf({ process, time }) {
  let day: Awaited<ReturnType<typeof comingDay>>;
  void comingDay(new StatusQuery(process)).then((result) => {
    day = result;
  });
  while (!day) await time.pass(1);
  return day;
}
/** The start of each slot in which the lane has a run, as "hh:mm". */
const slotsOf = ({ from, slot }, { starts }) =>
  starts.flatMap((count, index) => (count ? new Date(from + index * slot).toISOString().slice(11, 16) : []));

test('has each job where it will run, and finds the pile-ups', async () => {
  const clock = await fakeClock(START, (file) => {
    file.every('10s', 'often');
    file.cron('0 */6 * * *', 'sixes');
    file.cron('0 1 * * *', 'backup', { tz: 'Europe/Berlin' });
    file.cron('0 13-23 * * *', 'twice', { limit: 2 });
    file.cron('0 0 * * *', 'paused');
    file.cron('0 0 1 1 *', 'yearly');
  });
  await clock.store.pauses.put({ target: 'paused', resumed: undefined });
  const day = await dayOf(clock);
  const [often, ...others] = day.lanes;
  expect(often).toEqual({ job: 'often', events: 1, starts: Array(289).fill(1) });
  expect(others.map((lane) => [lane.job, ...slotsOf(day, lane)])).toEqual([
    ['twice', '13:00', '14:00'],
    ['sixes', '18:00', '00:00', '06:00', '12:00'],
    ['backup', '00:00'],
  ]);
  expect(day.pileUps).toMatchObject([
    { time: Date.parse('2030-01-08T00:00Z'), count: 3, jobs: ['backup', 'sixes', 'often'], alike: 0 },
    { time: Date.parse('2030-01-07T13:00Z'), count: 2, jobs: ['twice', 'often'], alike: 4 },
  ]);
  expect(day.isCut).toBe(false);
});

test("a job's stored schedules share a lane, which a standby sees as the leader does", async () => {
  const clock = await fakeClock(START, () => {});
  await clock.store.schedules.put(
    ['a', 'b', 'c'].map((id) => recordOf({ id, job: 'report', every: '8 hours', at: '**:15', tz: 'UTC' })),
  );
  await clock.time.pass('3s');
  const day = await dayOf(clock);
  expect(day.lanes).toMatchObject([{ job: 'report', events: 3 }]);
  expect([slotsOf(day, day.lanes[0]), Math.max(...day.starts)]).toEqual([['12:15', '20:15', '04:15'], 3]);
  const { store, time, log } = clock.process;
  const standby = processWith({ declarations: new Declarations(), store, time, log });
  expect(await dayOf({ process: standby, time })).toEqual(day);
});

test('past 24 jobs the rest share a lane, and past 10,000 events it says that it is cut short', async () => {
  const clock = await fakeClock(START, (file) => {
    for (let n = 0; n < 10_001; n++) file.cron('0 3 * * *', `job.${n}`);
  });
  const day = await dayOf(clock);
  expect(day).toMatchObject({ isCut: true, events: 10_000, pileUps: [{ count: 10_000, otherJobs: 9996 }] });
  expect([day.lanes.length, day.lanes.at(-1)]).toMatchObject([24, { otherJobs: 9977, events: 9977 }]);
});

test('many different schedules that are due all day are cut short too', async () => {
  const clock = await fakeClock(START, (file) => {
    for (let n = 0; n < 300; n++) file.every('1 minute', `job.${n}`, { jitter: '50s' });
  });
  const { isCut, events, starts } = await dayOf(clock);
  expect([isCut, events < 300, starts.at(-1)]).toEqual([true, true, events]);
});
