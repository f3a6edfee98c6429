import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { recordOf } from '../../src/define/stored-schedule.js';
import { openStore } from '../../src/store/open.js';
import { iso } from '../../src/time/units.js';
import { eventsIn, fakeClock, takes } from '../support/fake-clock.js';
import { folder } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { ticking } from '../support/ticking.js';

const every = (period, options) => (c) => c.every(period, 'a', options);
const cron = (expression, options) => (c) => c.cron(expression, 'a', options);
const daily = (at, options) => every('1 day', { at, ...options });
const zoned = (tz, file) => (c) => {
  c.configure({ tz });
  file(c);
};

/** Each step starts a clock on a file at a time, and lets it run until the next that is given. Then come the records. */
const ROWS = [
  [
    'a longer period',
    [
      ['01-05 10:00', every('1 week')],
      ['01-05 11:00', every('8 days'), '01-14 00:00'],
    ],
    ['01-05 10:00', '01-13 10:00'],
  ],
  [
    'only a zone is added',
    [
      ['01-05 10:00', every('1 week')],
      ['01-05 11:00', every('1 week', { tz: 'UTC' }), '01-14 00:00'],
    ],
    ['01-05 10:00', '01-12 10:00'],
  ],
  [
    'a shorter period that has passed',
    [
      ['01-05 10:00', every('1 week')],
      ['01-07 11:00', every('1 day'), '01-08 12:00'],
    ],
    ['01-05 10:00', '01-07 11:00', '01-08 11:00'],
  ],
  [
    'a later time, after the run',
    [
      ['01-05 09:00', daily('09:00')],
      ['01-05 09:30', daily('10:00'), '01-06 12:00'],
    ],
    ['01-05 09:00', '01-06 10:00'],
  ],
  [
    'an earlier time that has passed',
    [
      ['01-04 10:00', daily('10:00')],
      ['01-05 09:30', daily('09:00'), '01-06 12:00'],
    ],
    ['01-04 10:00', '01-05 09:00 skipped', '01-06 09:00'],
  ],
  [
    'a tie goes to the later',
    [
      ['01-05 09:00', every('1h', { at: '**:00' })],
      ['01-05 09:10', every('1h', { at: '**:30' }), '01-05 11:00'],
    ],
    ['01-05 09:00', '01-05 10:30'],
  ],
  [
    'cron becomes every, within the minute',
    [
      ['01-05 09:00', cron('0 9 * * *')],
      ['01-05 09:00:20', daily('09:00'), '01-06 12:00'],
    ],
    ['01-05 09:00', '01-06 09:00'],
  ],
  [
    'a line is widened over noon',
    [
      ['01-05 11:58', cron('0 12 * * *')],
      ['01-05 12:01', cron('0 12,18 * * *'), '01-05 19:00'],
    ],
    ['01-05 12:00', '01-05 18:00'],
  ],
  [
    'cron does not run what it would have matched',
    [
      ['01-05 09:00', cron('0 9 * * *')],
      ['01-05 12:00', cron('0 9,11,13 * * *'), '01-05 19:00'],
    ],
    ['01-05 09:00', '01-05 13:00'],
  ],
  [
    'the zone jumps over the time',
    [
      ['03-01 05:00', cron('0 5 1 * *')],
      ['03-31 22:00', cron('0 5 1 * *', { tz: 'Asia/Tokyo' }), '05-01 00:00'],
    ],
    ['03-01 05:00', '03-31 22:00', '04-30 20:00'],
  ],
  [
    "the file's zone jumps over a time that has never run",
    [
      ['03-30 05:00', cron('0 5 1 * *')],
      ['03-31 22:00', zoned('Asia/Tokyo', cron('0 5 1 * *')), '04-02 00:00'],
    ],
    ['03-31 22:00'],
  ],
  [
    'the zone jumps over a time of every',
    [
      ['01-04 23:00', daily('23:00')],
      ['01-05 22:00', zoned('Asia/Tokyo', daily('23:00')), '01-06 15:00'],
    ],
    ['01-04 23:00', '01-05 14:00', '01-06 14:00'],
  ],
  [
    'the zone goes back over the time',
    [
      ['04-01 05:00', cron('0 5 1 * *')],
      ['04-01 08:00', cron('0 5 1 * *', { tz: 'America/New_York' }), '05-02 00:00'],
    ],
    ['04-01 05:00', '05-01 09:00'],
  ],
  [
    'and further back, and home again',
    [
      ['04-01 05:00', cron('0 5 * * *')],
      ['04-01 08:00', zoned('America/New_York', cron('0 5 * * *'))],
      ['04-01 10:00', zoned('America/Los_Angeles', cron('0 5 * * *')), '04-01 13:00'],
      ['04-01 13:00', cron('0 5 * * *'), '04-02 06:00'],
    ],
    ['04-01 05:00', '04-02 05:00'],
  ],
  [
    'a fortnight keeps its week',
    [
      ['01-12 09:00', every('2 weeks', { at: 'Tue 09:00' })],
      ['01-13 09:00', every('2 weeks', { at: 'Tue 10:00' }), '01-27 00:00'],
    ],
    ['01-12 09:00', '01-26 10:00'],
  ],
  [
    'a rollback',
    [
      ['01-05 10:00', every('1 week')],
      ['01-06 10:00', every('8 days')],
      ['01-07 10:00', every('1 week'), '01-14 00:00'],
    ],
    ['01-05 10:00', '01-12 10:00'],
  ],
  [
    'times pair off by the nearest',
    [
      ['01-04 08:00', daily(['09:00', '18:00']), '01-05 09:10'],
      ['01-05 09:30', daily(['19:00', '10:00']), '01-06 12:00'],
    ],
    ['01-04 09:00', '01-04 18:00', '01-05 09:00', '01-05 19:00', '01-06 10:00'],
  ],
  [
    'one line becomes two, within the minute',
    [
      ['01-05 08:00', cron('0 9,10 * * *'), '01-05 10:00'],
      ['01-05 10:00:20', daily(['09:00', '10:00']), '01-05 12:00'],
    ],
    ['01-05 09:00', '01-05 10:00'],
  ],
  [
    'two become one while the clock is down',
    [
      ['01-05 08:00', daily(['09:00', '10:00'])],
      ['01-05 11:00', cron('0 9,10 * * *'), '01-05 12:00'],
    ],
    ['01-05 09:00', '01-05 10:00 missed'],
  ],
  [
    'the first spelling comes back as a second event',
    [
      ['01-05 09:00', daily('09:00')],
      ['01-05 09:30', daily('10:00')],
      ['01-05 09:40', daily(['10:00', '09:00']), '01-06 12:00'],
    ],
    ['01-05 09:00', '01-06 09:00', '01-06 10:00'],
  ],
];

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = INITDB && (await startPostgres(['fsync=off']));
});
afterAll(() => server?.remove());

const at = (time) => Date.parse(`2027-${time.replace(' ', 'T')}Z`);
const PLACES = {
  memory: () => 'memory',
  SQLite: () => join(folder(), 'clock.db'),
  ...(INITDB && { PostgreSQL: () => server.database() }),
};

describe.each(Object.keys(PLACES))('on %s', (kind) => {
  async function site() {
    const store = await openStore(await PLACES[kind](), 'clock');
    onTestFinished(() => store.close());
    const clock = ticking(store);
    const records = async (query = {}) =>
      (await store.history.list({ limit: 99, ...query }))
        .reverse()
        .map(({ due, outcome }) =>
          `${iso(due).slice(5, 16).replace('T', ' ')} ${outcome}`.replace(' succeeded', ''),
        );
    return { store, clock, records };
  }

  test.each(ROWS)('%s', async (_, steps, expected) => {
    const { clock, records } = await site();
    for (const [start, file, until = start] of steps) {
      await clock.start(file, at(start));
      await clock.until(at(until));
    }
    expect(await records()).toEqual(expected);
  });

  test('a renamed job keeps its count, its history and its pause, and so does one that is rolled back', async () => {
    const { store, clock, records } = await site();
    const renamed = (c) => c.every('1 day', 'b', { formerly: 'a' });
    await clock.start(every('1 day'), at('01-05 10:00'));
    await store.pauses.put({ target: 'a', resumed: undefined });
    await clock.start(renamed, at('01-05 11:00'));
    await clock.until(at('01-06 11:00'));
    expect(clock.logs).toContain(
      'Edited b: formerly a. Last run: 2027-01-05T10:00:00Z. Next run: 2027-01-06T10:00:00Z',
    );
    expect(await store.pauses.paused()).toEqual(['b']);
    await store.pauses.put({ target: 'b', resumed: at('01-06 11:00') });
    await clock.until(at('01-07 11:00'));
    const sofar = ['01-05 10:00', '01-06 10:00 skipped', '01-07 10:00'];
    expect(await records({ job: 'b' })).toEqual(sofar);
    await clock.start(every('1 day'), at('01-07 12:00'));
    await clock.until(at('01-08 11:00'));
    expect(await records({ job: 'a' })).toEqual([...sofar, '01-08 10:00']);
    expect(clock.ran.map(({ job }) => job)).toEqual(['a', 'b', 'a']);
  });

  test('a stored schedule starts, and changes, when it is set', async () => {
    const { store, clock, records } = await site();
    const set = (time, schedule) =>
      store.schedules.put([{ ...recordOf({ id: 'x', job: 'a', ...schedule }), changed: at(time) }]);
    await set('01-05 13:02', { cron: '5 13 * * *' });
    await clock.start(() => {}, at('01-05 13:06'));
    await clock.stop();
    await set('01-06 12:00', { cron: '30 12 * * *' });
    await clock.start(() => {}, at('01-06 14:00'));
    expect(await records()).toEqual(['01-05 13:05', '01-06 12:30']);
  });

  test('a stored schedule follows its job to a new name', async () => {
    const { store, clock, records } = await site();
    await store.schedules.put([recordOf({ id: 'x', job: 'a', every: '1 day' })]);
    await clock.start(() => {}, at('01-05 10:00'));
    await clock.start((c) => c.job('b', { formerly: 'a' }, c.handler), at('01-05 11:00'));
    await clock.until(at('01-06 11:00'));
    expect(await records({ job: 'b' })).toEqual(['01-05 10:00', '01-06 10:00']);
    expect(clock.ran.map(({ job }) => job)).toEqual(['a', 'b']);
  });

  test("a change of the host's zone is a change of the clocks", async () => {
    const { clock, records } = await site();
    onTestFinished(() => vi.unstubAllEnvs());
    const file = zoned(undefined, cron('0 5 * * *'));
    vi.stubEnv('TZ', 'UTC');
    await clock.start(file, at('01-04 05:00'));
    vi.stubEnv('TZ', 'Asia/Tokyo');
    await clock.start(file, at('01-04 22:00'));
    await clock.until(at('01-05 21:00'));
    expect(await records()).toEqual(['01-04 05:00', '01-04 22:00', '01-05 20:00']);
  });
});

describe('runs in hand', () => {
  const START = '2027-01-05T09:00:00Z';
  const failsOnce = (calls) => (job, run) => {
    if (calls.push(`${job} ${run.id}`) === 1) throw new Error('no');
  };

  test.each([
    ['another time', 'a', { at: '10:00' }],
    ['another name', 'b', { at: '09:00', formerly: 'a' }],
  ])('a waiting retry is made after a deploy of %s, under the same id', async (_, job, options) => {
    const calls = [];
    const clock = await fakeClock(START, (c) =>
      c.every('1 day', 'a', { at: '09:00', retries: 1 }, failsOnce(calls)),
    );
    await clock.restartAt('2027-01-05T09:00:30Z', (c) =>
      c.every('1 day', job, { retries: 1, ...options }, failsOnce(calls)),
    );
    expect(calls).toEqual([calls[0], calls[0].replace('a', job)]);
    const [event] = await eventsIn(clock.store);
    expect(await clock.store.history.list({ event: event.id, limit: 1 })).toMatchObject([
      { outcome: 'succeeded', attempt: 2 },
    ]);
  });

  test('a reload keeps the overlap lock and the retry, across a rename', async () => {
    const calls = [];
    const clock = await fakeClock(START, (c, self) => {
      c.every('1h', 'slow', takes(self, '1m'));
      c.every('1h', 'flaky', { retries: 1 }, failsOnce(calls));
    });
    const { declarations } = clock.process.registry;
    declarations.replaceEvents([
      ...declarations.define('slower', { every: '10s' }, { formerly: ['slow'] }, takes(clock, '1m')),
      ...declarations.define('flaky', { every: '2h' }, { retries: 1 }, failsOnce(calls)),
    ]);
    await clock.time.pass('15s');
    expect(await clock.history('slower')).toEqual(['09:00:00 running', '09:00:10 skipped']);
    expect(await clock.history('flaky')).toEqual(['09:00:00 succeeded']);
  });

  test('a retry whose event is removed is dropped with a warning', async () => {
    const clock = await fakeClock(START, (c) => c.every('1h', 'a', { retries: 1 }, failsOnce([])));
    await clock.restartAt('2027-01-05T09:00:30Z', () => {});
    expect(clock.logs.join('\n')).toMatch(/a~.* will not be tried again: its event was removed/);
  });
});
