import { describe, expect, test } from 'vitest';
import { fakeClock, takes, times } from '../support/fake-clock.js';

const START = '2026-06-01T10:00:00Z';

describe("overlap: 'replace'", () => {
  const options = { overlap: 'replace', retries: 3 };

  test('aborts the run that is going, which is not tried again', async () => {
    const clock = await fakeClock(START, (c, self) => c.every('10s', 'a', options, takes(self, '25s')));
    await clock.time.pass('21s');
    expect(times(clock.began)).toEqual(['10:00:00', '10:00:10', '10:00:20']);
    expect(await clock.history()).toEqual([
      '10:00:00 interrupted',
      '10:00:10 interrupted',
      '10:00:20 running',
    ]);
    expect(await clock.store.runs.openCounts()).toHaveLength(1);
  });

  test('starts the newest only when a run that ignores its signal has returned', async () => {
    const clock = await fakeClock(START, (c, self) =>
      c.every('10s', 'a', options, (job, { due }) =>
        takes(self, '25s')(job, { due, signal: new EventTarget() }),
      ),
    );
    await clock.time.pass('26s');
    expect(times(clock.began)).toEqual(['10:00:00', '10:00:25']);
    expect(await clock.history()).toEqual(['10:00:00 interrupted', '10:00:10 skipped', '10:00:20 running']);
  });

  test('ends the retries of a run that is waiting for one', async () => {
    const clock = await fakeClock(START, (c) =>
      c.every('5s', 'a', options, () => Promise.reject(new Error('no'))),
    );
    await clock.time.pass('5500ms');
    expect(await clock.store.history.list({ limit: 9 })).toMatchObject([
      { attempt: 1, state: 'pending' },
      { attempt: 3, state: 'failed', outcome: 'failed' },
    ]);
  });

  test('takes the place of a run that is waiting for a slot', async () => {
    const clock = await fakeClock(START, (c, self) => {
      c.configure({ concurrency: 1 });
      c.every('1h', 'hog', takes(self, '15s'));
      c.every('10s', 'a', options);
    });
    await clock.time.pass('16s');
    expect(await clock.history('a')).toEqual(['10:00:00 skipped', '10:00:10 succeeded']);
  });
});

describe('a function that blocks the thread', () => {
  const sleep = (time, ms) => new Promise((resolve) => time.after(ms, resolve));
  test.each([
    ['at once', (time) => time.block('20s'), 'succeeded'],
    ['after an await', (time) => sleep(time, 100).then(() => time.block('20s')), 'succeeded'],
    [
      'and then goes on',
      (time) => sleep(time, 100).then(() => time.block('20s') ?? sleep(time, 500)),
      'timed-out',
    ],
  ])('%s is named, with its overrun', async (_, action, outcome) => {
    const clock = await fakeClock(START, (c, { time }) =>
      c.every('1h', 'heavy', { timeout: '5s' }, () => action(time)),
    );
    await clock.time.pass('30s');
    const warnings = clock.logs.filter((line) => line.includes('isolate'));
    expect(warnings).toEqual([
      expect.stringMatching(/(?=.*heavy)(?=.*for 20 s).*overran its timeout of 5 s/),
    ]);
    expect(await clock.history()).toEqual([`10:00:00 ${outcome}`]);
  });

  test('is not confused with one that merely waits', async () => {
    const clock = await fakeClock(START, (c, self) => c.every('1h', 'slow', takes(self, '20s')));
    await clock.time.pass('30s');
    expect(clock.logs.filter((line) => line.includes('isolate'))).toEqual([]);
  });
});
