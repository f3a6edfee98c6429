import { describe, expect, test, vi } from 'vitest';
import { AlertStore } from '../../src/store/runs/alert-store.js';
import { Undelivered } from '../../src/util/net/post.js';
import { alertingClock } from '../support/alerting.js';
import { fakeClock, times } from '../support/fake-clock.js';

const START = '2030-06-01T12:00:00Z';
const fails = () => {
  throw new Error('no luck');
};
const failing = (c) => c.every('1 day', 'a', fails);
const gaps = ({ tries }) => tries.slice(1).map(({ at }, index) => at - tries[index].at);

describe('a receiver', () => {
  test('that is down for a minute gets the alert once it is back, after waits that double', async () => {
    const clock = await alertingClock(START, failing);
    clock.answer = () => clock.time.passed < 60_000 && fails();
    await clock.time.pass('5m');
    expect(gaps(clock)).toEqual([1000, 2000, 4000, 8000, 16_000, 30_000]);
    expect(new Set(clock.tries.map(({ alert }) => alert.id)).size).toBe(1);
    expect(clock.titles()).toEqual(['a failed']);
    expect(clock.logs).toContain(
      'An alert did not reach webhook at alerts.example: no luck. Trying again in 1 s',
    );
  });

  test.each([
    ['smtp://mail.example?to=ops@example.com', 120_000, 1],
    ['https://alerts.example/hook', 15_000, 0],
  ])('at %s that takes two minutes keeps a command for %i ms', async (notify, kept, sent) => {
    const clock = await alertingClock(START, (c) => {
      c.configure({ notify });
      failing(c);
    });
    clock.answer = () => new Promise((resolve) => clock.time.after(120_000, resolve));
    let ended: number;
    void clock.alerter.finish().then(() => {
      ended = clock.time.passed;
    });
    await clock.time.pass('2m');
    expect(ended).toBe(kept);
    expect(clock.logs.filter((line) => line.includes('did not reach')).length === 0).toBe(sent === 1);
  });

  test('that hangs holds up no tick and no other receiver, and is tried again', async () => {
    const clock = await alertingClock(START, (c) => {
      c.configure({ notify: ['https://hangs.example/', 'https://well.example/'] });
      failing(c);
      c.every('5s', 'b');
    });
    clock.answer = ({ url }) => url.includes('hangs') && new Promise(() => {});
    await clock.time.pass('2s');
    expect(clock.titles()).toEqual(['a failed']);
    await clock.time.pass('11s');
    expect(clock.tries.map(({ url }) => new URL(url).host)).toEqual([
      'hangs.example',
      'well.example',
      'hangs.example',
    ]);
    expect(times(clock.began)).toEqual(['12:00:00', '12:00:05', '12:00:10']);
  });

  test('that asks for a rest gets it', async () => {
    const clock = await alertingClock(START, failing);
    clock.answer = () =>
      clock.tries.length === 1 && Promise.reject(new Undelivered('429', { retryAfter: 90_000 }));
    await clock.time.pass('2m');
    expect(gaps(clock)).toEqual([90_000]);
  });

  test('that refuses one alert still gets the next', async () => {
    const clock = await alertingClock(START, (c) => {
      failing(c);
      c.every('1 day', 'b', fails);
    });
    clock.answer = (_, { job }) => job === 'a' && Promise.reject(new Undelivered('400', { refused: true }));
    await clock.time.pass('5s');
    expect(clock.titles()).toEqual(['b failed']);
  });

  test('on Slack gets one message a second', async () => {
    const clock = await alertingClock(START, (c) => {
      c.configure({ notify: 'https://hooks.slack.com/services/T/B/x' });
      for (const job of 'abc') c.every('1 day', job, fails);
    });
    await clock.time.pass('5s');
    expect(gaps(clock)).toEqual([1000, 1000]);
  });

  test('that has been down for a week is owed no more, and the log says so', async () => {
    const clock = await alertingClock(START, (c) => c.cron('0 12 1 6 *', 'a', fails));
    clock.answer = fails;
    await clock.time.pass('2s');
    clock.time.set('2030-06-08T13:00:00Z');
    await clock.time.pass('2s');
    expect(clock.logs.join('\n')).toMatch(/Gave up on delivering an alert: a failed/);
    expect([...(await new AlertStore(clock.parts.lease).notes()).keys()].join()).not.toContain('letter');
  });
});

describe('a leader that is killed', () => {
  test.each([0, 100, 400, 600, 800, 1500])(
    '%i ms after a failure loses no alert, and repeats none',
    async (ms) => {
      const clock = await alertingClock(START, failing);
      await clock.time.pass(ms);
      await clock.time.settle();
      clock.crash();
      await clock.restart();
      await clock.time.pass('10s');
      expect(clock.titles()).toEqual(['a failed']);
    },
  );

  test('in mid-delivery has the next deliver it, with the same id, to those that lack it', async () => {
    let urls = ['https://well.example/', 'https://old.example/'];
    const clock = await alertingClock(START, (c) => {
      c.configure({ notify: urls });
      failing(c);
    });
    clock.answer = ({ url }) => url.includes('old') && new Promise(() => {});
    await clock.time.pass('2s');
    clock.crash();
    urls = ['https://well.example/', 'https://new.example/'];
    await clock.restart();
    await clock.time.pass('10s');
    expect(clock.tries.map(({ url }) => new URL(url).host)).toEqual([
      'well.example',
      'old.example',
      'new.example',
    ]);
    expect(new Set(clock.tries.map(({ alert }) => alert.id)).size).toBe(1);
  });
});

test('a store that is out of reach is told of without it, and so is its return', async () => {
  const clock = await alertingClock(START, (c) => c.every('1m', 'a'));
  await clock.time.pass('2s');
  const spies = [
    [clock.store.notices, 'poll'],
    [clock.store, 'acquire'],
  ].map(([part, method]) =>
    vi.spyOn(part, method).mockRejectedValue(new Error('postgres://app:hunter2@db refused')),
  );
  await clock.time.pass('30s');
  expect(clock.sent).toMatchObject([
    { kind: 'store', job: null, message: expect.stringContaining('app:***@db') },
  ]);
  for (const spy of spies) spy.mockRestore();
  await clock.time.pass('2s');
  expect(clock.titles()).toEqual(['The clock cannot use its store', 'The store is back']);
});

test('alerts that are turned on pass over what failed long before', async () => {
  const before = await fakeClock(START, failing);
  await before.stop();
  const clock = await alertingClock('2030-06-01T18:00:00Z', failing, before.store);
  await clock.time.pass('5s');
  expect([await clock.history(), clock.sent]).toEqual([['12:00:00 failed'], []]);
});

test('the hook gets each alert once, even if it throws', async () => {
  const heard = [];
  const clock = await alertingClock(START, (c) => {
    c.hooks.add('alert', (alert) => heard.push(alert) && fails());
    failing(c);
  });
  await clock.time.pass('1m');
  expect(heard).toEqual(clock.sent);
  expect(heard).toHaveLength(1);
  expect(clock.logs).toContain('The alert hook failed, and the clock goes on');
});
