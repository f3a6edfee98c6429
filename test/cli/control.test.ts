// Controlling runs through the real binary: in children, on workers, and in what it reports.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { loadClock, simulateClock } from '../../src/testing.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';

const FILE = `import { after, NoRetry, RetryAfter } from 'clockwork';
configure({ isolate: Boolean(process.env.ISOLATE), retries: 2 });
job('sync', { concurrency: { max: 1, per: 'account' } }, (_, run) => gate(run));
job('later', (_, run) => { if (run.attempt === 1) throw new RetryAfter('1h'); });
job('never', () => { throw new NoRetry('gone', { cause: new Error('404') }); });
job('far', { queue: 'far' }, () => {});
job('backup', () => {});
after('backup', 'upload', (_, run) => note('upload ' + run.args));`;

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = INITDB && (await startPostgres());
});
afterAll(() => server?.remove());

async function running(place) {
  const env: Record<string, string> = place === 'a child' ? { ISOLATE: '1' } : {};
  const site = siteOf(FILE, env);
  env.CLOCKWORK_STORE = place === 'a worker' ? await server.database() : join(site.dir, 'clock.db');
  if (place === 'a worker') {
    const redis = await startRedis();
    onTestFinished(() => redis.remove());
    env.CLOCKWORK_WORKERS = `redis://127.0.0.1:${redis.port}`;
    site.start('work', 'clock.mjs');
  }
  const clock = site.start('clock.mjs', '--http=0', '--http-control', '--concurrency=2');
  await clock.sees(/Serving on \S+\n/);
  const client = await connect(env.CLOCKWORK_STORE, { create: true });
  onTestFinished(client.close);
  const set = (job, ...args) =>
    client.schedules.set(
      args.map((one, n) => ({ id: `${job}${n}`, job, at: new Date(Date.now() - 1000), args: one })),
    );
  const outcomes = async (job) =>
    (await client.history({ job }))
      .map(({ outcome, cancelled }) => `${outcome}${cancelled ? ', cancelled' : ''}`)
      .sort();
  return { ...site, client, set, outcomes, url: /Serving on (\S+)/.exec(clock.output)[1] };
}

describe.each(['the thread', 'a child', ...(INITDB && REDIS ? ['a worker'] : [])])('in %s', (place) => {
  test('runs wait for their limit, are shown so, and can be cancelled', async () => {
    const { set, outcomes, json, url, client, start } = await running(place);
    await set('sync', ...Array(3).fill({ account: 'secret-customer' }));
    await expect
      .poll(async () => (await json('status')).waits)
      .toEqual([{ job: 'sync', for: 'concurrency', runs: 2 }]);
    expect((await start('status', 'clock.mjs').ended).stdout).toContain(
      '2 runs of sync are waiting for a place under concurrency.',
    );
    const metrics = await (await fetch(`${url}/metrics`)).text();
    expect(metrics).toMatch(/^clockwork_waiting_runs\{job_name="sync",reason="concurrency".*\} 2$/m);
    expect(metrics).not.toContain('secret-customer');

    await expect.poll(() => outcomes('sync')).toEqual(['pending', 'pending', 'running']);
    const { id } = (await client.history()).find(({ outcome }) => outcome === 'running');
    expect(
      await (await fetch(`${url}/api/runs/${encodeURIComponent(id)}/cancel`, { method: 'POST' })).json(),
    ).toEqual({ cancelled: 1 });
    await expect.poll(() => outcomes('sync')).toEqual(['interrupted, cancelled', 'pending', 'running']);
    expect(await json('cancel', 'sync')).toEqual({ cancelled: 2 });
    await expect
      .poll(() => outcomes('sync'))
      .toEqual(['interrupted, cancelled', 'interrupted, cancelled', 'skipped, cancelled']);
  });

  test('RetryAfter, NoRetry and after do as they say', async () => {
    const { set, client, notes } = await running(place);
    for (const job of ['later', 'never', 'backup']) await set(job, 'of it');
    await expect.poll(notes).toEqual(['upload of it']);
    // The usual wait would be over by now.
    await client.schedules.set({ id: 'pulse', job: 'backup', in: '2s', args: 'later' });
    await expect.poll(notes).toHaveLength(2);
    expect((await client.status()).waits).toEqual([{ job: 'later', for: 'retry', runs: 1 }]);
    expect(await client.history({ failed: true })).toMatchObject(
      expect.arrayContaining([
        expect.objectContaining({ attempt: 1, error: 'NoRetry: gone' }),
        expect.objectContaining({ attempt: 1, error: 'RetryAfter: try again in 60 min' }),
      ]),
    );
  });
});

test.skipIf(!INITDB || !REDIS)(
  'runs on a queue with no worker hold no place against the others',
  async () => {
    const { set, client, start, outcomes } = await running('a worker');
    await set('far', 1, 2, 3);
    await expect
      .poll(async () => (await client.status()).waits)
      .toEqual([{ job: 'far', for: 'worker', runs: 3 }]);
    expect(await client.trigger('backup')).toMatchObject({ outcome: 'succeeded' });
    start('work', 'clock.mjs', '--queue=far');
    await expect.poll(() => outcomes('far')).toEqual(Array(3).fill('succeeded'));
  },
);

test('a follower of stored schedules shows its runs, and a run that waits to retry says so', async () => {
  const { set, outcomes, json, url, start } = await running('the thread');
  await set('backup', 1, 2);
  await set('later', 1);
  await expect.poll(() => outcomes('upload')).toEqual(['succeeded', 'succeeded']);
  await expect.poll(() => outcomes('later')).toEqual(['failed']);
  expect((await json('status')).events).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ job: 'upload', last: expect.objectContaining({ outcome: 'succeeded' }) }),
      expect.objectContaining({ job: 'later', last: expect.objectContaining({ willRetry: true }) }),
    ]),
  );
  expect((await start('status', 'clock.mjs', '--job=later').ended).stdout).toContain('failed, will retry');
  expect(await (await fetch(`${url}/metrics`)).text()).toMatch(/last_success_timestamp_seconds\{.*"upload"/);
  const board = async (query) => (await (await fetch(`${url}/internal/board?${query}`)).json()).list;
  await expect.poll(async () => (await board('q=upload'))?.jobs).toMatchObject([{ job: 'upload' }]);
  await expect.poll(async () => (await board('job=upload'))?.rows[0].past).toHaveLength(2);
});

test('pause takes --all and --until', async () => {
  const site = siteOf(`every('1h', 'a', () => {});`);
  const paused = async () => (await site.json('status')).events[0].paused;
  expect(Date.parse((await site.json('pause', '--all', '--until=2h')).until)).toBeGreaterThan(
    Date.now() + 7_000_000,
  );
  expect(await paused()).toBe(true);
  expect((await site.start('status').ended).stdout).toMatch(/The pause of every job ends in (2 h|1\d\d min)/);
  expect((await site.start('pause', 'a', '2h').ended).stderr).toContain(
    '"a" is not a file, so there is an argument too many',
  );
  expect((await site.start('resume', 'clock.mjs', 'a').ended).stdout).toContain('clockwork resume --all');
  await site.json('resume', '--all');
  expect(await paused()).toBe(false);
  expect(await site.start('pause', 'clock.mjs', 'a', '--until=2020-01-01').ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('has passed'),
  });
});

test('check, next, trigger and the testing helpers know of limits and followers', async () => {
  const site = siteOf(`import { after } from 'clockwork';
job('mail', { rate: { max: 1, every: '1m', per: 'to' } }, () => {});
cron('0 1 * * *', 'backup', { tz: 'UTC', backoff: '30s' }, () => {});
after('backup', 'upload', () => note('upload'));`);
  const { stdout } = await site.start('check', 'clock.mjs').ended;
  expect(stdout).toMatch(
    /backup .*retries after 30 s[\s\S]*upload +After each success of backup[\s\S]*mail: 1 in any 60 s for each to/,
  );
  expect(stdout).toContain('backup: It has a backoff and no retries');
  expect(await site.json('next', '--count=2')).toMatchObject([{ job: 'backup' }, { job: 'upload' }]);
  await site.json('trigger', 'backup');
  expect(site.notes()).toEqual(['upload']);

  const file = join(site.dir, 'clock.mjs');
  const day = { from: '2030-01-01T00:00Z', to: '2030-01-02T00:00Z', job: 'upload' };
  const clock = await loadClock(file);
  for (const runs of [await clock.preview(day), await clock.run(day)])
    expect(runs.map(({ due }) => due.toUTC().hour)).toEqual([1]);
  const { client, pass } = await simulateClock(file, { from: '2030-01-01T12:00Z' });
  await client.schedules.set([1, 2].map((n) => ({ id: `m${n}`, job: 'mail', in: '1s', args: { to: 'a' } })));
  expect([(await pass('1m')).length, (await pass('1s')).length]).toEqual([1, 1]);
});
