import { describe, expect, test } from 'vitest';
import { fakeClock, takes, times } from '../support/fake-clock.js';

describe('restarts', () => {
  test('Restart in the minute: one run for 10:00', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => c.every('1 hour', 'a', { at: '**:00' }));
    await clock.restartAt('2026-06-01T10:00:20Z');
    await clock.time.pass('1m');
    expect(await clock.history()).toEqual(['10:00:00 succeeded']);
  });

  test('Deploys: three restarts add no run', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => c.every('6 hours', 'a'));
    for (const time of ['10:10', '10:30', '10:50', '15:59']) await clock.restartAt(`2026-06-01T${time}:00Z`);
    await clock.time.pass('2m');
    expect(times(clock.began)).toEqual(['10:00:00', '16:00:00']);
  });

  test('Down at the time: one run at 15:03, due 15:00', async () => {
    const clock = await fakeClock('2026-06-01T14:57:00Z', (c) => c.every('1 day', 'a', { at: '15:00' }));
    await clock.restartAt('2026-06-01T15:03:00Z');
    expect([times(clock.ran), times(clock.began)]).toEqual([['15:00:00'], ['15:03:00']]);
    expect(clock.logs).toContain('Triggering a (3 min late)');
  });

  test('New job: nothing until the 1st', async () => {
    const clock = await fakeClock('2026-05-15T00:00:00Z', () => {});
    const file = (c) => c.cron('0 0 1 * *', 'a');
    await clock.restartAt('2026-06-15T00:00:00Z', file);
    await clock.restartAt('2026-06-30T23:59:59Z', file);
    expect(clock.ran).toEqual([]);
    await clock.time.pass('2s');
    expect(clock.ran).toEqual(['2026-07-01T00:00:00Z']);
  });

  test('an event keeps its state through edits elsewhere, and twins both run', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => {
      c.every('1 hour', 'a');
      c.every('1 hour', 'a');
    });
    await clock.restartAt('2026-06-01T10:30:00Z', (c) => {
      c.every('1 hour', 'new');
      c.every('60m', 'a', { retries: 1 });
      c.every({ seconds: 3600 }, 'a');
    });
    expect(times(clock.ran)).toEqual(['10:00:00', '10:00:00', '10:30:00']);
  });

  test('a removed event keeps its history, and has nothing to catch up if it comes back', async () => {
    const file = (c) => c.cron('0 * * * *', 'a');
    const clock = await fakeClock('2026-06-01T10:00:00Z', file);
    await clock.restartAt('2026-06-01T10:00:00Z', () => {});
    await clock.restartAt('2026-06-01T10:00:00Z', file);
    await clock.restartAt('2026-06-01T10:30:00Z', () => {});
    await clock.restartAt('2026-06-01T13:30:00Z', file);
    expect(await clock.history()).toEqual(['10:00:00 succeeded']);
  });

  test('a change of the default zone does not run a daily job a second time', async () => {
    const file = (tz) => (c) => {
      c.configure({ tz });
      c.cron('0 9 * * *', 'a');
    };
    const clock = await fakeClock('2026-06-01T07:00:00Z', file('Europe/Berlin'));
    await clock.restartAt('2026-06-01T15:00:00Z', file('America/New_York'));
    await clock.restartAt('2026-06-02T13:00:00Z', file('America/New_York'));
    expect(clock.ran).toEqual(['2026-06-01T07:00:00Z', '2026-06-02T13:00:00Z']);
  });

  test('a stored @reboot waits for the next start', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', () => {});
    await clock.store.schedules.put([{ id: 'boot', job: 'a', definition: '{"cron":"@reboot"}' }]);
    await clock.time.pass('5s');
    await clock.restartAt('2026-06-01T11:00:00Z');
    await clock.time.pass('5s');
    expect(clock.ran).toEqual(['2026-06-01T11:00:00Z']);
  });

  test('@reboot runs each time the clock starts', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => c.cron('@reboot', 'a'));
    await clock.time.pass('1m');
    await clock.restartAt('2026-06-01T11:00:00Z');
    expect(times(clock.ran)).toEqual(['10:00:00', '11:00:00']);
  });
});

describe('catchUp', () => {
  test.each([
    [{}, '13:30:00', ['11:00:00-12:00:00 missed', '13:00:00 succeeded']],
    [{ catchUp: 'all' }, '13:30:00', ['11:00:00 succeeded', '12:00:00 succeeded', '13:00:00 succeeded']],
    [{ catchUp: 'skip' }, '13:00:59', ['11:00:00-12:00:00 missed', '13:00:00 succeeded']],
    [{ catchUp: 'skip' }, '13:01:00', ['11:00:00-13:00:00 missed']],
    [{ catchUpWithin: '10m' }, '13:30:00', ['11:00:00-13:00:00 missed']],
    [
      { catchUp: 'all', catchUpWithin: '2h' },
      '13:30:00',
      ['11:00:00 missed', '12:00:00 succeeded', '13:00:00 succeeded'],
    ],
  ])('%j, back at %s', async (options, back, expected) => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => {
      c.cron('0 * * * *', 'cron', options);
      c.every('1h', 'every', options);
      c.every('1h', 'at', { ...options, at: '**:00' });
    });
    await clock.restartAt(`2026-06-01T${back}Z`);
    clock.time.set('2026-06-01T13:59:59Z');
    await clock.time.pass('2s');
    for (const job of ['cron', 'every', 'at']) {
      expect(await clock.history(job)).toEqual(['10:00:00 succeeded', ...expected, '14:00:00 succeeded']);
    }
  });

  test('all: in order, one at a time, and what comes due meanwhile joins the line', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c, self) => {
      c.every('10s', 'a', { catchUp: 'all', overlap: 'allow' }, takes(self, '4s'));
    });
    await clock.restartAt('2026-06-01T10:00:35Z');
    await clock.time.pass('13s');
    expect(times(clock.ran)).toEqual(['10:00:00', '10:00:10', '10:00:20', '10:00:30', '10:00:40']);
    expect(times(clock.began)).toEqual(['10:00:00', '10:00:35', '10:00:39', '10:00:43', '10:00:47']);
  });

  test('all: the newest 1,000', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => {
      c.configure({ keep: { runs: 5000 } });
      c.every('1s', 'a', { catchUp: 'all' });
    });
    await clock.restartAt('2026-06-01T11:00:00Z');
    expect(clock.ran).toHaveLength(1001);
    expect((await clock.history()).slice(1, 3)).toEqual(['10:00:01-10:43:20 missed', '10:43:21 succeeded']);
  });

  test.each([
    ['every', (c) => c.every('1s', 'a')],
    ['cron', (c) => c.cron('* * * * * *', 'a', { tz: 'America/New_York' })],
    ['at', (c) => c.every('1s', 'a', { at: '10:**' })],
  ])('a year away from %s each second leaves one missed record', async (_, file) => {
    const clock = await fakeClock('2026-06-01T10:30:00Z', (c) => {
      c.configure({ keep: { for: '1000d' } });
      file(c);
    });
    await clock.restartAt('2027-06-01T10:30:00Z');
    expect(await clock.history()).toEqual([
      '10:30:00 succeeded',
      '10:30:01-10:29:59 missed',
      '10:30:00 succeeded',
    ]);
  });

  test('the missed record of a long outage outlives the first pruning', async () => {
    const clock = await fakeClock('2026-06-01T10:30:00Z', (c) => c.every('1s', 'a'));
    await clock.restartAt('2027-06-01T10:30:00Z');
    await clock.time.pass('2s');
    expect(await clock.history()).toContain('10:30:01-10:29:59 missed');
  });
});

describe('if', () => {
  const asking = (asked, answer) => (due) => {
    asked.push(due.toFormat('MM-dd HH:mm:ss'));
    return answer(due);
  };

  test('without at, a no is asked again at the next tick and does not use up the period', async () => {
    const asked = [];
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => {
      c.every('1m', 'a', { if: asking(asked, (due) => due.second === 2) });
    });
    await clock.time.pass('70s');
    expect(asked).toEqual(['06-01 10:00:00', '06-01 10:00:01', '06-01 10:00:02', '06-01 10:01:02']);
    await clock.restartAt('2026-06-01T15:00:02Z');
    expect(asked.slice(4)).toEqual(['06-01 15:00:02']);
    expect(await clock.history()).toEqual(['10:00:02 succeeded', '10:01:02 succeeded', '15:00:02 succeeded']);
  });

  test.each([
    ['cron', (c, options) => c.cron('0 2 * * *', 'a', options)],
    ['a day at', (c, options) => c.every('1 day', 'a', { at: '02:00', ...options })],
    ['a week at', (c, options) => c.every('1 week', 'a', { at: '02:00', ...options })],
  ])(
    'with %s, a missed job for the 1st runs on the 2nd, and each time is asked about once',
    async (_, add) => {
      const asked = [];
      const clock = await fakeClock('2026-05-29T12:00:00Z', (c) =>
        add(c, { if: asking(asked, async (t) => t.day === 1) }),
      );
      await clock.restartAt('2026-06-02T12:00:00Z');
      await clock.restartAt('2026-06-02T13:00:00Z');
      expect(clock.ran).toEqual(['2026-06-01T02:00:00Z']);
      expect(await clock.history()).toEqual(['02:00:00 succeeded']);
      expect(asked).toEqual([...new Set(asked)]);
    },
  );

  test.each([
    ['cron', (c, options) => c.cron('0 * * * *', 'a', options)],
    ['at', (c, options) => c.every('1h', 'a', { at: '**:00', ...options })],
  ])('with %s, the missed record spans only what it accepts', async (_, add) => {
    const clock = await fakeClock('2026-06-01T00:30:00Z', (c) => add(c, { if: (t) => t.hour % 3 === 0 }));
    await clock.restartAt('2026-06-01T10:30:00Z');
    expect(await clock.history()).toEqual(['03:00:00-06:00:00 missed', '09:00:00 succeeded']);
  });

  test('a throw is a failed run, with no action and no retry', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => {
      c.every('1m', 'a', { retries: 3, if: () => Promise.reject(new Error('no database')) });
    });
    await clock.time.pass('1m');
    expect(clock.ran).toEqual([]);
    expect(await clock.history()).toEqual(['10:00:00 failed', '10:01:00 failed']);
  });

  test('one that never answers holds up nothing else, and fails in the end', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => {
      c.every('1h', 'stuck', { if: () => new Promise(() => {}) });
      c.every('1h', 'b');
    });
    expect(clock.ran).toHaveLength(1);
    await clock.time.pass('61s');
    expect(await clock.history('stuck')).toEqual(['10:00:00 failed']);
  });
});

describe('pausing', () => {
  test('lasts across restarts, is on record, and is not caught up', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => c.every('1m', 'a', { catchUp: 'all' }));
    await clock.store.pauses.put({ target: 'a', resumed: undefined });
    await clock.time.pass('90s');
    await clock.restartAt('2026-06-01T10:03:30Z');
    await clock.store.pauses.put({ target: 'a', resumed: clock.time.now() });
    await clock.time.pass('1m');
    expect(await clock.history()).toEqual([
      '10:00:00 succeeded',
      '10:01:00-10:03:00 skipped',
      '10:04:00 succeeded',
    ]);
  });

  test('a pause that is lifted while no clock runs covers only its own stretch', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => c.cron('0 * * * *', 'a'));
    await clock.stop();
    await clock.store.pauses.put({ target: 'a', resumed: undefined });
    await clock.store.pauses.put({ target: 'a', resumed: Date.parse('2026-06-01T11:30:00Z') });
    clock.time.set('2026-06-01T12:30:00Z');
    await clock.start();
    expect(await clock.history()).toEqual(['10:00:00 succeeded', '11:00:00 skipped', '12:00:00 succeeded']);
  });
});
