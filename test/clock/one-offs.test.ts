// The latest `set` wins, in each state that a one-off's run can be in.
import { describe, expect, test } from 'vitest';
import { requestBackfill, watchAsked } from '../../src/api/asking/backfills.js';
import { planRetries, retryMany } from '../../src/api/asking/retries.js';
import { recordOf } from '../../src/define/stored-schedule.js';
import { scheduleTarget } from '../../src/store/records.js';
import { iso } from '../../src/time/units.js';
import { during, fakeClock, takes, times } from '../support/fake-clock.js';

const at = (time) => `2027-01-05T${time}Z`;
const [DUE, LATER] = ['10:00:05', '11:00:00'];

/** One place, which the job `hog` takes for 10 s when it is set. `calls` has "job due args" for each attempt. */
async function application({ fails = 0, takesMs = 0, ...options } = {}) {
  const calls = [];
  const file = (c, clock) => {
    c.configure({ concurrency: 1 });
    c.job('hog', takes(clock, '10s'));
    for (const name of ['remind', 'expire']) {
      c.job(name, { retries: 1, ...options }, async (job, { due, args }) => {
        const count = calls.push(`${job} ${iso(due.toMillis()).slice(11, -1)} ${args}`);
        if (takesMs) await new Promise((resolve) => clock.time.after(takesMs, resolve));
        if (count <= fails) throw new Error('no luck');
      });
    }
  };
  const clock = await fakeClock(at('10:00:00'), file, undefined, { retryAt: (run) => run.finished + 8000 });
  const { store, time } = clock;
  const put = (schedule) => store.schedules.put([{ ...recordOf(schedule), changed: time.wall }]);
  return Object.assign(clock, {
    calls,
    put,
    set: (when, args, job = 'remind') => put({ id: 'x', job, at: at(when), args }),
    remove: () => store.schedules.remove({ id: 'x' }, time.wall),
    until: (when) => time.until(at(when)),
    runs: async () => (await store.history.list({ stored: 'x', limit: 9 })).reverse(),
  });
}

/** Each brings the one-off into its state by 10:00:08, and gives what ends that state, if anything must. */
const NOT_BEGUN = {
  'waiting for a place': (app) => app.put({ id: 'hog', job: 'hog', at: at('10:00:02') }).then(() => {}),
  'due with the clock down': (app) =>
    app
      .until('10:00:02')
      .then(app.stop)
      .then(() => () => app.start()),
  paused: async ({ store, time }) => {
    await store.pauses.put({ target: scheduleTarget('x'), resumed: undefined });
    return () => store.pauses.put({ target: scheduleTarget('x'), resumed: time.wall });
  },
};

const ACTS = {
  moved: [(app) => app.set(LATER, 'new'), [`remind ${LATER} new`]],
  removed: [(app) => app.remove(), []],
  'removed, and set for later': [
    (app) => app.remove().then(() => app.set(LATER, 'new')),
    [`remind ${LATER} new`],
  ],
  'set with new args': [(app) => app.set(DUE, 'new'), [`remind ${DUE} new`]],
  'given another job': [(app) => app.set(DUE, 'new', 'expire'), [`expire ${DUE} new`]],
};

async function played(app, act, end?) {
  await app.until('10:00:08');
  await act(app);
  await app.time.pass(100);
  await end?.();
  await app.until('10:00:40');
  await app.restartAt(at('10:59:58'));
  await app.time.pass('15s');
  return app.calls;
}

describe.each(Object.keys(NOT_BEGUN))('a one-off that is %s', (state) => {
  async function inState() {
    const app = await application();
    await app.set(DUE, 'old');
    return [app, await NOT_BEGUN[state](app)];
  }

  test.each(Object.keys(ACTS))('and is %s', async (name) => {
    const [[app, end], [act, expected]] = [await inState(), ACTS[name]];
    expect(await played(app, act, end)).toEqual(expected);
    const [first] = await app.runs();
    const isReplaced = !expected[0]?.includes(DUE);
    expect(first).toMatchObject(
      isReplaced
        ? { outcome: 'skipped', error: expect.stringMatching(/^its schedule was/) }
        : { outcome: 'succeeded', job: expected[0].split(' ')[0] },
    );
  });

  test.each(['moved', 'removed'])('and is %s, and then set back, runs once', async (name) => {
    const [app, end] = await inState();
    const act = () =>
      ACTS[name]
        [0](app)
        .then(() => app.time.pass(1500))
        .then(() => app.set(DUE, 'back'));
    expect(await played(app, act, end)).toEqual([`remind ${DUE} back`]);
  });
});

describe.each([
  ['waits to retry', { fails: 1 }, 'skipped'],
  ['is going, and will fail', { fails: 1, takesMs: 6000 }, 'failed'],
])('a one-off that %s', (_, options, outcome) => {
  test.each(Object.keys(ACTS))('and is %s', async (name) => {
    const [app, [act, expected]] = [await application(options), ACTS[name]];
    await app.set(DUE, 'old');
    expect(await played(app, act)).toEqual([`remind ${DUE} old`, ...expected]);
    const isRetried = expected[0]?.includes(DUE);
    expect((await app.runs())[0]).toMatchObject(
      isRetried ? { outcome: 'succeeded', attempt: 2 } : { outcome, attempt: 1, state: outcome },
    );
  });
});

test.each(['moved', 'removed'])(
  'a one-off that is %s just before its attempt fails keeps that failure, though the leader hears of the change later',
  async (name) => {
    const [app, [act, expected]] = [await application({ fails: 1, takesMs: 3500 }), ACTS[name]];
    await app.set(DUE, 'old');
    await app.until('10:00:08.400');
    await act(app);
    await app.until('10:00:10');
    expect(await app.runs()).toMatchObject([{ outcome: 'failed', state: 'failed', error: 'Error: no luck' }]);
    await app.restartAt(at('10:59:58'));
    await app.time.pass('15s');
    expect(app.calls.slice(1)).toEqual(expected);
  },
);

describe('a retry of all failures', () => {
  async function failed(options = {}) {
    const app = await application({ fails: 1, retries: 0, ...options });
    await app.set(DUE, 'old');
    await app.until('10:00:08');
    const retry = async () => {
      const { store, time } = app;
      const asked = time.wall;
      const total = await retryMany(store, await planRetries(store, { job: 'remind' }, asked), asked);
      return during(app, watchAsked(store, asked, total, { time }));
    };
    return Object.assign(app, { retry });
  }

  test.each([
    ['has been moved', (app) => app.set(LATER, 'new')],
    ['has been removed', (app) => app.remove()],
    ['is paused', ({ store }) => store.pauses.put({ target: scheduleTarget('x'), resumed: undefined })],
    ['has its job paused', ({ store }) => store.pauses.put({ target: 'remind', resumed: undefined })],
  ])('passes over a one-off that %s, which stays failed', async (_, act) => {
    const app = await failed();
    await act(app);
    await app.time.pass('2s');
    expect(await app.retry()).toMatchObject({ total: 1, passedOver: 1 });
    expect(app.calls).toHaveLength(1);
    expect(await app.store.history.list({ job: 'remind', state: 'failed', limit: 9 })).toHaveLength(1);
  });

  test('runs one that has the same time, with the args that it has now', async () => {
    const app = await failed();
    await app.set(DUE, 'new');
    await app.time.pass('2s');
    expect(await app.retry()).toMatchObject({ total: 1, succeeded: 1 });
    expect(app.calls).toEqual([`remind ${DUE} old`, `remind ${DUE} new`]);
  });

  test('drops one that is moved while it waits for a place', async () => {
    const app = await failed();
    await app.put({ id: 'hog', job: 'hog', at: at('10:00:08') });
    await app.time.pass('2s');
    app.time.after(2000, () => app.set(LATER, 'new'));
    expect(await app.retry()).toMatchObject({ total: 1, skipped: 1 });
    expect(app.calls).toHaveLength(1);
  });
});

test.each(Object.keys(ACTS))('a one-off that is over, and is %s', async (name) => {
  const [app, [act, expected]] = [await application(), ACTS[name]];
  await app.set(DUE, 'old');
  expect(await played(app, act)).toEqual([
    `remind ${DUE} old`,
    ...expected.filter((call) => call.includes(LATER)),
  ]);
});

test.each(Object.keys(ACTS))('a one-off that is %s a millisecond before it is due', async (name) => {
  const [app, [act, expected]] = [await application(), ACTS[name]];
  await app.set(DUE, 'old');
  await app.until('10:00:04.999');
  // The leader hears of no change, so only the store can stop the claim.
  app.store.notices.poll = async (mark) => ({ streams: [], mark });
  await act(app);
  await app.time.pass('2s');
  delete app.store.notices.poll;
  expect(await played(app, () => {})).toEqual(expected);
});

test.each(['skip', 'replace', 'allow'])(
  'a job that sets its own next run goes on, with overlap %s',
  async (overlap) => {
    const book = (clock, due) => clock.store.schedules.put([recordOf({ id: 'x', job: 'a', at: iso(due) })]);
    const clock = await fakeClock(at('10:00:00'), (file, self) =>
      file.job('a', { overlap }, (job, run) =>
        Promise.all([book(self, self.time.wall + 1000), takes(self, '4s')(job, run)]),
      ),
    );
    await book(clock, Date.parse(at(DUE)));
    await clock.time.until(at('10:00:14'));
    expect(times(clock.began)).toEqual(['10:00:05', '10:00:09', '10:00:13']);
  },
);

test.each([{}, { catchUp: 'skip' }, { catchUpWithin: '1m' }])(
  'a pause of its job holds a one-off, with %o',
  async (options) => {
    const app = await application(options);
    await app.store.pauses.put({ target: 'remind', resumed: undefined });
    await app.set(DUE, 'held');
    await app.until('10:05:00');
    expect(app.calls).toEqual([]);
    await app.store.pauses.put({ target: 'remind', resumed: app.time.wall });
    await app.time.pass('2s');
    expect(app.calls).toEqual([`remind ${DUE} held`]);
  },
);

test('a pause holds the retry of a one-off too', async () => {
  const app = await application({ fails: 1 });
  await app.set(DUE, 'old');
  await app.until('10:00:08');
  await app.store.pauses.put({ target: 'remind', resumed: undefined });
  await app.until('10:01:00');
  expect(app.calls).toHaveLength(1);
  await app.store.pauses.put({ target: 'remind', resumed: app.time.wall });
  await app.time.pass('2s');
  expect(app.calls).toHaveLength(2);
});

test.each(['running', 'down'])(
  'to remove a recurring schedule drops its waiting run, though it is set again at once, with the clock %s',
  async (state) => {
    const app = await application();
    const schedule = { id: 'x', job: 'remind', cron: '5 * * * * *' };
    await app.put({ ...schedule, args: 'old' });
    await app.put({ id: 'hog', job: 'hog', at: at('10:00:02') });
    await app.until('10:00:08');
    if (state === 'down') await app.stop();
    await app.remove();
    await app.put({ ...schedule, args: 'new' });
    if (state === 'down') await app.start();
    await app.until('10:01:10');
    expect(app.calls).toEqual(['remind 10:01:05 new']);
  },
);

test.each(['remind', 'expire'])(
  'a schedule that is edited during its backfill, to the job %s, runs each due time once',
  async (job) => {
    const app = await application({ takesMs: 500 });
    await app.time.pass('2s');
    await app.put({ id: 'x', job: 'remind', cron: '0 * * * *' });
    await app.time.pass('2s');
    const request = {
      asked: app.time.wall,
      target: 'x',
      from: '2027-01-01 00:00',
      until: '2027-01-01 19:00',
      again: true,
    };
    const result = requestBackfill(app.store, request, { time: app.time });
    while (app.calls.length < 16) await app.time.pass(50);
    await app.put({ id: 'x', job, cron: '0 0-23 * * *', args: 'new' });
    await during(app, result);
    const dues = app.calls.map((call) => call.split(' ')[1]);
    expect([dues.length, new Set(dues).size]).toEqual([20, 20]);
  },
);

test('runs that are replaced before they begin do not count towards a limit', async () => {
  const clock = await fakeClock(at('10:00:00'), (file, self) =>
    file.every('1s', 'a', { limit: 4, overlap: 'replace' }, () => {
      self.ran.push(iso(self.time.wall));
      return new Promise((resolve) => self.time.after(3500, resolve));
    }),
  );
  await clock.time.pass('1m');
  expect(clock.ran).toHaveLength(4);
});

test('an event that is added once the clock is running keeps its place', async () => {
  const clock = await fakeClock(at('10:00:00'), (file) => file.configure({ keep: { for: '1h' } }));
  for (const day of ['06', '13', '13']) {
    await clock.time.pass('2s');
    clock.process.declarations.every('1 week', 'weekly', { at: 'Tuesday 10:00' });
    await clock.time.pass('2s');
    await clock.restartAt(`2027-01-${day}T12:00:00Z`);
  }
  expect(clock.ran).toEqual(['2027-01-05T10:00:00Z', '2027-01-12T10:00:00Z']);
});
