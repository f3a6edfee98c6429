import { describe, expect, test } from 'vitest';
import { waitAfter } from '../../src/define/retries.js';
import { recordOf } from '../../src/define/stored-schedule.js';
import { eventsIn, fakeClock, takes, times } from '../support/fake-clock.js';
import { newStore } from '../support/store.js';

const START = '2026-06-01T10:00:00Z';
const hang = () => new Promise(() => {});

describe('overlap', () => {
  test.each([
    ['skip', ['10:00:00', '10:00:30'], ['succeeded', 'skipped', 'skipped', 'running']],
    ['wait', ['10:00:00', '10:00:25'], ['succeeded', 'running', 'skipped', 'pending']],
    [
      'allow',
      ['10:00:00', '10:00:10', '10:00:20', '10:00:30'],
      ['succeeded', 'running', 'running', 'running'],
    ],
  ])('%s', async (overlap, began, outcomes) => {
    const clock = await fakeClock(START, (c, self) => c.every('10s', 'a', { overlap }, takes(self, '25s')));
    await clock.time.pass('31s');
    expect(times(clock.began)).toEqual(began);
    expect((await clock.history()).map((line) => line.slice(9))).toEqual(outcomes);
  });

  test('a list of times shares one lock', async () => {
    const clock = await fakeClock(START, (c) => c.every('1d', 'a', { at: ['10:00', '10:01'] }, hang));
    await clock.time.pass('1m');
    expect(await clock.history()).toEqual(['10:00:00 running', '10:01:00 skipped']);
  });
});

test('concurrency makes the excess wait, in order and on record', async () => {
  const clock = await fakeClock(START, (c, self) => {
    c.configure({ concurrency: 2 });
    for (const job of 'abcde') c.every('1h', job, takes(self, '10s'));
  });
  expect((await clock.history()).map((line) => line.slice(9))).toEqual([
    'running',
    'running',
    'pending',
    'pending',
    'pending',
  ]);
  await clock.time.pass('1m');
  expect(times(clock.began)).toEqual(['10:00:00', '10:00:00', '10:00:10', '10:00:10', '10:00:20']);
});

describe('timeout', () => {
  test('aborts the signal', async () => {
    const clock = await fakeClock(START, (c, self) =>
      c.every('1m', 'a', { timeout: '5s' }, takes(self, '1h')),
    );
    await clock.time.pass('61s');
    expect(await clock.history()).toEqual(['10:00:00 timed-out', '10:01:00 running']);
  });

  test('an action that ignores it keeps its lock, but not its slot', async () => {
    const clock = await fakeClock(START, (c, { time }) => {
      c.configure({ concurrency: 1 });
      c.every('1m', 'deaf', { timeout: '5s' }, () => new Promise((resolve) => time.after(90_000, resolve)));
      c.every('1h', 'b');
    });
    await clock.time.pass('2m');
    expect(await clock.history('deaf')).toEqual([
      '10:00:00 timed-out',
      '10:01:00 skipped',
      '10:02:00 running',
    ]);
    expect(times(clock.began)).toEqual(['10:00:06']);
    expect(clock.logs.join('\n')).toMatch(/deaf ignores run.signal/);
  });
});

describe('retries', () => {
  test('back off under one id, until one succeeds or none is left', async () => {
    const tries = [];
    const clock = await fakeClock(START, (c, { time }) => {
      c.every('1h', 'a', { retries: 3 }, (_job, run) => {
        tries.push([run.id, run.attempt, time.passed]);
        throw new Error('no');
      });
      c.every('1h', 'b', { retries: 3 }, (_job, run) =>
        run.attempt < 2 ? Promise.reject(new Error('no')) : 1,
      );
    });
    await clock.time.pass('1m');
    const [[id]] = tries;
    expect(tries).toEqual([
      [id, 1, 0],
      [id, 2, 1000],
      [id, 3, 3000],
      [id, 4, 7000],
    ]);
    expect(await clock.store.history.list({ limit: 9 })).toMatchObject([
      { job: 'b', outcome: 'succeeded', attempt: 2, error: undefined, state: 'succeeded' },
      { job: 'a', outcome: 'failed', attempt: 4, error: 'Error: no', state: 'failed' },
    ]);
    expect([waitAfter(9), waitAfter(10), waitAfter(5000)]).toEqual([256_000, 300_000, 300_000]);
  });

  test('one that is waiting at a stop is made after the restart', async () => {
    const attempts = [];
    const clock = await fakeClock(START, (c) => {
      c.every('1h', 'a', { retries: 1 }, (_job, run) => Promise.reject(attempts.push(run.attempt)));
    });
    await clock.restartAt('2026-06-01T10:10:00Z');
    await clock.restartAt('2026-06-01T10:20:00Z');
    expect(attempts).toEqual([1, 2]);
  });
});

describe('after a crash', () => {
  test('a run is interrupted, and tried again only if retries allows', async () => {
    const tries = [];
    const clock = await fakeClock(START, (c) => {
      c.handle((job, run) => tries.push(`${job}${run.attempt}`) && hang());
      c.every('1h', 'a');
      c.every('1h', 'b', { retries: 1 });
    });
    for (let crashes = 0; crashes < 3; crashes++) {
      clock.crash();
      await clock.start();
    }
    expect(tries).toEqual(['a1', 'b1', 'b2']);
    expect(await clock.history()).toEqual(['10:00:00 interrupted', '10:00:00 interrupted']);
    expect(await clock.store.runs.openCounts()).toEqual([]);
  });

  test('a run that had not started still runs, unless its event is gone', async () => {
    const clock = await fakeClock(START, (c) => {
      c.configure({ concurrency: 1 });
      for (const job of 'abc') c.every('1h', job, hang);
    });
    clock.crash();
    await clock.start((c) => c.every('1h', 'b'));
    expect(await clock.history()).toEqual(['10:00:00 interrupted', '10:00:00 succeeded', '10:00:00 skipped']);
  });
});

/** A store whose commits fail while `fault` is set: before they are written, or after. */
function flakyStore() {
  const store = newStore();
  const acquire = store.acquire.bind(store);
  store.acquire = async (holder) => {
    if (store.fault === 'refuses') throw new Error('disk full');
    const lease = await acquire(holder);
    const commit = lease.commit.bind(lease);
    lease.commit = async (batch) => {
      if (store.fault === 'refuses') throw new Error('disk full');
      const refused = await commit(batch);
      if (store.fault === undefined) return refused;
      store.fault = undefined;
      throw new Error('no reply');
    };
    return lease;
  };
  return store;
}

describe('when the store fails', () => {
  test('nothing starts, the clock says so, and then it catches up', async () => {
    const clock = await fakeClock(START, (c, self) => c.every('10s', 'a', takes(self, '3s')), flakyStore());
    clock.store.fault = 'refuses';
    await clock.time.pass('35s');
    expect(clock.ran).toHaveLength(1);
    expect(clock.process.health.problem?.text).toMatch(/disk full/);
    expect(clock.logs.filter((line) => line.includes('disk full'))).toHaveLength(1);
    clock.store.fault = undefined;
    await clock.time.pass('4s');
    expect(clock.process.health.problem?.text).toBeUndefined();
    expect(await clock.history()).toEqual([
      '10:00:00 succeeded',
      '10:00:10-10:00:20 missed',
      '10:00:30 succeeded',
    ]);
  });

  test('a claim whose reply is lost still runs, once', async () => {
    const clock = await fakeClock(START, (c) => c.every('10s', 'a'), flakyStore());
    clock.store.fault = 'loses replies';
    await clock.time.pass('15s');
    expect(times(clock.ran)).toEqual(['10:00:00', '10:00:10']);
    expect(await clock.store.history.list({ limit: 1 })).toMatchObject([
      { outcome: 'succeeded', attempt: 1 },
    ]);
  });

  test('a run that outlasts the fault is left alone', async () => {
    const clock = await fakeClock(START, (c, self) => c.every('10s', 'a', takes(self, '25s')), flakyStore());
    clock.store.fault = 'loses replies';
    await clock.time.pass('26s');
    expect(await clock.history()).toEqual(['10:00:00 succeeded', '10:00:10 skipped', '10:00:20 skipped']);
  });

  test("a new event's first due time is not lost with the first write", async () => {
    const store = flakyStore();
    const clock = await fakeClock(
      START,
      (c) => {
        c.hooks.add('beforeTick', () => {
          if (c.events.length > 0 && !store.struck) Object.assign(store, { fault: 'refuses', struck: true });
        });
        c.cron('5 * * * * *', 'a');
      },
      store,
    );
    await clock.time.pass('10s');
    store.fault = undefined;
    await clock.time.pass('1s');
    expect(times(clock.ran)).toEqual(['10:00:05']);
  });
});

describe('stored schedules', () => {
  const set = (clock, ...schedules) => clock.store.schedules.put(schedules.map(recordOf));

  test('are seen within a second, each with its own history, and can be replaced and removed', async () => {
    const seen = [];
    const clock = await fakeClock(START, (c) => c.job('report', (_job, run) => seen.push(run.args)));
    const every10 = { job: 'report', cron: '*/10 * * * * *' };
    await set(clock, { id: 'x', ...every10, args: 'x1' }, { id: 'y', ...every10, args: 'y1' });
    await clock.time.pass('10s');
    await set(clock, { id: 'x', ...every10, args: 'x2' });
    await clock.store.schedules.remove({ id: 'y' }, 0);
    await clock.time.pass('10s');
    await set(clock, { id: 'x', job: 'report', every: '1h', args: 'x3' });
    await clock.time.pass('20s');
    await clock.restartAt('2026-06-01T11:00:20Z');
    expect(seen).toEqual(['x1', 'y1', 'x2', 'x3']);
    expect(await clock.store.history.list({ stored: 'y', limit: 9 })).toHaveLength(1);
    expect(await eventsIn(clock.store)).toHaveLength(1);
  });

  test('one that is bad holds up no other', async () => {
    const clock = await fakeClock(START, (c) => {
      c.handler = undefined;
      c.job('report', () => {});
    });
    await clock.store.schedules.put([{ id: 'garbled', job: 'report', definition: '{"cron":' }]);
    await set(clock, { id: 'typo', job: 'reprot', every: '1h' }, { id: 'good', job: 'report', every: '1h' });
    await clock.time.pass('2s');
    expect(await clock.store.history.list({ limit: 9 })).toMatchObject([
      { stored: 'typo', outcome: 'pending' },
      { stored: 'good', outcome: 'succeeded' },
    ]);
    expect(clock.logs.join('\n')).toMatch(/schedule "garbled" cannot run.*Did you mean "report"/s);
  });

  test('one that is edited in mid-run does not start on top of itself', async () => {
    const clock = await fakeClock(START, (c) => c.job('report', hang));
    await set(clock, { id: 'x', job: 'report', every: '1h' });
    await clock.time.pass('1s');
    await set(clock, { id: 'x', job: 'report', every: '1s' });
    await clock.time.pass('1s');
    expect(await clock.history()).toEqual(['10:00:01 running', '10:00:02 skipped']);
  });
});
