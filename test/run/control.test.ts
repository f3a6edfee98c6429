// Limits, turns, the waits between attempts, deadlines, cancelling and followers.
import { describe, expect, test } from 'vitest';
import { retryOne } from '../../src/api/asking/retries.js';
import { clientOf } from '../../src/api/client.js';
import { Declarations } from '../../src/define/declarations.js';
import { NoRetry, RetryAfter } from '../../src/define/retries.js';
import { alertingClock } from '../support/alerting.js';
import { fakeClock, takes, times } from '../support/fake-clock.js';

const START = '2027-01-05T10:00:00Z';
const clientFor = ({ store, time, process }) =>
  clientOf(store, 'clock', process.declarations.jobNames, time.now);

/** `calls` has "seconds job account" for each attempt. Each of `jobs` takes a second. */
async function withJobs(jobs, settings = {}, parts = {}) {
  const calls = [];
  const file = (c, { time }) => {
    c.configure(settings);
    for (const [name, options] of Object.entries(jobs)) {
      c.job(name, options, (job, { args }) => {
        calls.push(`${Math.floor((time.wall - Date.parse(START)) / 1000)} ${job} ${args?.account}`);
        return new Promise((resolve) => time.after(1000, resolve));
      });
    }
  };
  const clock = await fakeClock(START, file, undefined, parts);
  let count = 0;
  /** One-offs for these accounts, due at this second. */
  const due = (second, job, accounts) =>
    clientFor(clock).schedules.set(
      [...accounts].map((account) => ({
        id: `id${count++}`,
        job,
        at: new Date(Date.parse(START) + 1000 * second),
        args: { account },
      })),
    );
  return Object.assign(clock, { calls, due });
}

describe('limits', () => {
  test("one customer's flood does not hold up the next", async () => {
    const clock = await withJobs({ sync: { concurrency: [2, { max: 1, per: 'account' }] } });
    await clock.due(2, 'sync', 'aaaabbbb');
    await clock.due(3, 'sync', 'cd');
    await clock.time.pass('10s');
    const [first, second] = [4, 2].map((end) => clock.calls.slice(0, 2 + end).map((call) => call.at(-1)));
    expect([new Set(second.slice(0, 2)), new Set(first)]).toEqual([new Set('ab'), new Set('abcd')]);
    expect([clock.calls.length, new Set(clock.calls).size]).toEqual([10, 10]);
  });

  test("jobs take turns under the clock's limit, and a run that waits for its own holds none of that", async () => {
    const clock = await withJobs({ a: { concurrency: 1 }, b: {} }, { concurrency: 2 });
    await clock.due(2, 'a', '111');
    await clock.due(2, 'b', '111');
    await clock.time.pass('6s');
    expect(clock.calls.sort()).toEqual([2, 3, 4].flatMap((second) => [`${second} a 1`, `${second} b 1`]));
  });

  test('a group is a lock that jobs share, by turns', async () => {
    const concurrency = { max: 1, group: 'db' };
    const clock = await withJobs({ a: { concurrency }, b: { concurrency } });
    await clock.due(2, 'a', '111');
    await clock.due(3, 'b', '11');
    await clock.time.pass('3500ms');
    expect((await clientFor(clock).status()).waits).toContainEqual({
      job: 'b',
      for: 'concurrency',
      group: 'db',
      runs: expect.any(Number),
    });
    await clock.time.pass('5s');
    expect(clock.calls.map((call) => call.slice(0, 3))).toEqual(['2 a', '3 b', '4 a', '5 b', '6 a']);
  });

  test('a rate holds through a crash', async () => {
    const clock = await withJobs({ a: { rate: { max: 2, every: '10s' } } });
    await clock.due(2, 'a', '12345');
    await clock.time.pass('5s');
    clock.crash();
    await clock.start();
    await clock.time.pass('30s');
    expect(clock.calls.map((call) => Number.parseInt(call, 10))).toEqual([2, 2, 12, 12, 22]);
  });

  test('the next leader counts a going attempt for its customer, though its schedule has been removed', async () => {
    const clock = await withJobs({ a: { concurrency: { max: 1, per: 'account' } } });
    await clock.due(2, 'a', 'x');
    await clock.time.pass('2100ms');
    await clock.process.election.stop();
    await clientFor(clock).schedules.remove('id0');
    await clock.due(2, 'a', 'xy');
    await clock.start();
    await clock.time.pass('3s');
    expect(clock.calls).toEqual(['2 a x', '2 a y', '3 a x']);
  });

  test('runs that lack the field share one limit, with one warning', async () => {
    const clock = await withJobs({ a: { concurrency: { max: 1, per: 'user.id' } } });
    await clock.due(2, 'a', 'xy');
    await clock.time.pass('5s');
    expect([
      clock.calls.map((call) => call[0]),
      clock.logs.filter((line) => line.includes('no args.user.id')).length,
    ]).toEqual([['2', '3'], 1]);
  });

  test.each([
    ['one customer', () => 'a'],
    ['as many customers', (n) => n],
  ])('of 300 runs of %s few wait in memory, and all run once, through a restart', async (_, accountOf) => {
    const clock = await withJobs(
      { a: { concurrency: [5, { max: 5, per: 'account' }], catchUp: 'skip' } },
      {},
      { page: 2 },
    );
    await clock.due(
      3,
      'a',
      Array.from({ length: 300 }, (_, n) => accountOf(n)),
    );
    await clock.time.pass('25s');
    expect(clock.parts.admission.inHand.size).toBeLessThan(20);
    const { waits } = await clientFor(clock).status();
    expect(waits[0].runs).toBe(300 - clock.calls.length);
    await clock.stop();
    await clock.start();
    await clock.time.pass('60s');
    expect([clock.calls.length, await clock.history()]).toEqual([300, Array(300).fill('10:00:03 succeeded')]);
  });

  test('a cancel reaches the runs that wait in the store, and no later ones', async () => {
    const clock = await withJobs({ a: { concurrency: 1 } }, {}, { page: 2 });
    await clock.due(3, 'a', Array(20).fill('old'));
    await clock.time.pass('5500ms');
    expect(await clientFor(clock).cancel('a')).toBe(18);
    await clock.due(7, 'a', ['new']);
    await clock.time.pass('10s');
    const history = await clientFor(clock).history();
    expect([
      history.length,
      history.filter(({ cancelled, attempt }) => cancelled && attempt === 0).length,
      clock.calls.at(-1),
    ]).toEqual([21, 17, '7 a new']);
  });
});

describe('the wait between attempts', () => {
  async function waitsOf(options, fail = () => new Error('no'), restartsAfter = Infinity) {
    const clock = await fakeClock(START, (file, self) =>
      file.every('1 day', 'a', { retries: 4, ...options }, () => {
        self.began.push(self.time.wall);
        throw fail();
      }),
    );
    if (restartsAfter < Infinity)
      await clock.time
        .pass(restartsAfter)
        .then(clock.stop)
        .then(() => clock.start());
    await clock.time.pass('10m');
    return clock.began.slice(1).map((time, index) => Math.round((time - clock.began[index]) / 100) / 10);
  }

  test.each([
    ['30s', [30, 30, 30, 30]],
    [
      ['1s', '1m', { minutes: 2 }],
      [1, 60, 120, 120],
    ],
  ])('is %o', async (backoff, waits) => expect(await waitsOf({ backoff })).toEqual(waits));

  test('doubles through a range, with jitter', async () => {
    const waits = await waitsOf({ backoff: { from: '10s', to: '1m' } });
    expect(
      waits.map((wait, index) => wait >= [10, 20, 40, 40][index] && wait <= [15, 30, 60, 60][index]),
    ).toEqual(Array(4).fill(true));
    expect(waits[2]).not.toBe(waits[3]);
  });

  test.each([['90s'], ['90'], [{ seconds: 90 }]])(
    'is what RetryAfter(%o) says, through a restart',
    async (when) => expect(await waitsOf({ retries: 2 }, () => new RetryAfter(when), 5000)).toEqual([90, 90]),
  );

  test.each([new Date('2027-01-05T10:02:00Z'), '2027-01-05T10:02:00Z', 'Tue, 05 Jan 2027 10:02:00 GMT'])(
    'ends at %o',
    async (when) => expect(await waitsOf({ retries: 1 }, () => new RetryAfter(when))).toEqual([120]),
  );

  test('never comes after NoRetry', async () =>
    expect(await waitsOf({}, () => new NoRetry('gone'))).toEqual([]));
});

test('a run that has not begun within startWithin is missed, whatever held it up', async () => {
  const clock = await fakeClock(START, (file, self) => {
    file.configure({ concurrency: 1 });
    file.every('1 day', 'hog', takes(self, '1m'));
    file.cron('5 * * * * *', 'a', { startWithin: '10s' });
  });
  await clock.time.pass('16s');
  expect(await clock.history('a')).toEqual(['10:00:05 missed']);
  await clock.time.pass('1m');
  await clock.restartAt('2027-01-05T10:02:30Z');
  expect(await clock.history('a')).toEqual(['10:00:05 missed', '10:01:05 succeeded', '10:02:05 missed']);
});

test('a cancel ends a run that is going, waiting or to be retried, with no retry and no alert', async () => {
  const clock = await alertingClock(START, (file, self) => {
    file.configure({ concurrency: 1, retries: 3, backoff: '20s' });
    file.every('1 day', 'retrying', () => Promise.reject(new Error('no')));
    file.every('1 day', 'going', takes(self, '1m'));
    file.every('1 day', 'waiting');
  });
  const client = clientFor(clock);
  await clock.time.pass('2s');
  const [{ id }] = await client.history({ job: 'going' });
  expect([
    await client.cancel('waiting'),
    await client.cancel('retrying'),
    await client.cancel(id),
    await client.cancel('waiting'),
  ]).toEqual([1, 1, 1, 0]);
  await clock.time.pass('2s');
  expect(await clock.store.runs.openCounts()).toEqual([]);
  await clock.time.pass('2m');
  expect([await client.history(), clock.sent]).toMatchObject([
    [
      ['waiting', 'skipped', 0],
      ['retrying', 'interrupted', 1],
      ['going', 'interrupted', 1],
    ].map(([job, outcome, attempt]) => ({ job, outcome, attempt, cancelled: true })),
    [],
  ]);
  await expect(client.cancel('goign')).rejects.toThrow('Did you mean "going"?');
});

test.each(['a', ''])('a pause of %j ends by itself, and what is due at that moment runs', async (target) => {
  const clock = await fakeClock(START, (file) => file.cron('*/10 * * * * *', 'a'));
  await clock.store.pauses.put({ target, resumed: undefined, until: Date.parse(START) + 30_000 });
  await clock.time.pass('45s');
  expect(await clock.history()).toEqual([
    '10:00:00 succeeded',
    '10:00:10-10:00:20 skipped',
    '10:00:30 succeeded',
    '10:00:40 succeeded',
  ]);
  expect(await clock.store.pauses.records()).toEqual([]);
});

describe('after', () => {
  const backup = (file, self) => {
    file.cron('0 * * * * *', 'backup', { args: 'to s3' }, (_job, { due }) =>
      due.minute === 1 && !self.isMended ? Promise.reject(new Error('full')) : undefined,
    );
    file.after('backup', 'upload', (_job, { due, args }) => void self.ran.push(`${due.minute} ${args}`));
    file.after(
      'upload',
      'tell',
      { args: 'own' },
      (_job, { due, args }) => void self.ran.push(`${due.minute} ${args}`),
    );
  };

  test('runs once for each success, with its due time and args, and is skipped otherwise', async () => {
    const clock = await fakeClock(START, backup);
    await clock.time.pass('70s');
    expect([clock.ran, await clock.history('tell')]).toEqual([
      ['0 to s3', '0 own'],
      ['10:00:00 succeeded', '10:01:00 skipped'],
    ]);
    expect((await clock.store.history.list({ job: 'upload', limit: 1 }))[0].error).toBe(
      'it follows backup, whose run ended as failed',
    );

    clock.isMended = true;
    const [failed] = await clock.store.history.list({ failed: true, limit: 1 });
    await retryOne(clock.store, failed, false, clock.time.wall);
    await clock.time.pass('5s');
    expect(clock.ran.slice(2)).toEqual(['1 to s3', '1 own']);
  });

  test('is made by the next clock after a crash in between', async () => {
    const clock = await fakeClock('2027-01-05T10:01:50Z', backup);
    clock.store.notices.read = async (streams) => streams.map(() => []);
    await clock.time.pass('15s');
    clock.crash();
    delete clock.store.notices.read;
    await clock.start();
    await clock.restartAt('2027-01-05T10:02:30Z');
    expect(clock.ran).toEqual(['2 to s3', '2 own']);
  });

  test('follows each stored schedule of the job, though they are due together', async () => {
    const clock = await fakeClock(START, (file, self) => {
      file.job('bill', () => {});
      file.after('bill', 'mail', (_job, { id, args }) => void self.ran.push([args, id]));
    });
    await clientFor(clock).schedules.set(
      [1, 2].map((args) => ({ id: `id${args}`, job: 'bill', in: '2s', args })),
    );
    await clock.time.pass('5s');
    expect([clock.ran.map(([args]) => args).sort(), new Set(clock.ran.map(([, id]) => id)).size]).toEqual([
      [1, 2],
      2,
    ]);
  });
});

describe('alerts', () => {
  test('warnAfter tells of a run that goes on', async () => {
    const clock = await alertingClock(START, (file, self) =>
      file.every('1 day', 'a', { warnAfter: '10s' }, takes(self, '20s')),
    );
    await clock.time.pass('30s');
    expect([clock.titles(), clock.sent[0].message]).toEqual([
      ['a is stuck', 'a has recovered'],
      expect.stringContaining('warnAfter of 10'),
    ]);
  });

  test('a run that hangs is named, and not the runs that wait behind it', async () => {
    const clock = await alertingClock(START, (file, self) => {
      file.configure({ concurrency: 1 });
      file.cron('0 * * * *', 'hangs', (job, run) =>
        takes(self, run.due.hour === 10 ? '2m' : '1 day')(job, run),
      );
      file.cron('1-59 * * * *', 'waits');
    });
    await clock.time.pass('3m');
    await clock.stop();
    clock.time.set('2027-01-05T10:59:30Z');
    await clock.restart();
    await clock.time.pass('20m');
    const stuck = () => clock.sent.filter(({ kind }) => kind === 'stuck');
    expect(stuck()).toEqual([]);
    await clock.time.pass('1m');
    expect(stuck()).toMatchObject([
      { job: 'hangs', message: expect.stringMatching(/going for 20 min, where 2 min is usual/) },
    ]);
  });

  test('alertAfter waits for so many failures in a row', async () => {
    const outcomes = [...'ffsfff'];
    const clock = await alertingClock(START, (file) =>
      file.every('10s', 'a', { alertAfter: 3 }, () =>
        outcomes.shift() === 'f' ? Promise.reject(new Error('no')) : undefined,
      ),
    );
    await clock.time.pass('48s');
    expect(clock.titles()).toEqual([]);
    await clock.time.pass('50s');
    expect(clock.titles()).toEqual(['a failed', 'a has recovered']);
  });

  test.each([
    ['no worker', async () => {}, 'the queue "far" has no worker'],
    [
      'a broker that is down',
      () => Promise.reject(new Error('refused')),
      'for the broker, which cannot be used: refused',
    ],
  ])('%s is named after a minute', async (_, send, cause) => {
    const clock = await alertingClock(START, (file) => file.cron('5 0 * * * *', 'a', { queue: 'far' }));
    clock.process.election.broker = { send, trouble() {} };
    await clock.process.election.campaign().then((leader) => leader.start('ticking'));
    await clock.time.pass('60s');
    expect(clock.sent).toEqual([]);
    await clock.time.pass('10s');
    expect([clock.sent, times(clock.began)]).toMatchObject([
      [{ kind: 'stuck', job: 'a', message: expect.stringContaining(cause) }],
      [],
    ]);
  });
});

test.each([
  [
    (c) => [1, 2].map((max) => c.job(`j${max}`, { concurrency: { max, group: 'db' } }, () => {})),
    /"db" has max 2 here, and 1 for the job "j1"/,
  ],
  [(c) => c.every('1h', 'a', { backoff: 'slowly' }), /backoff "slowly" is not/],
  [(c) => c.every('1h', 'a', { backoff: { from: '1h', to: '1s' } }), /no longer than its "to"/],
  [(c) => c.every('1h', 'a', { rate: { max: 10 } }), /Write it like \{ max: 10, every: "1s" \}/],
  [(c) => c.every('1h', 'a', { concurrency: 0 }), /1 or more/],
  [(c) => [c.every('1h', 'backup'), c.after('bakcup', 'b')], /does not have. Did you mean "backup"/],
  [(c) => [c.after('a', 'b'), c.after('b', 'c'), c.after('c', 'a')], /cycle: "c" > "a" > "b" > "c"/],
])('a mistake is refused at load: %#', (define, message) => {
  const file = new Declarations();
  file.handle(() => {});
  expect(() => [define(file), file.check()]).toThrow(message);
});
