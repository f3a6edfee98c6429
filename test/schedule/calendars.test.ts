import { describe, expect, test } from 'vitest';
import { Declarations } from '../../src/define/declarations.js';
import { recordOf } from '../../src/define/stored-schedule.js';
import { forecast } from '../../src/schedule/forecast.js';
import { walkTimeline } from '../../src/schedule/timeline.js';
import { iso, NEVER } from '../../src/time/units.js';
import { eventsIn, fakeClock, takes, times } from '../support/fake-clock.js';

/** A time in 2027, whose 1 January is a Friday. */
const on = (time) => `2027-${time.replace(' ', 'T')}Z`;
const short = (time) =>
  time === NEVER ? 'never' : (typeof time === 'number' ? iso(time) : time).slice(5, 16).replace('T', ' ');
const nextOf = ({ process }) => [...process.registry.events.values()].map(({ next }) => short(next)).join();
const every = (period, options) => (file) => file.every(period, 'job', options);
const nothing = () => {};

function declared(define) {
  const file = new Declarations();
  file.configure({ tz: 'UTC' });
  file.handle(nothing);
  define(file);
  return file;
}

async function store(clock, schedule) {
  await clock.store.schedules.put([
    { ...recordOf({ id: 'one', job: 'job', ...schedule }), changed: clock.time.wall },
  ]);
}

describe('weekend', () => {
  const lastDay = { on: 'last business day', at: '09:00' };

  test('as a setting it holds for events above it and for stored schedules, and a change to it is an edit', async () => {
    const file = (weekend) => (each) => {
      each.every('1 month', 'job', lastDay);
      each.configure({ weekend });
    };
    const clock = await fakeClock(on('01-05 10:00'), file(undefined));
    await store(clock, { every: '1 month', ...lastDay });
    await clock.time.pass('3s');
    const nexts = async () => (await eventsIn(clock.store)).map(({ next }) => short(next));
    expect(await nexts()).toEqual(['01-29 09:00', '01-29 09:00']);
    await clock.restartAt(on('01-06 10:00'), file(['Fri', 'Sat']));
    await clock.time.pass('3s');
    expect(await nexts()).toEqual(['01-31 09:00', '01-31 09:00']);
  });

  test.each([
    [{ except: 'holidays:SA' }, /weekend in SA is Friday,Saturday.*Set weekend: "Friday,Saturday"/],
    [{ except: 'Fri,Sat' }, /business days are still taken from Monday to Friday/],
    [{ except: 'holidays:GB' }, /"holidays:GB-ENG", "holidays:GB-SCT"/],
  ])('business days with %j are refused as %s', (options, refusal) => {
    expect(() => declared(every('1 month', { ...lastDay, ...options })).check()).toThrow(refusal);
  });

  test.each([{ except: 'holidays:SA', weekend: 'Sat,Sun' }, { except: ['holidays:GB-ENG', 'weekends'] }])(
    'business days with %j are taken',
    (options) => {
      expect(() => declared(every('1 month', { ...lastDay, ...options })).check()).not.toThrow();
    },
  );
});

test('a stored rule runs, is caught up, and is edited with no run repeated or lost', async () => {
  const rule = (rest) => `DTSTART;TZID=Europe/Berlin:20070105T100000\r\nRRULE:FREQ=DAILY${rest}\r\n`;
  const clock = await fakeClock(on('01-05 08:59'), nothing);
  await store(clock, { rrule: rule(''), catchUp: 'all' });
  await clock.time.pass('2m');
  await clock.stop();
  clock.time.set(on('01-07 12:00'));
  await store(clock, { rrule: rule(';BYHOUR=14;UNTIL=20270107'), catchUp: 'all' });
  await clock.start();
  await clock.time.pass('3s');
  await clock.restartAt(on('01-20 12:00'));
  await clock.time.pass('3s');
  expect(clock.ran.map(short)).toEqual(['01-05 09:00', '01-06 09:00', '01-07 09:00', '01-07 13:00']);
});

describe('edits', () => {
  const nine = { at: '09:00' };
  const ten = { at: '10:00' };
  const weekdays = { except: 'weekends' };
  const early = { on: 16, except: 'weekends', shift: 'previous' };
  // Each has run on Friday 15 January at 09:00, and is edited half an hour later.
  test.each([
    [['1 month', { ...nine, on: 15 }], ['1 month', { ...ten, on: 15 }], '02-15 10:00'],
    [['1 month', { ...nine, on: 15 }], ['1 month', { ...nine, on: 20 }], '02-20 09:00'],
    [['1 month', { ...nine, on: 15 }], ['3 months', { ...nine, on: 15 }], '04-15 09:00'],
    [['1 month', { ...nine, on: [15, 20] }], ['1 month', { ...ten, on: [15, 20] }], '01-20 10:00'],
    [['1 month', { ...nine, ...early }], ['1 month', { ...nine, on: 16 }], '02-16 09:00'],
    [['1 month', { ...nine, on: 15 }], ['1 month', { ...ten, ...early, on: 14 }], '02-12 10:00'],
    [['1 day', nine], ['1 day', { ...nine, ...weekdays }], '01-18 09:00'],
    [['1 day', { ...nine, ...weekdays }], ['1 day', nine], '01-16 09:00'],
    [['1 day', { ...nine, ...weekdays }], ['1 day', { ...ten, ...weekdays }], '01-18 10:00'],
    [['1 day', nine], ['1 day', { ...ten, ...weekdays, shift: 'previous' }], '01-18 10:00'],
    [['1 day', nine], ['1 day', { ...ten, endAt: '2027-01-15' }], 'never'],
    [['1 day', { ...nine, endAt: '2027-01-15' }], ['1 day', { ...nine, endAt: '2027-01-31' }], '01-16 09:00'],
    [
      ['1 day', { ...nine, startAt: '2027-01-01' }],
      ['1 day', { ...ten, startAt: '2027-01-01' }],
      '01-16 10:00',
    ],
    [['2 weeks', nine], ['2 weeks', { ...nine, startAt: '2027-01-19' }], '01-19 09:00'],
    [['2 weeks', { ...nine, on: 'Fri' }], ['2 weeks', { ...ten, on: 'Fri' }], '01-29 10:00'],
    [['1h', {}], ['10m', { on: 'weekends' }], '01-16 00:00'],
    [['1h', {}], ['10m', { endAt: '2027-01-15 09:15' }], 'never'],
    [['1 day', { ...nine, limit: 1 }], ['1 day', { ...ten, limit: 1 }], 'never'],
    [['1 day', { ...nine, limit: 1 }], ['1 day', { ...nine, limit: 2 }], '01-16 09:00'],
  ])('%j to %j runs next at %s, as plan says', async (before, after, next) => {
    const clock = await fakeClock(on('01-15 09:00'), every(...before));
    await clock.time.pass('1s');
    const now = Date.parse(on('01-15 09:30'));
    const [planned] = await forecast(declared(every(...after)), clock.store, undefined, now);
    expect([planned.change, short(planned.event.next), planned.atOnce]).toEqual(['edited', next, false]);
    await clock.restartAt(on('01-15 09:30'), every(...after));
    await clock.time.pass('1s');
    expect([await clock.history(), nextOf(clock)]).toEqual([['09:00:00 succeeded'], next]);
  });

  test('what the old calendar made due while the clock was down is caught up, and nothing else', async () => {
    const options = { ...nine, on: 'weekdays', except: '2027-01-19', catchUp: 'all' };
    const clock = await fakeClock(on('01-15 09:00'), every('1 day', options));
    await clock.restartAt(on('01-20 12:00'), every('1 day', { ...nine, catchUp: 'all' }));
    await clock.time.pass('1s');
    expect(clock.ran.map(short)).toEqual(['01-15 09:00', '01-18 09:00', '01-20 09:00']);
  });
});

test('a run that was moved is caught up, and leaves the count where it was', async () => {
  const file = every('2 weeks', { at: 'Sat 09:00', except: 'weekends', shift: 'next' });
  const clock = await fakeClock(on('01-01 12:00'), file);
  for (const day of ['01-05', '01-19', '02-20']) await clock.restartAt(on(`${day} 12:00`));
  expect([clock.ran.map(short), nextOf(clock)]).toEqual([
    ['01-04 09:00', '01-18 09:00', '02-15 09:00'],
    '03-01 09:00',
  ]);
});

test('"if" is not asked on a day that is excepted, or after the end', async () => {
  const asked = [];
  const options = { except: 'weekends', endAt: '2027-01-18 00:00:01', if: (due) => !asked.push(due.toISO()) };
  const clock = await fakeClock(on('01-15 23:59:59'), every('1h', options));
  await clock.time.pass('5s');
  await clock.restartAt(on('01-17 23:59:58'));
  await clock.time.pass('10s');
  expect(asked.map((due) => due.slice(8, 19))).toEqual(['15T23:59:59', '18T00:00:00', '18T00:00:01']);
});

describe('limit', () => {
  test('holds across restarts, and what was missed does not count', async () => {
    const clock = await fakeClock(on('01-15 09:00'), every('10s', { limit: 4 }));
    await clock.time.pass('15s');
    await clock.restartAt(on('01-15 09:01:05'));
    await clock.time.pass('1m');
    await clock.restartAt(on('01-15 10:00'));
    expect([times(clock.ran), nextOf(clock)]).toEqual([
      ['09:00:00', '09:00:10', '09:01:00', '09:01:10'],
      'never',
    ]);
  });

  test('cuts catching up short', async () => {
    const clock = await fakeClock(on('01-15 09:00'), every('10s', { limit: 3, catchUp: 'all' }));
    await clock.restartAt(on('01-15 09:05'));
    await clock.time.pass('30s');
    expect(times(clock.ran)).toEqual(['09:00:00', '09:00:10', '09:00:20']);
  });

  test('does not count a run that is skipped behind another', async () => {
    const clock = await fakeClock(on('01-15 09:00'), (file, self) =>
      file.every('10s', { limit: 2 }, takes(self, '15s')),
    );
    await clock.time.pass('1m');
    expect(times(clock.ran)).toEqual(['09:00:00', '09:00:20']);
  });

  test('is one for a whole list of times, even when the list grows', async () => {
    const list = (...at) => every('1 day', { at, limit: 3 });
    const clock = await fakeClock(on('01-15 09:00'), list('09:00', '09:01'));
    await clock.time.pass('61s');
    await clock.restartAt(on('01-15 09:01:59'), list('09:00', '09:01', '09:02', '09:03'));
    await clock.time.pass('2m');
    await clock.restartAt(on('01-17 12:00'), list('09:00', '09:01', '09:02', '09:03'));
    expect(times(clock.ran)).toEqual(['09:00:00', '09:01:00', '09:02:00']);
  });

  test.each([{}, { if: () => true }])('ends a timeline, with %o', async (more) => {
    const dues = [];
    const file = declared(every('1 day', { at: ['09:00', '18:00'], limit: 3, ...more }));
    await walkTimeline(
      file,
      { from: Date.parse(on('01-15 00:00')), until: NEVER },
      { visit: (_, due) => dues.push(due) < 9 },
    );
    expect(dues.map(short)).toEqual(['01-15 09:00', '01-15 18:00', '01-16 09:00']);
  });
});

describe('at()', () => {
  const once = (time, options) => (file) => file.at(`2027-${time}`, 'job', options);
  const warnings = ({ logs }) => logs.filter((line) => line.includes('will not run'));

  test('runs once, and not again after a restart or a change of zone', async () => {
    const clock = await fakeClock(on('01-15 08:59:58'), once('01-15 09:00'));
    await clock.time.pass('5s');
    await clock.restartAt(on('01-15 09:30'));
    await clock.restartAt(on('01-15 09:40'), once('01-15 09:00', { tz: 'America/New_York' }));
    expect([clock.began, nextOf(clock), warnings(clock)]).toEqual([[on('01-15 09:00:00')], 'never', []]);
  });

  test('is caught up if a clock knew of it', async () => {
    const clock = await fakeClock(on('01-15 08:00'), once('01-15 09:00'));
    await clock.restartAt(on('03-01 00:00'));
    expect(clock.ran.map(short)).toEqual(['01-15 09:00']);
  });

  test('is on record as missed if it had passed when first seen; a new time runs', async () => {
    const clock = await fakeClock(on('01-15 09:00:01'), once('01-15 09:00'));
    await clock.restartAt(on('01-15 09:10'), once('01-15 09:05'));
    expect([clock.ran, await clock.history()]).toEqual([[], ['09:00:00 missed', '09:05:00 missed']]);
    await clock.restartAt(on('01-15 09:20'), once('01-15 09:20:05'));
    await clock.time.pass('10s');
    expect(times(clock.ran)).toEqual(['09:20:05']);
  });
});

describe('a stored one-off', () => {
  const set = async (clock, schedule) => {
    await store(clock, schedule);
    await clock.time.pass('3s');
  };

  test('in the past runs at once, whatever catchUp says, and only a new time repeats it', async () => {
    const clock = await fakeClock(on('01-15 09:00'), (file) =>
      file.configure({ catchUp: 'skip', catchUpWithin: '1m' }),
    );
    await set(clock, { at: '2027-01-02 12:00' });
    await set(clock, { at: '2027-01-02 12:00', args: 1 });
    await set(clock, { at: new Date(on('01-02 12:00')) });
    await set(clock, { at: '2027-01-02 13:00', tz: 'Europe/Berlin', job: 'other' });
    await clock.restartAt(on('01-15 10:00'));
    expect(clock.ran.map(short)).toEqual(['01-02 12:00']);
    await set(clock, { at: '2027-01-01 12:00' });
    await set(clock, { at: '2027-01-15 10:00:05' });
    expect(clock.ran.map(short)).toEqual(['01-02 12:00', '01-01 12:00', '01-15 10:00']);
    expect(clock.logs.join()).not.toMatch(/will not run/);
  });

  test('that is put off while the clock is down runs only at its new time', async () => {
    const clock = await fakeClock(on('01-15 09:00'), nothing);
    await set(clock, { at: on('01-15 10:00') });
    await clock.stop();
    await store(clock, { at: on('01-15 11:00') });
    clock.time.set(on('01-15 12:00'));
    await clock.start();
    await clock.time.pass('3s');
    expect(await clock.history()).toEqual(['11:00:00 succeeded']);
  });

  test('that is removed and set again runs once in all', async () => {
    const clock = await fakeClock(on('01-15 09:00'), nothing);
    for (let round = 0; round < 3; round++) {
      await set(clock, { at: on('01-15 09:00:05') });
      await clock.store.schedules.remove({ id: 'one' }, 0);
      await clock.time.pass('10s');
    }
    expect(times(clock.ran)).toEqual(['09:00:05']);
  });
});
