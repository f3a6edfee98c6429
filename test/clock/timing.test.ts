import { afterEach, describe, expect, test, vi } from 'vitest';
import { systemTime } from '../../src/util/time-source.js';
import { fakeClock, takes, times } from '../support/fake-clock.js';
import { newStore } from '../support/store.js';

describe('timers', () => {
  afterEach(() => vi.useRealTimers());

  test('Early timer: nothing until the due time, then one run', async () => {
    const clock = await fakeClock('2026-06-01T08:44:50Z', (c, { time }) => {
      time.skew = -300;
      c.cron('45 8 * * *', 'a');
    });
    await clock.time.pass('1m');
    expect(times(clock.began)).toEqual(['08:45:00']);
  });

  test('Blocked loop: one run, for the time that was due', async () => {
    const clock = await fakeClock('2026-06-07T02:59:58Z', (c) => c.cron('0 3 * * 0', 'a'));
    clock.time.block('7s');
    await clock.time.pass('1m');
    expect(await clock.history()).toEqual(['03:00:00 succeeded']);
  });

  test("Drift: a day of late timers leaves 1,440 runs on the first one's grid", async () => {
    const clock = await fakeClock('2026-06-01T00:00:07.300Z', (c, { time }) => {
      time.skew = 70;
      c.every('1 minute', 'a');
    });
    await clock.time.pass('23h 59m 30s');
    expect(clock.ran.map(Date.parse)).toEqual(
      Array.from({ length: 1440 }, (_, n) => Date.UTC(2026, 5, 1, 0, n, 7)),
    );
  });

  test('Long waits: a timer of over 24.8 days does not overflow', () => {
    vi.useFakeTimers();
    const callback = vi.fn();
    systemTime.after(60 * 86_400_000, callback);
    vi.advanceTimersByTime(60 * 86_400_000 - 1);
    expect(callback).not.toHaveBeenCalled();
    vi.advanceTimersByTime(1);
    expect(callback).toHaveBeenCalledTimes(1);
  });

  test('sleepTimeout spaces the ticks, and events still start on time', async () => {
    let ticks = 0;
    const clock = await fakeClock('2026-06-01T00:00:00Z', (c) => {
      c.configure({ sleepTimeout: '20s' });
      c.hooks.add('beforeTick', () => ticks++);
      c.cron('7 * * * * *', 'a');
    });
    await clock.time.pass('50s');
    expect(times(clock.began)).toEqual(['00:00:07']);
    expect(ticks).toBe(4);
  });

  test('jitter delays the start by a stable share, and leaves due alone', async () => {
    const file = (c) => {
      for (const job of 'abcdefgh') c.cron('0 * * * * *', job, { jitter: '30s' });
    };
    const clock = await fakeClock('2026-06-01T00:00:59Z', file);
    await clock.time.pass('1m');
    await clock.restartAt('2026-06-01T00:01:59Z');
    await clock.time.pass('1m');
    const delays = clock.began.map((began, index) => Date.parse(began) - Date.parse(clock.ran[index]));
    expect(new Set(times(clock.ran))).toEqual(new Set(['00:01:00', '00:02:00']));
    expect(delays.slice(8)).toEqual(delays.slice(0, 8));
    expect(new Set(delays).size).toBe(8);
    expect(delays.every((delay) => delay >= 0 && delay < 30_000)).toBe(true);
  });

  test('a hanging action delays no other event', async () => {
    const clock = await fakeClock('2026-06-01T00:00:00Z', (c) => {
      c.every('1s', 'hangs', () => new Promise(() => {}));
      c.every('1s', 'b');
    });
    await clock.time.pass('2s');
    expect(times(clock.began)).toEqual(['00:00:00', '00:00:01', '00:00:02']);
  });
});

describe('a batch of runs, which is prepared ahead of its time', () => {
  const many = (c) => {
    c.configure({ concurrency: Number.POSITIVE_INFINITY });
    for (let n = 0; n < 600; n++) c.cron('*/10 * * * * *', 'many');
  };

  test('starts at that time, and each overlap is judged then', async () => {
    const clock = await fakeClock('2026-06-01T00:00:05Z', (c, self) => {
      many(c);
      c.cron('*/10 * * * * *', 'slow', takes(self, 9999));
    });
    await clock.time.pass('16s');
    expect(clock.began).toEqual(clock.ran);
    expect(clock.ran).toHaveLength(2 * 601);
  });

  test('starts in parts when it is huge, each run once, and what is due a second later does not wait for the end', async () => {
    const started = [];
    const clock = await fakeClock(
      '2026-06-01T00:00:05Z',
      (c, { time }) => {
        for (let n = 0; n < 19_000; n++) {
          c.cron('10 * * * * *', `many${n}`, (job) => {
            if (started.push(job) % 1000 === 0) time.block(100);
          });
        }
        c.cron('11 * * * * *', 'next', (job) => void started.push(job));
      },
      undefined,
      { page: 7000 },
    );
    await clock.time.pass('10s');
    expect([started.length, new Set(started).size, started.indexOf('next')]).toEqual([
      19_001, 19_001, 14_000,
    ]);
  });

  test('is not on a lasting record before it, so a crash just then loses nothing', async () => {
    const store = newStore();
    const acquire = store.acquire.bind(store);
    store.acquire = async (holder) => {
      const lease = await acquire(holder);
      const commit = lease.commit.bind(lease);
      lease.commit = (batch, notBefore) => Promise.resolve(notBefore).then(() => commit(batch));
      return lease;
    };
    const clock = await fakeClock('2026-06-01T00:00:05Z', many, store);
    await clock.time.pass(4999);
    expect(clock.parts.claimer.unstarted.length).toBe(600);
    clock.crash();
    clock.time.block(1);
    await clock.start();
    expect(await clock.history()).toEqual(Array(600).fill('00:00:10 succeeded'));
  });
});

describe("the machine's clock", () => {
  test('Suspend: one run and one missed record', async () => {
    const clock = await fakeClock('2026-06-01T00:01:00Z', (c) => c.cron('*/5 * * * *', 'a'));
    clock.time.set('2026-06-01T05:01:00Z');
    await clock.time.pass('1m');
    expect(await clock.history()).toEqual(['00:05:00-04:55:00 missed', '05:00:00 succeeded']);
    expect(clock.logs).toContain("The machine's clock jumped forward by 5 h, or the machine slept");
  });

  test.each([
    ['cron', (c) => c.cron('* * * * *', 'a')],
    ['every', (c) => c.every('1m', 'a')],
  ])('Wrong clock: %s runs again within a minute of being put right', async (_, file) => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', file);
    clock.time.set('2026-06-01T12:00:10Z');
    await clock.time.pass('5s');
    clock.time.set('2026-06-01T10:00:30Z');
    await clock.time.pass('1m');
    expect(times(clock.ran)).toEqual(['10:00:00', '12:00:00', '10:01:00']);
    await clock.time.until('2026-06-01T12:01:30Z');
    expect(times(clock.ran.slice(-2))).toEqual(['11:59:00', '12:01:00']);
    expect(new Set(clock.ran).size).toBe(122);
  });

  test('a wrong clock that is put right while stopped does the same', async () => {
    const clock = await fakeClock('2027-06-01T12:00:00Z', (c) => c.every('1 day', 'a', { at: '12:00' }));
    await clock.restartAt('2026-06-01T11:59:30Z');
    await clock.time.pass('1m');
    expect(clock.ran).toEqual(['2027-06-01T12:00:00Z', '2026-06-01T12:00:00Z']);
  });

  test('after a short step back it waits', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => c.cron('* * * * *', 'a'));
    clock.time.set('2026-06-01T09:56:30Z');
    await clock.time.until('2026-06-01T10:01:30Z');
    expect(times(clock.ran)).toEqual(['10:00:00', '10:01:00']);
    expect(clock.logs.join('\n')).toMatch(/set back by 4 min; waiting/);
  });

  test('a long step back repeats nothing, even once the history is pruned', async () => {
    const clock = await fakeClock('2026-06-01T10:00:00Z', (c) => {
      c.configure({ keep: { runs: 2 } });
      c.every('1m', 'a');
    });
    await clock.time.pass('20m');
    expect(await clock.history()).toHaveLength(2);
    await clock.restartAt('2026-06-01T10:05:30Z');
    await clock.time.until('2026-06-01T10:22:30Z');
    expect(clock.ran).toEqual([...new Set(clock.ran)]);
    expect(clock.ran).toHaveLength(23);
  });
});

describe('stopping', () => {
  test('waits for a run, and starts no more', async () => {
    const clock = await fakeClock('2026-06-01T00:00:00Z', (c, self) =>
      c.every('1s', 'a', takes(self, '10s')),
    );
    expect(await clock.stop()).toBe(true);
    expect(await clock.history()).toEqual(['00:00:00 succeeded']);
  });

  test('interrupts what outlasts the grace period, whether or not it listens', async () => {
    const clock = await fakeClock('2026-06-01T00:00:00Z', (c, self) => {
      c.configure({ grace: '5s' });
      c.every('1h', 'listens', takes(self, '1m'));
      c.every('1h', 'deaf', () => new Promise(() => {}));
    });
    expect(await clock.stop()).toBe(false);
    expect(await clock.history()).toEqual(['00:00:00 interrupted', '00:00:00 interrupted']);
    expect(clock.time.passed).toBeLessThan(7000);
  });

  test('a shutdown hook that hangs does not hold the stop for ever', async () => {
    const clock = await fakeClock('2026-06-01T00:00:00Z', (c) =>
      c.hooks.add('shutdown', () => new Promise(() => {})),
    );
    expect(await clock.stop()).toBe(true);
  });
});
