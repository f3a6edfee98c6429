import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { clockwork, folder } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { served, settled } from '../support/web/served.js';

const SOURCE = `
  cron('0 0 1 1 *', 'yearly', (_, run) => run.log.info(JSON.stringify(run.args) + ' in ' + process.pid));
  job('a/b 100%', () => { throw new Error('no luck'); });`;
const FILES = { 'clock.js': SOURCE };
const CONTROL = { args: ['--http-control'] };

const isPaused = async (clock) => (await clock.json('/api/status')).events[0].paused;

/** The run that a reply names, once it has ended. */
async function ended(clock, reply) {
  expect([200, 202], reply.body).toContain(reply.status);
  const find = async () =>
    (await clock.json('/api/history')).find(({ id }) => id === JSON.parse(reply.body).id);
  await expect.poll(find).toMatchObject({ finished: expect.any(String) });
  return find();
}

test('without --http-control nothing can be changed', async () => {
  const clock = await served(folder(FILES));
  for (const action of ['trigger', 'pause', 'resume']) {
    const { status, body } = await clock.post(`/api/jobs/yearly/${action}`);
    expect([status, body]).toEqual([405, expect.stringContaining('--http-control')]);
  }
  expect([await isPaused(clock), await clock.json('/api/history')]).toEqual([false, []]);
});

test('an event of a job with the longest name can be run by its id', async () => {
  const clock = await served(folder({ 'clock.js': `every('1h', 'x'.repeat(200), () => {});` }), {
    args: ['--http-control'],
  });
  await expect.poll(() => clock.json('/api/history')).toMatchObject([{ outcome: 'succeeded' }]);
  const [{ id }] = await clock.json('/api/history');
  const reply = await clock.post(`/api/jobs/${id.split('@')[0]}/trigger`);
  expect(await ended(clock, reply)).toMatchObject({ outcome: 'succeeded' });
});

test.for(['SQLite', 'PostgreSQL'])(
  'a standby on %s has the leader run a job, pauses and resumes it, and logs who asked',
  async (kind, { skip }) => {
    skip(kind === 'PostgreSQL' && !INITDB);
    const server = kind === 'PostgreSQL' ? await startPostgres() : undefined;
    onTestFinished(() => server?.remove());
    const dir = folder({
      'clock.js': `configure(${JSON.stringify({ store: await server?.database() })});${SOURCE}`,
    });
    const leader = await served(dir);
    const standby = await served(dir, { args: ['--standby'], env: { CLOCKWORK_HTTP_CONTROL: 'Yes' } });
    const reply = await standby.post('/api/jobs/yearly/trigger', { body: '{"args":{"id":7}}' });
    expect(await ended(leader, reply)).toMatchObject({
      outcome: 'succeeded',
      output: expect.stringContaining(`{"id":7} in ${leader.pid}`),
    });
    const failed = await standby.post(`/api/jobs/${encodeURIComponent('a/b 100%')}/trigger`);
    expect(await ended(leader, failed)).toMatchObject({ outcome: 'failed' });
    for (const [action, paused] of [
      ['pause', true],
      ['resume', false],
    ]) {
      const options = { auth: 'ops:', headers: { 'x-forwarded-for': '192.0.2.7' } };
      const { status, body } = await standby.post(`/api/jobs/yearly/${action}`, options);
      expect([status, JSON.parse(body)]).toEqual([200, { job: 'yearly', paused }]);
      await expect.poll(() => isPaused(leader)).toBe(paused);
      await standby.sees(`Asked over HTTP to ${action} yearly, from 127.0.0.1 for "192.0.2.7" as "ops"`);
    }
  },
);

test('a standby has a failed run retried, and answers before a long one has ended', async () => {
  const dir = folder({
    'clock.js': `every('1 day', 'fickle', shell('test -e mended && until test -e go; do sleep 0.1; done'));`,
  });
  const leader = await served(dir);
  await settled(leader, 1);
  const standby = await served(dir, { args: ['--standby', '--http-control'] });
  const failing = async () => (await standby.json('/internal/board')).list.counts.failing;
  await expect.poll(failing).toBe(1);
  const [{ id, due }] = await leader.json('/api/history');
  const retry = (run) => standby.post(`/api/runs/${encodeURIComponent(run)}/retry`);
  writeFileSync(join(dir, 'mended'), '');
  const reply = await retry(id);
  expect([reply.status, JSON.parse(reply.body)]).toMatchObject([202, { id, due, finished: null }]);
  writeFileSync(join(dir, 'go'), '');
  expect(await ended(leader, reply)).toMatchObject({ outcome: 'succeeded' });
  await expect.poll(failing).toBe(0);
  expect((await retry(id)).status).toBe(200);
  expect(await leader.json('/api/history')).toHaveLength(2);
  expect(await retry('no\nrun')).toMatchObject({
    status: 404,
    body: expect.stringContaining('not the id of a run'),
  });
  await standby.sees('Asked over HTTP to retry no\\nrun, from');
  // A retry is not late, however long ago it was due.
  expect(await leader.metrics()).toMatchObject({ run_lateness_seconds_count: 1 });
});

test('a bad request is told what is wrong, and changes nothing', async () => {
  const clock = await served(
    folder({ 'clock.js': `configure({ httpControl: true, store: 'memory' });${SOURCE}` }),
  );
  for (const [path, options, status, message] of [
    ['yearly/pause', { method: 'GET' }, 405, 'Use POST'],
    ['yeraly/pause', {}, 404, 'Did you mean "yearly"?'],
    ['yeraly/trigger', {}, 404, 'no action for "yeraly"'],
    ['yearly/delete', {}, 404, 'There is no'],
    ['100%/pause', {}, 400, '"%25"'],
    ['yearly%0A1/trigger', {}, 400, 'control character'],
    ['yearly/trigger?args=1', {}, 400, 'takes no query'],
    ['yearly/trigger', { body: 'args=1' }, 400, 'not JSON'],
    ['yearly/trigger', { body: '{"arg":1}' }, 400, 'Did you mean "args"?'],
    ['yearly/pause', { body: '{"args":1}' }, 400, 'args'],
    ['yearly/trigger', { body: ' '.repeat(1_100_000) }, 400, 'over 1 MB'],
  ]) {
    expect(await clock.post(`/api/jobs/${path}`, options), path).toMatchObject({
      status,
      body: expect.stringContaining(message),
    });
  }
  expect([await isPaused(clock), await clock.json('/api/history')]).toEqual([false, []]);
});

test('requests from other sites are refused', async () => {
  const clock = await served(folder(FILES), CONTROL);
  for (const headers of [
    { origin: 'https://example.test' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site', origin: clock.url },
    { host: 'example.test', origin: 'http://example.test' },
  ]) {
    expect((await clock.post('/api/jobs/yearly/pause', { headers })).status, JSON.stringify(headers)).toBe(
      403,
    );
  }
  expect(await isPaused(clock)).toBe(false);
  for (const headers of [
    { origin: clock.url },
    { 'sec-fetch-site': 'same-origin', origin: 'https://proxy.test' },
    { 'x-forwarded-host': 'proxy.test', origin: 'http://proxy.test' },
  ]) {
    expect((await clock.post('/api/jobs/yearly/pause', { headers })).status, JSON.stringify(headers)).toBe(
      200,
    );
  }
});

test.each([
  [['--http', '0.0.0.0:0'], 'Set CLOCKWORK_HTTP_PASSWORD'],
  [[], 'Give --http a port too'],
])('--http-control with %j is refused before anything runs', async (args, advice) => {
  const dir = folder({ 'clock.js': `every('1 day', 'daily', () => {});` });
  const { status, output } = await clockwork(dir, ['clock.js', '--http-control', ...args]).ended;
  expect([status, output]).toEqual([2, expect.stringContaining(advice)]);
  expect(output).not.toContain('Triggering');
});

test('off loopback it needs the password, and wrong ones are slowed and logged', async () => {
  const env = { CLOCKWORK_HTTP_PASSWORD: 'sesame' };
  const clock = await served(folder(FILES), { ...CONTROL, http: '0.0.0.0:0', env });
  const pause = async (auth) => (await clock.post('/api/jobs/yearly/pause', { auth })).status;
  const wrong = [undefined, 'me:guess1', 'me:guess2', 'me:guess3', 'me:guess4'];
  expect(await Promise.all(wrong.map(pause))).toEqual(wrong.map(() => 401));
  await clock.sees('Wrong passwords keep coming from 127.0.0.1');
  expect(clock.output).not.toContain('Asked over HTTP');
  expect(await pause('me:sesame')).toBe(200);
  expect(clock.output).not.toMatch(/sesame|guess\d/);
});

test("a secret in a crontab's command is not served, and the job can be steered", async () => {
  const dir = folder({ crontab: '* * * * * * * PGPASSWORD=hunter2 sh -c "printenv PGPASSWORD; exit 1"\n' });
  const clock = await served(dir, { ...CONTROL, command: ['crontab'] });
  await expect.poll(async () => (await clock.json('/internal/board')).list.counts.failing).toBe(1);
  const [{ id }] = (await clock.json('/internal/board')).list.rows;
  const oldest = (await clock.json('/api/history')).at(-1);
  const board = await clock.get(`/internal/board?${new URLSearchParams({ event: id, run: oldest.id })}`);
  const [{ job, detail }] = JSON.parse(board.body).list.rows;
  expect([job, detail.run.id]).toEqual([expect.stringContaining('PGPASSWORD=***'), oldest.id]);
  const replies = [
    board,
    await clock.get('/internal/day'),
    await clock.post(`/api/jobs/${encodeURIComponent(job)}/pause`),
    await clock.post(`/api/jobs/${encodeURIComponent(detail.trigger)}/trigger`),
  ];
  for (const { status, body } of replies) {
    expect([status < 300, body]).toEqual([true, expect.stringContaining('PGPASSWORD=***')]);
    expect(body).not.toContain('hunter2');
  }
  await expect.poll(() => isPaused(clock)).toBe(true);
  expect(clock.output).not.toContain('hunter2');
});
