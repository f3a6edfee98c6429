// `fanOut`, `save`, `previous`, and the followers of runs with parts.
import { describe, expect, test } from 'vitest';
import { planRetries, retryMany } from '../../src/api/asking/retries.js';
import { application } from '../support/application.js';
import { takes } from '../support/fake-clock.js';

const fail = () => Promise.reject(new Error('no'));
const numbers = (length) => Array.from({ length }, (_, n) => n);

/** One run of `invoices` with so many parts. The parts in `failing` fail. */
async function invoicing(count, { failing = new Set(), parent = () => {}, options = {} } = {}) {
  const reports = [];
  const app = await application(
    (file, self) => {
      file.every('1 day', 'invoices', { retries: 1 }, (_job, run) => {
        run.fanOut('send', numbers(count));
        return parent(run, self);
      });
      file.job('send', options, async (_job, { args }) => {
        await new Promise((resolve) => self.time.after(1000, resolve));
        return failing.has(args) ? fail() : self.ran.push(args);
      });
      file.after('invoices', 'close', (job, { parts }) => void reports.push([job, parts]));
      file.after('invoices', 'report', { always: true }, (job, { parts }) => void reports.push([job, parts]));
    },
    { page: 3 },
  );
  const sent = () => app.ran.toSorted((a, b) => a - b);
  return Object.assign(app, {
    reports,
    sent,
    parent: async () => (await app.client.history({ job: 'invoices' }))[0],
  });
}

test("parts keep to their job's limit, are counted, and are followed once", async () => {
  const app = await invoicing(25);
  await app.time.pass('1500ms');
  expect([(await app.parent()).parts, app.reports]).toEqual([
    { total: 25, succeeded: 10, failed: 0, pending: 15 },
    [],
  ]);
  await app.time.pass('5s');
  const parts = { total: 25, succeeded: 25, failed: 0, pending: 0 };
  expect([app.sent(), app.reports.sort()]).toEqual([
    numbers(25),
    [
      ['close', parts],
      ['report', parts],
    ],
  ]);
  expect((await app.client.history({ job: 'send' }))[0]).toMatchObject({
    partOf: (await app.parent()).id,
    args: 24,
  });
});

test('a run with no parts is followed at once', async () => {
  const app = await invoicing(0);
  await app.time.pass('1s');
  expect(app.reports.map(([, parts]) => parts.total)).toEqual([0, 0]);
});

test('a follower that waits for success is due when the last failed part has been retried', async () => {
  const failing = new Set([1, 3]);
  const app = await invoicing(5, { failing });
  await app.time.pass('3s');
  expect(app.reports.splice(0)).toEqual([['report', { total: 5, succeeded: 3, failed: 2, pending: 0 }]]);
  for (const [mended, reports] of [
    [1, []],
    [3, [['close', { total: 5, succeeded: 5, failed: 0, pending: 0 }]]],
  ]) {
    failing.delete(mended);
    await retryMany(app.store, await planRetries(app.store, {}, app.time.wall), app.time.wall);
    await app.time.pass('3s');
    expect(app.reports).toEqual(reports);
  }
  expect(app.sent()).toEqual(numbers(5));
});

test('the parts of an attempt that fails are not made', async () => {
  const app = await invoicing(3, { parent: (run) => run.attempt === 1 && fail() });
  await app.time.pass('5s');
  expect([app.sent(), (await app.parent()).parts.total]).toEqual([numbers(3), 3]);
});

test('a crash neither loses parts nor doubles them', async () => {
  const app = await invoicing(25, {
    options: { retries: 1 },
    parent: (_run, self) => new Promise((resolve) => self.time.after(1000, resolve)),
  });
  for (const wait of ['500ms', '2500ms']) {
    await app.time.pass(wait);
    app.crash();
    await app.start();
  }
  await app.time.pass('1m');
  expect([app.sent(), app.reports.length]).toEqual([numbers(25), 2]);
});

test('to cancel a run cancels its parts', async () => {
  const app = await invoicing(25);
  await app.time.pass('1500ms');
  expect(await app.client.cancel((await app.parent()).id)).toBe(15);
  await app.time.pass('5s');
  expect([await app.store.runs.openCounts(), app.reports]).toMatchObject([[], [['report', { pending: 0 }]]]);
  expect(app.sent().length).toBeLessThanOrEqual(20);
});

test('a run that is cancelled as it ends has no parts', async () => {
  const app = await invoicing(3, {
    parent: (_run, self) => new Promise((resolve) => self.time.after(100, resolve)),
  });
  await app.time.pass(99);
  await app.client.cancel('invoices');
  await app.time.pass('5s');
  expect([app.ran, await app.parent()]).toMatchObject([[], { cancelled: true }]);
});

test.each([
  [(run) => run.fanOut('prat', [1]), 'no job() declares. Did you mean "part"?'],
  [(run) => run.fanOut('part', new Set([1])), 'takes an array'],
  [(run) => run.fanOut('part', [{ at: () => {} }]), 'argsList[0].at is a function'],
  [(run) => [run.fanOut('part', Array(100_000)), run.fanOut('part', [1])], 'at most 100,000 parts'],
  [(run) => run.fanOut('part', Array(2000).fill('x'.repeat(60_000))), 'over 64 MB'],
  [(run) => run.fanOut('part', [1]), 'A part cannot have parts'],
  [(run) => run.save('x'.repeat(70_000)), 'saved is over 64 KB'],
  [(run) => run.save({ n: Number.NaN }), 'saved.n is'],
])('a mistake is refused: %#', async (act, message) => {
  const app = await application((file) => {
    file.every('1 day', 'a', (_job, run) => act(run));
    file.job('part', (_job, run) => run.fanOut('part', []));
  });
  await app.time.pass('2s');
  expect(await app.client.history({ failed: true })).toMatchObject([
    { error: expect.stringContaining(message) },
  ]);
});

describe('save', () => {
  test('shows while the run goes, and the attempt after a deploy goes on from it', async () => {
    const app = await application((file, self) =>
      file.job('export', { retries: 1 }, async (job, run) => {
        for (let page = run.saved?.page ?? 0; page < 5; page++) {
          await takes(self, '20s')(job, run);
          await run.save({ page: page + 1 });
        }
      }),
    );
    const id = await app.client.enqueue('export');
    await app.time.pass('25s');
    expect((await app.client.schedules.get(id)).last).toMatchObject({
      outcome: 'running',
      saved: { page: 1 },
    });
    await app.stop();
    await app.start();
    await app.time.pass('2m');
    // Five pages, and the one that the stop cut short.
    expect([app.ran.length, await app.client.history()]).toMatchObject([
      6,
      [{ outcome: 'succeeded', saved: { page: 5 } }],
    ]);
  });

  test('is refused to an attempt that is over, here and in the store', async () => {
    const runs = [];
    const app = await application((file) =>
      file.every('1 day', 'a', { retries: 1 }, async (_job, run) => {
        await run.save(runs.push(run));
        await (run.attempt === 1 ? fail() : new Promise(() => {}));
      }),
    );
    const [first] = await app.store.history.list({ limit: 1 });
    await app.time.pass('2s');
    await expect(runs[0].save('stale')).rejects.toThrow('This attempt is over');
    expect(await app.process.heartbeat.membership.save(first, '"stale"')).toBe(false);
    expect(await app.client.history()).toMatchObject([{ attempt: 2, saved: 2 }]);
  });
});

test('previous gives the last success, though failures and pruning have come since', async () => {
  const seen = [];
  const app = await application((file) => {
    file.configure({ keep: { runs: 2 } });
    file.every('1m', 'sync', async (_job, { previous, save, due }) => {
      const last = await previous();
      seen.push(last && [last.due.minute, last.finished.minute, last.saved]);
      await save(`cursor ${due.minute}`);
      if (due.minute > 1) await fail();
    });
  });
  await app.time.pass('6m');
  expect(seen).toEqual([undefined, [0, 0, 'cursor 0'], ...Array(5).fill([1, 1, 'cursor 1'])]);
});
