// Runs that wait, at sizes past every cap: each clock here has a page of 2.
import { describe, expect, test } from 'vitest';
import { watchAsked } from '../../src/api/asking/backfills.js';
import { planRetries, retryMany, retryOne } from '../../src/api/asking/retries.js';
import { Triggers } from '../../src/api/asking/triggers.js';
import { application } from '../support/application.js';
import { during, takes } from '../support/fake-clock.js';

const small = (file) => application(file, { page: 2 });
const fail = () => Promise.reject(new Error('no'));

async function retryAll(app, filter = {}, concurrency = undefined) {
  const { store, time } = app;
  const asked = time.wall;
  const total = await retryMany(store, await planRetries(store, filter, asked), asked, concurrency);
  return during(app, watchAsked(store, asked, total, { time }));
}

describe('the receipts of five charges that were due together have failed', () => {
  async function failed() {
    const app = await small((file, self) => {
      file.job('charge', () => {});
      file.after('charge', 'receipt', (_job, { args }) => (self.isMended ? self.ran.push(args.c) : fail()));
    });
    await app.due('charge', 5);
    await app.time.pass('3s');
    return Object.assign(app, { isMended: true });
  }

  test('a retry of all sends five', async () => {
    const app = await failed();
    expect(await retryAll(app)).toMatchObject({ total: 5, succeeded: 5 });
    expect(app.ran.sort()).toEqual([0, 1, 2, 3, 4]);
  });

  test("a retry of one sends that customer's", async () => {
    const app = await failed();
    for (const run of await app.store.history.list({ failed: true, limit: 9 })) {
      await retryOne(app.store, run, false, app.time.wall);
      await app.time.pass('2s');
      expect(app.ran.splice(0)).toEqual([JSON.parse(run.args).c]);
    }
    expect(await app.states('receipt')).toEqual({ succeeded: 5, retried: 5 });
  });
});

test.each([undefined, 20])(
  'a retry of all with a concurrency of %s keeps the runs of one event apart',
  async (concurrency) => {
    const app = await small((file, self) =>
      file.every('1m', 'a', (job, run) => (self.isMended ? takes(self, '2s')(job, run) : fail())),
    );
    await app.time.pass('130s');
    app.isMended = true;
    expect(await retryAll(app, {}, concurrency)).toMatchObject({ total: 3, succeeded: 3 });
    const [first, second, third] = app.began.map(Date.parse);
    expect(Math.min(second - first, third - second)).toBeGreaterThanOrEqual(2000);
  },
);

test("a new customer's run does not wait behind customers whose rate is used up", async () => {
  const app = await small((file, self) =>
    file.job(
      'mail',
      { rate: { max: 1, every: '1h', per: 'c' } },
      (_job, { args }) => void self.ran.push(args.c),
    ),
  );
  for (const round of ['a', 'b']) {
    const schedules = Array.from({ length: 40 }, (_, c) => ({
      id: round + c,
      job: 'mail',
      in: '1s',
      args: { c },
    }));
    await app.client.schedules.set(schedules);
    await app.time.pass('3s');
  }
  await app.restartAt('2027-01-05T10:01:00Z');
  await app.due('mail', 1, 99);
  await app.time.pass('1100ms');
  expect([app.ran.length, app.ran.at(-1), await app.states('mail')]).toEqual([
    41,
    99,
    { succeeded: 41, pending: 40 },
  ]);
  await app.time.pass('1h');
  expect(await app.states('mail')).toEqual({ succeeded: 81 });
});

test('a cancel during a pause gives the number of runs that are held, and none of them runs', async () => {
  const app = await small((file, self) => file.job('a', { concurrency: 10 }, takes(self, '1s')));
  await app.client.pause('a');
  await app.due('a', 60);
  await app.time.pass('3s');
  expect((await app.client.status()).waits).toEqual([{ job: 'a', for: 'pause', runs: 60 }]);
  expect(await app.client.cancel('a')).toBe(60);
  await app.client.resume('a');
  await app.time.pass('10s');
  expect([app.ran, await app.states('a')]).toEqual([[], { cancelled: 60 }]);
});

test('retries wait in the store alone, through a restart', async () => {
  const app = await small((file) =>
    file.job('a', { retries: 1, backoff: '1h' }, (_job, run) => run.attempt === 1 && fail()),
  );
  await app.due('a', 50);
  await app.time.pass('5s');
  expect(app.parts.admission.inHand.size).toBe(0);
  await app.restartAt('2027-01-05T10:30:00Z');
  expect([app.parts.admission.inHand.size, (await app.client.status()).waits]).toEqual([
    0,
    [{ job: 'a', for: 'retry', runs: 50 }],
  ]);
  await app.time.pass('31m');
  expect(await app.states('a')).toEqual({ succeeded: 50 });
});

test("followers that are blocked do not hold up another job's", async () => {
  const app = await small((file, self) => {
    for (const job of ['a', 'b']) file.job(job, () => {});
    file.after('a', 'slow', { rate: { max: 1, every: '1h' } }, () => {});
    file.after('b', 'quick', (job) => void self.ran.push(job));
  });
  await app.due('a', 40);
  await app.time.pass('3s');
  await app.due('b', 1);
  await app.time.pass('1100ms');
  expect([app.ran, await app.states('slow')]).toEqual([['quick'], { succeeded: 1, pending: 39 }]);
});

test('the followers of a schedule take turns, though it was removed and set again between them', async () => {
  const events = [];
  const app = await application((file, self) => {
    const slow = (ms) => async (job) => {
      events.push(`${job} starts`);
      await new Promise((resolve) => self.time.after(ms, resolve));
      events.push(`${job} ends`);
    };
    file.job('export', () => {});
    file.after('export', 'upload', slow(20_000));
    file.after('upload', 'notify', slow(60_000));
  });
  for (const every of ['1h', '2h']) {
    await app.client.schedules.set({ id: 'acme', job: 'export', every });
    await app.time.pass('3s');
    await app.client.schedules.remove('acme');
    await app.time.pass('3s');
  }
  await app.time.pass('3m');
  for (const job of ['upload', 'notify'])
    expect(events.filter((event) => event.startsWith(job))).toEqual(
      ['starts', 'ends', 'starts', 'ends'].map((step) => `${job} ${step}`),
    );
});

test('a pause holds followers', async () => {
  const app = await small((file, self) => {
    file.job('charge', () => {});
    file.after('charge', 'receipt', (_job, { args }) => void self.ran.push(args.c));
  });
  await app.client.pause('receipt');
  await app.due('charge', 5);
  await app.time.pass('5s');
  expect(app.ran).toEqual([]);
  await app.client.resume('receipt');
  await app.time.pass('2s');
  expect(app.ran.sort()).toEqual([0, 1, 2, 3, 4]);
});

test.each(['cancel', 'remove'])("to %s a one-off ends its follower's retries", async (act) => {
  const app = await small((file, self) => {
    file.job('charge', () => {});
    file.after('charge', 'receipt', { retries: 1, backoff: '1m' }, () => self.ran.push(1) && fail());
  });
  await app.due('charge', 1);
  await app.time.pass('3s');
  await (act === 'cancel' ? app.client.cancel('charge:0') : app.client.schedules.remove('charge:0'));
  await app.time.pass('2m');
  expect([app.ran, await app.store.runs.openCounts()]).toEqual([[1], []]);
});

test("one job's new schedules do not go ahead of another's", async () => {
  const app = await application(
    (file, self) => {
      for (const name of ['digest', 'reset']) file.job(name, (job) => void self.ran.push(job));
    },
    { page: 20 },
  );
  for (let from = 0; from < 400; from += 10) await app.due('digest', 10, from);
  await app.due('reset', 1);
  await app.time.pass('3s');
  expect([app.ran.length, app.ran.indexOf('reset') < 20]).toEqual([401, true]);
});

describe('a one-off that has failed', () => {
  async function failed(failures = 1, options = {}) {
    const app = await small((file, self) =>
      file.job('a', options, (_job, { args }) => self.ran.push(args.c) <= failures && fail()),
    );
    await app.due('a', 1);
    await app.time.pass('2s');
    const retry = async () => {
      const [run] = await app.store.history.list({ limit: 1 });
      await retryOne(app.store, run, false, app.time.wall);
      await app.time.pass('2s');
    };
    return Object.assign(app, { retry });
  }

  test('is not retried once it has been moved', async () => {
    const app = await failed();
    await app.client.schedules.set({ id: 'a:0', job: 'a', in: '30 days', args: { c: 'next month' } });
    await expect(app.retry()).rejects.toThrow('has been set to another time');
    expect(app.ran).toEqual([0]);
  });

  test('is settled by a trigger that succeeds', async () => {
    const app = await failed();
    await during(app, new Triggers(app.store, app.time).ask('a:0', {}));
    expect([await retryAll(app), app.ran]).toMatchObject([{ total: 0 }, [0, 0]]);
  });

  test('keeps its error when its retry is cancelled', async () => {
    const app = await failed(1, { retries: 1, backoff: '1h' });
    await app.client.cancel('a');
    expect(await app.client.history()).toMatchObject([{ cancelled: true, error: 'Error: no' }]);
  });

  test('has its outcomes listed newest first, with the earlier ones marked', async () => {
    const app = await failed(2);
    const [{ id }] = await app.client.history();
    await app.retry();
    await app.retry();
    const history = await app.client.history();
    expect(history.map(({ outcome, retried }) => [outcome, retried])).toEqual([
      ['succeeded', undefined],
      ['failed', true],
      ['failed', true],
    ]);
    expect([history[0].id, history[1].started > history[2].started]).toEqual([id, true]);
  });

  test('is pruned like any run once its schedule has been removed', async () => {
    const app = await failed();
    await app.client.schedules.remove('a:0');
    await app.restartAt('2027-02-14T10:00:00Z');
    await app.time.pass('21m');
    expect(await app.client.history()).toEqual([]);
  });

  test('is still there to retry after 40 days, when its neighbour that succeeded has gone', async () => {
    const app = await failed();
    await app.due('a', 1, 1);
    await app.time.pass('2s');
    await app.restartAt('2027-02-14T10:00:00Z');
    await app.time.pass('21m');
    expect([await app.client.schedules.list(), await app.states('a')]).toMatchObject([
      [{ id: 'a:0' }],
      { failed: 1 },
    ]);
    expect([await retryAll(app), app.ran]).toMatchObject([{ total: 1, succeeded: 1 }, [0, 1, 0]]);
  });
});
