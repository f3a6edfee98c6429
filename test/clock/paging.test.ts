// A stored schedule is in memory only while it is due soon.
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Triggers } from '../../src/api/asking/triggers.js';
import { recordOf } from '../../src/define/stored-schedule.js';
import { openStore } from '../../src/store/open.js';
import { scheduleTarget } from '../../src/store/records.js';
import { iso } from '../../src/time/units.js';
import { eventsIn, fakeClock, takes, times } from '../support/fake-clock.js';
import { folder } from '../support/process.js';
import { newStore } from '../support/store.js';
import { ticking } from '../support/ticking.js';

const START = '2027-01-05T10:00:00Z';
const [MINUTE, HOUR] = [60_000, 3_600_000];
const set = (store, changed, ...schedules) =>
  store.schedules.put(schedules.map((schedule) => ({ ...recordOf({ job: 'a', ...schedule }), changed })));

async function withStored(schedules, file = () => {}) {
  const store = newStore();
  await set(store, Date.parse(START), ...schedules);
  return fakeClock(START, file, store);
}

test('a schedule is in memory only around its due time, and starts on time', async () => {
  const clock = await withStored([
    { id: 'x', cron: '10 * * * *' },
    { id: 'boot', cron: '@reboot' },
  ]);
  const sizes = [];
  for (const time of ['10:05:00', '10:09:30', '10:11:00']) {
    await clock.time.until(`2027-01-05T${time}Z`);
    sizes.push(clock.process.registry.events.size);
  }
  await clock.restartAt('2027-01-05T10:20:00Z');
  expect([sizes, times(clock.began)]).toEqual([
    [0, 1, 0],
    ['10:00:00', '10:10:00', '10:20:00'],
  ]);
});

test('one that is triggered is read first, and keeps its lock for as long as it runs', async () => {
  const clock = await withStored([{ id: 'x', cron: '5 * * * *' }], (c, self) =>
    c.job('a', takes(self, '6m')),
  );
  await clock.time.pass('20s');
  void new Triggers(clock.store, clock.time).ask('x', {});
  await clock.time.pass('7m');
  expect((await clock.history()).map((line) => line.split(' ')[1])).toEqual(['succeeded', 'skipped']);
});

test('thousands are read a slice at a time, the soonest first, and all run once', async () => {
  const store = await openStore(join(folder(), 'clock.db'), 'clock');
  onTestFinished(() => store.close());
  const later = Array.from({ length: 2500 }, (_, n) => ({ id: `a${n}`, at: '2027-01-05T10:05:00Z' }));
  await set(store, Date.parse(START), ...later, { id: 'z', at: START });
  const clock = await fakeClock(START, () => {}, store);
  expect([times(clock.began), clock.parts.scheduler.oneOffs.size < 1500]).toEqual([['10:00:00'], true]);
  await clock.time.pass('1m');
  expect([clock.parts.scheduler.oneOffs.size, (await store.notices.poll()).streams]).toEqual([0, []]);
  await clock.time.pass('5m');
  expect([clock.began.length, new Set(times(clock.began))]).toEqual([
    2501,
    new Set(['10:00:00', '10:05:00']),
  ]);
});

const id = fc.constantFrom('x', 'y', 'z');
const timing = fc.oneof(
  fc.record({ cron: fc.constantFrom('0 */2 * * *', '30 11 * * *', '0 3,19 * * *') }),
  fc.record({ every: fc.constantFrom('90m', '5h') }),
  fc.record({
    every: fc.constant('1 day'),
    at: fc.constantFrom('12:15', ['09:00', '21:00']),
    limit: fc.constantFrom(2, 99),
  }),
  fc.record({ at: fc.nat(48).map((hours) => iso(Date.parse(START) + hours * HOUR)) }),
);
const step = fc.record({
  wait: fc.nat(100).map((n) => 7 * n * MINUTE + 10_000),
  does: fc.oneof(
    fc.record({ set: id, timing }),
    fc.record({ set: id, timing }),
    fc.record({ remove: id }),
    fc.record({ pause: fc.constantFrom('a', scheduleTarget('x')) }),
    fc.record({ resume: fc.constantFrom('a', scheduleTarget('x')) }),
    fc.record({ tz: fc.constantFrom('UTC', 'Asia/Tokyo'), down: fc.nat(20).map((hours) => hours * HOUR) }),
  ),
});

async function play(steps, page) {
  const store = newStore();
  const clock = ticking(store, { page });
  let now = Date.parse(START);
  const file = (tz) => (c) => c.configure({ tz, catchUp: 'all', overlap: 'allow' });
  await clock.start(file('UTC'), now);
  for (const { wait, does } of steps) {
    if (does.set) await set(store, now, { id: does.set, ...does.timing });
    if (does.remove) await store.schedules.remove({ id: does.remove }, 0);
    if (does.pause) await store.pauses.put({ target: does.pause, resumed: undefined });
    if (does.resume) await store.pauses.put({ target: does.resume, resumed: now });
    now += does.down ?? 0;
    if (does.tz) await clock.start(file(does.tz), now);
    // A clock looks at its store each second, so it never sleeps past a schedule that it has not read.
    for (const end = now + wait; now < end; await clock.until(now)) {
      await clock.until(now);
      const events = await eventsIn(store);
      now = Math.min(end, ...events.map(({ next }) => (next > now ? next : end)));
    }
  }
  const runs = await store.history.list({ limit: 10_000 });
  return runs
    .map(({ stored, due, until, outcome }) => `${stored} ${iso(due)} ${until && iso(until)} ${outcome}`)
    .sort();
}

test('the same runs are made whatever the size of a page', async () => {
  const settings = {
    numRuns: Number(process.env.PROPERTY_RUNS ?? 150),
    seed: Number(process.env.PROPERTY_SEED ?? 18),
  };
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 12 }), async (steps) => {
      expect(await play(steps, 1)).toEqual(await play(steps, 1000));
    }),
    settings,
  );
});
