import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../dist/index.js';
import { needs } from '../support/machine.js';
import { clockwork, folder, ROOT } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { served, settled } from '../support/web/served.js';

const PROMTOOL = needs('promtool', 'prometheus');
const RULES = join(ROOT, 'examples/alerts.yml');

const FILES = {
  'clock.js': `
    handler(() => {});
    every('1 day', 'fine');
    every('1 day', 'fickle', { retries: 1 }, shell('test ! -e broken'));
    every('1 day', 'endless "one" \\\\', (_, run) => new Promise((end) => run.signal.addEventListener('abort', end)));
    configure({ grace: '0s' });`,
};

const of = (name, job, outcome) => `${name}{job_name="${job}"${outcome ? `,outcome="${outcome}"` : ''}}`;

async function clientOf(dir) {
  const client = await connect(join(dir, '.clockwork/clock.db'));
  onTestFinished(() => client.close());
  return client;
}

test('counts runs once however many attempts they take, and times each attempt', async () => {
  const clock = await served(folder({ ...FILES, broken: '' }));
  await expect.poll(clock.metrics).toMatchObject({
    healthy: 1,
    leader: 1,
    running: 1,
    store_errors_total: 0,
    run_lateness_seconds_count: 2,
    [of('runs_total', 'fine', 'succeeded')]: 1,
    [of('runs_total', 'fine', 'failed')]: 0,
    [of('runs_total', 'fickle', 'failed')]: 1,
    [of('attempt_duration_seconds_count', 'fickle')]: 2,
    [of('failing_events', 'fine')]: 0,
    [of('failing_events', 'fickle')]: 1,
  });
  // The counters move when an attempt ends, and this gauge only once the outcome is in the store.
  await expect
    .poll(async () => Object.keys(await clock.metrics()).filter((name) => name.startsWith('unfinished')))
    .toEqual([of('unfinished_due_timestamp_seconds', 'endless \\"one\\" \\\\')]);
  const metrics = await clock.metrics();
  const [{ last, next }] = (await clock.json('/api/status')).events;
  expect(metrics[of('last_success_timestamp_seconds', 'fine')]).toBe(Date.parse(last.finished) / 1000);
  expect(metrics[of('next_due_timestamp_seconds', 'fine')]).toBe(Date.parse(next) / 1000);
});

test('a standby gives no gauges of jobs, and has their past once it takes over', async () => {
  const dir = folder({ 'clock.js': `every('1 day', 'fickle', shell('test ! -e broken'));` });
  const leader = await served(dir);
  await settled(leader, 1);
  const standby = await served(dir, { args: ['--standby'] });
  expect((await standby.json('/internal/board')).list.counts.failing).toBe(0);
  writeFileSync(join(dir, 'broken'), '');
  const client = await clientOf(dir);
  // More than the first look back takes in.
  for (let count = 0; count < 5; count++) await client.trigger('fickle');
  const [success] = (await client.history()).filter(({ outcome }) => outcome === 'succeeded');
  const waiting = await standby.metrics();
  expect(waiting).toMatchObject({ healthy: 1, leader: 0 });
  expect(Object.keys(waiting).filter((name) => /timestamp|_events/.test(name))).toEqual([]);
  await leader.stop('SIGKILL');
  await expect.poll(standby.metrics).toMatchObject({
    leader: 1,
    [of('failing_events', 'fickle')]: 1,
    [of('last_success_timestamp_seconds', 'fickle')]: Date.parse(success.finished) / 1000,
  });
});

test('a job stays failing through a restart and skipped runs, until it succeeds', async () => {
  const dir = folder({
    'clock.js': `
      on('beforeRun', () => !process.env.VETO);
      every('1 day', 'fickle', shell('test -e mended'));`,
  });
  const first = await served(dir);
  await settled(first, 1);
  await first.stop();
  const client = await clientOf(dir);
  const second = await served(dir, { env: { VETO: 'yes' } });
  expect((await client.trigger('fickle')).outcome).toBe('skipped');
  expect(await second.metrics()).toMatchObject({ [of('failing_events', 'fickle')]: 1 });
  await second.stop();
  const third = await served(dir);
  expect(await third.metrics()).toMatchObject({ [of('failing_events', 'fickle')]: 1 });
  writeFileSync(join(dir, 'mended'), '');
  await client.trigger('fickle');
  await expect.poll(third.metrics).toMatchObject({ [of('failing_events', 'fickle')]: 0 });
});

test('a paused job has no due time, and stored schedules bring no label values', async () => {
  const dir = folder(FILES);
  const clock = await served(dir);
  await clockwork(dir, ['pause', 'clock.js', 'fickle']).ended;
  const jobs = ['fine', 'tenant.1', 'tenant.2'];
  await (await clientOf(dir)).schedules.set(
    jobs.map((job) => ({ id: `tenant:${job}`, job, every: '1 day' })),
  );
  await expect.poll(clock.metrics).toMatchObject({
    [of('runs_total', 'fine', 'succeeded')]: 2,
    [of('runs_total', '(stored)', 'succeeded')]: 2,
    [of('paused_events', 'fickle')]: 1,
  });
  const names = Object.keys(await clock.metrics());
  expect(names.join()).not.toContain('tenant');
  expect(names).not.toContain(of('next_due_timestamp_seconds', 'fickle'));
});

test('only the first hundred jobs get a histogram of their own', async () => {
  const source = `for (let n = 0; n < 300; n++) every('1 day', 'job.' + n, () => {});`;
  const clock = await served(folder({ 'clock.js': source }));
  await expect.poll(clock.metrics).toMatchObject({
    [of('attempt_duration_seconds_count', '(other)')]: 200,
    [of('runs_total', 'job.299', 'succeeded')]: 1,
  });
});

test.skipIf(!INITDB)(
  'with its store away the clock is unhealthy, still gives metrics, and recovers',
  async () => {
    const postgres = await startPostgres();
    onTestFinished(postgres.remove);
    const clock = await served(folder(FILES), {
      args: ['--store', await postgres.database(), '--name', 'clock'],
    });
    await settled(clock, 2);
    await postgres.stop();
    await expect
      .poll(() => clock.get('/healthz'))
      .toMatchObject({ status: 503, body: 'the store is out of reach\n' });
    await expect.poll(clock.metrics).toMatchObject({ healthy: 0, leader: 0 });
    expect((await clock.metrics()).store_errors_total).toBeGreaterThan(0);
    expect(await clock.get('/api/history')).toMatchObject({
      status: 503,
      body: expect.stringMatching(/^Cannot read the store/),
    });
    expect((await clock.json('/internal/board')).clock.problem).toMatch(/^the store is out of reach: ./);
    await postgres.start();
    await expect
      .poll(clock.metrics)
      .toMatchObject({ healthy: 1, leader: 1, [of('failing_events', 'fine')]: 0 });
  },
);

test.skipIf(!PROMTOOL)('promtool accepts the metrics, which have all that the rules name', async () => {
  const clock = await served(folder(FILES));
  await expect.poll(clock.metrics).toMatchObject({ run_lateness_seconds_count: 2 });
  const { body } = await clock.get('/metrics');
  expect(spawnSync(PROMTOOL, ['check', 'metrics'], { input: body, encoding: 'utf8' })).toMatchObject({
    status: 0,
    stderr: '',
  });
  for (const name of readFileSync(RULES, 'utf8').match(/clockwork_\w+/g))
    expect(body).toContain(`\n${name}{`);
});

test.skipIf(!PROMTOOL)('the alert rules pass their tests', () => {
  const tests = RULES.replace(/yml$/, 'test.yml');
  const { status, stdout, stderr } = spawnSync(PROMTOOL, ['test', 'rules', tests], { encoding: 'utf8' });
  expect(status, stdout + stderr).toBe(0);
});
