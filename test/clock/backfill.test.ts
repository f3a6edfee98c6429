import { expect, test } from 'vitest';
import { requestBackfill } from '../../src/api/asking/backfills.js';
import { recordOf } from '../../src/define/stored-schedule.js';
import { emptyBatch } from '../../src/store/lease.js';
import { duesFrom } from '../../src/time/calendar/past.js';
import { forwards } from '../../src/time/schedule.js';
import { parseWhen } from '../../src/time/when.js';
import { during, fakeClock, takes, times } from '../support/fake-clock.js';

const NOW = '2027-01-15T09:00:00Z';
const RANGE = { from: '2026-01-01 00:00:01', until: '2026-01-01 00:00:06' };

const ask = ({ store, time }, order) =>
  requestBackfill(store, { asked: time.wall, target: 'job', ...order }, { time });
const backfill = (clock, order) => during(clock, ask(clock, order));

test.each([
  [undefined, 3, 3],
  [3, 10, 2],
  [undefined, undefined, 1],
])(
  'with the setting concurrency %s and its own %s, %s go at once, and no scheduled run is held up',
  async (limit, concurrency, most) => {
    let [going, peak] = [0, 0];
    const clock = await fakeClock(NOW, (file, self) => {
      file.configure({ concurrency: limit });
      file.every('1s', 'job', async (job, run) => {
        if (run.due.year === 2027) return;
        peak = Math.max(peak, ++going);
        await takes(self, '2500ms')(job, run);
        going--;
      });
    });
    expect(await backfill(clock, { ...RANGE, concurrency })).toMatchObject({ total: 6, succeeded: 6 });
    expect([peak, times(clock.ran)]).toEqual([most, [1, 2, 3, 4, 5, 6].map((second) => `00:00:0${second}`)]);
    const scheduled = await clock.store.history.list({ since: Date.parse(NOW), limit: 99 });
    expect(scheduled.length).toBeGreaterThan(4);
    expect(
      scheduled.filter(({ outcome, started, due }) => outcome !== 'succeeded' || started !== due),
    ).toEqual([]);
  },
);

test('it asks "if", uses retries, stops at the present, and leaves the schedule and its limit alone', async () => {
  const attempts = [];
  const options = {
    at: '12:00',
    limit: 1,
    retries: 1,
    catchUpWithin: '1m',
    if: async (due) => due.day !== 13,
  };
  const clock = await fakeClock(NOW, (file) =>
    file.every('1 day', 'job', options, (_, { due, attempt }) => {
      if (attempts.push(`${due.day}.${attempt}`) === 1) throw new Error('once');
    }),
  );
  expect(await backfill(clock, { from: '2027-01-12', until: '2027-02-01' })).toMatchObject({
    total: 2,
    succeeded: 2,
  });
  await clock.restartAt('2027-01-15T12:00:00Z');
  await clock.time.pass('1s');
  expect(attempts).toEqual(['12.1', '14.1', '12.2', '15.1']);
});

test('it fills a stretch that was missed, whose record stays, and passes over what has run', async () => {
  const clock = await fakeClock(NOW, (file) => file.every('1h', 'job'));
  await clock.restartAt('2027-01-15T12:30:00Z');
  expect(await backfill(clock, { from: '2027-01-15 08:00', until: '2027-01-15' })).toMatchObject({
    succeeded: 3,
    passedOver: 2,
  });
  expect(times(clock.ran)).toEqual(['09', '12', '08', '10', '11'].map((hour) => `${hour}:00:00`));
  expect(await clock.history()).toContain('10:00:00-11:00:00 missed');
  await clock.time.pass('1s');
  expect(await backfill(clock, { from: '2027-01-15 12:00', until: '2027-01-15', again: true })).toMatchObject(
    { succeeded: 1 },
  );
  expect((await clock.history()).filter((line) => line === '12:00:00 succeeded')).toHaveLength(2);
});

test('two at once run each due time once', async () => {
  const clock = await fakeClock(NOW, (file, self) => file.cron('* * * * * * 2026', 'job', takes(self, '1s')));
  const other = ask(clock, { ...RANGE, asked: clock.time.wall - 1 });
  await backfill(clock, { ...RANGE, concurrency: 2 });
  await during(clock, other);
  expect([clock.ran.length, new Set(clock.ran).size]).toEqual([6, 6]);
});

test("a run that a crash cuts off is taken up outside the job's overlap rule", async () => {
  const clock = await fakeClock(NOW, (file, self) =>
    file.every('1s', 'job', { retries: 1 }, (job, run) => run.due.year < 2027 && takes(self, '5s')(job, run)),
  );
  void ask(clock, { ...RANGE, until: RANGE.from });
  while (clock.ran.length === 0) await clock.time.pass(10);
  clock.crash();
  await clock.start();
  await clock.time.pass('4s');
  expect([times(clock.ran), (await clock.history()).join()]).toEqual([
    ['00:00:01', '00:00:01'],
    expect.not.stringMatching(/skipped|pending/),
  ]);
});

test('a stored schedule is named by its id, and more than 100,000 runs are refused', async () => {
  const clock = await fakeClock(NOW, (file) => file.job('report', () => {}));
  await clock.store.schedules.put([recordOf({ id: 'job', job: 'report', cron: '* * * * * * 2026' })]);
  await clock.time.pass('2s');
  expect(await backfill(clock, RANGE)).toMatchObject({ succeeded: 6 });
  await expect(backfill(clock, { ...RANGE, target: 'report' })).rejects.toThrow('give its id');
  await expect(backfill(clock, { ...RANGE, until: '2026-01-03' })).rejects.toThrow('over 100,000');
});

test.each([
  { every: '7h' },
  { every: '3 days' },
  { every: '3 days', at: '02:30' },
  { every: '2 weeks', at: 'Tue 09:00' },
  { every: '3 weeks', at: '09:00', on: 'Mon, Fri' },
  { every: '10 days', at: 'Mon 09:00' },
  { every: '90m', at: '**:30' },
  { every: '20m', at: '9:**' },
  { every: '2 weeks', at: 'Sat 09:00', except: 'weekends', shift: 'next' },
])('the count of %j reaches back from its last run to the times that it gave', (when) => {
  const [schedule] = parseWhen({ ...when, tz: 'Europe/Berlin' });
  const take = (dues) => Array.from({ length: 60 }, () => dues.next().value);
  const dues = take(forwards(schedule, Date.parse(NOW)));
  expect(take(duesFrom(schedule, dues[0], dues.at(-1)))).toEqual(dues);
});

test('missed times stay on record when the first of them were backfilled before the clock came back', async () => {
  const clock = await fakeClock(NOW, (file) => file.cron('0 * * * *', 'job'));
  await clock.time.pass('1s');
  const [done] = await clock.store.history.list({ limit: 1 });
  const claims = [1, 2].map((hours) => ({ ...done, due: done.due + hours * 3_600_000, asked: done.due + 1 }));
  await clock.parts.lease.commit({ ...emptyBatch(), runs: claims });
  await clock.restartAt('2027-01-15T15:30:00Z');
  await clock.time.pass('1s');
  expect((await clock.history()).slice(1)).toEqual([
    '10:00:00 succeeded',
    '11:00:00 succeeded',
    '12:00:00-14:00:00 missed',
    '15:00:00 succeeded',
  ]);
});

test('paused times stay on record when the first of them was backfilled, and the count of days holds', async () => {
  const clock = await fakeClock(NOW, (file) => file.every('3 days', 'job', { at: '09:00' }));
  await clock.store.pauses.put({ target: 'job', resumed: undefined });
  await clock.time.pass('2s');
  await clock.restartAt('2027-01-25T12:00:00Z');
  await backfill(clock, { from: '2027-01-18', until: '2027-01-19' });
  await clock.store.pauses.put({ target: 'job', resumed: clock.time.wall });
  await clock.time.pass('2s');
  const day = (time) => time && new Date(time).getUTCDate();
  const runs = await clock.store.history.list({ limit: 2 });
  expect(runs.map(({ due, until, outcome }) => [day(due), day(until), outcome])).toEqual([
    [21, 24, 'skipped'],
    [18, undefined, 'succeeded'],
  ]);
});

test("a stored schedule whose id is its job's name can be backfilled, until it is removed", async () => {
  const clock = await fakeClock(NOW, (file, self) =>
    file.job('job', async (job, run) => {
      await takes(self, '1s')(job, run);
      await self.store.schedules.remove({ id: 'job' }, 0);
    }),
  );
  await clock.store.schedules.put([recordOf({ id: 'job', job: 'job', cron: '0 0 * * *' })]);
  await clock.time.pass('20s');
  await backfill(clock, { from: '2027-01-01', until: '2027-01-09' });
  expect(clock.ran).toEqual(['2027-01-01T00:00:00Z']);
});
