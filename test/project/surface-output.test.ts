// What other programs read: JSON, log lines, alerts, HTTP and metrics. This build does what the last release did.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/process.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { webReceiver } from '../support/servers/receivers.js';
import { expectKept, fieldsOf, project } from '../support/surface.js';

/** Uses a build in `dir`, and gathers in `found` the shape of all that it answers. */
function observer({ clockwork }, dir, env = {}) {
  const found = [];
  const note = (value, path) => found.push(...fieldsOf(value, path));
  const start = (...args) => clockwork(dir, args, { env });

  async function ask(command, ...rest) {
    const { status, stdout, stderr } = await start(...command.split(' '), 'clock.mjs', ...rest, '--json')
      .ended;
    expect(stdout, stderr).not.toBe('');
    found.push(`${[command, ...rest].join(' ').replace(/~.*/, '')} exits with ${status}`);
    note(JSON.parse(stdout), command);
    return JSON.parse(stdout);
  }

  async function serve(...args) {
    const clock = start(...args, '--http=0', '--log-format=json');
    await clock.sees(/Serving on http/);
    const [, url] = /Serving on (http:[^" ]*?)\/?[" ]/.exec(clock.output);
    return {
      sees: clock.sees,
      /** Waits for an answer, and notes none of those before it. */
      shows: (path, shape) => expect.poll(async () => (await fetch(url + path)).json()).toMatchObject(shape),
      async request(path, options = {}) {
        const response = await fetch(url + path, options);
        const [text, type] = [await response.text(), response.headers.get('content-type')];
        const route = `${options.method ?? 'GET'} ${path.replace(/~[^/]*/, '')}`;
        found.push(`${route} ${response.status} ${type}`);
        if (type.includes('json')) note(JSON.parse(text), route);
        if (path === '/metrics') found.push(...seriesOf(text));
      },
      async stop() {
        const { stdout } = await clock.stop();
        for (const line of stdout.trim().split('\n').map(JSON.parse)) {
          note(line, 'log');
          if (line.runId) note(line, `log of ${line.msg.split(' ')[0]} at ${line.level}`);
        }
      },
    };
  }
  return { found, note, ask, serve, start };
}

/** The type of each metric, and the names of its labels. Buckets and outcomes are named in queries, so they count. */
function seriesOf(text) {
  const samples = Array.from(text.matchAll(/^(\w+)\{(.*)\}/gm), ([, name, labels]) => {
    const kept = labels.match(/\b(le|outcome)="[^"]*"|\w+(?==")/g);
    return `${name} ${kept.sort()}`;
  });
  return [...text.match(/^# TYPE .*/gm), ...samples];
}

const over = (count) => Array(count).fill({ finished: expect.any(String) });

test('the reports, log, routes and metrics of a clock', async () => {
  const file = `job('report', () => {});
    every('1 day', 'fine', { tz: 'UTC' }, (_, run) => run.log.info({ rows: 1 }, 'Counted'));
    every('1 day', 'broken', () => { throw new Error('no'); });
    cron('0 0 1 1 *', 'later', () => {});`;
  await expectKept('reports', async (build) => {
    const { found, ask, serve } = observer(build, folder({ 'clock.mjs': file }));
    await ask('schedule add', 'report', '--every=1d', '--id=one', '--args={"n":1}');
    const clock = await serve('clock.mjs');
    await clock.shows('/api/history', over(3));
    await ask('trigger', 'fine');
    await ask('pause', 'later');
    for (const command of ['check', 'next', 'status', 'history', 'schedule list']) await ask(command);
    for (const path of ['/', '/healthz', '/metrics', '/api/status', '/api/history', '/nowhere'])
      await clock.request(path);
    for (const query of ['job=fine', 'schedule=one', 'failed', 'since=2d', 'limit=1', 'limit=0'])
      await clock.request(`/api/history?${query}`);
    await ask('schedule get', 'one');
    await ask('cancel', 'fine');
    await ask('pause', 'later', '--until=2h');
    await ask('resume', 'later');
    await ask('schedule remove', 'one');
    await clock.stop();
    return found;
  });
});

test('plans, backfills, retries and the control routes', async () => {
  const file = (events) => `configure({ tz: 'UTC' });
    job('report', () => {});
    every('1 day', 'broken', () => { throw new Error('no'); });
    cron('0 2 * * *', 'nightly', (_, run) => { if (run.due.day === 2) throw new Error('no'); });
    handler(() => {});
    ${events}`;
  const before = `every('1 day', 'edited'); every('2 days', 'old'); every('3 days', 'seems'); cron('0 0 1 1 *', 'gone');`;
  const after = `every('5 days', 'edited'); every('2 days', 'new', { formerly: 'old' }); every('3 days', 'seemed');
    cron('0 0 30 * *', 'added');`;
  await expectKept('controls', async (build) => {
    const dir = folder({ 'clock.mjs': file(before) });
    const { found, ask, serve } = observer(build, dir);
    const calendar = ['--on=Mon-Fri', '--except=2099-12-25', '--shift=next', '--limit=3'];
    const range = ['--start-at=2099-01-01', '--end-at=2099-12-31'];
    await ask('schedule add', 'report', '--id=a', '--cron=0 9 * * *', '--tz=UTC', ...calendar, ...range);
    await ask('schedule add', 'report', '--id=b', '--in=14 days');
    const clock = await serve('clock.mjs', '--http-control');
    await clock.shows('/api/history?job=broken', over(1));

    const days = ['nightly', '--from=2020-06-01', '--until=2020-06-03'];
    await ask('backfill', ...days, '--dry-run');
    const { failures } = await ask('backfill', ...days);
    await ask('retry', failures[0]);
    await ask('retry', '--failed', '--job=nightly');
    await ask('trigger', 'broken', '--args={"n":1}');
    const post = (path, body) => clock.request(`/api/${path}`, { method: 'POST', body });
    await post('jobs/report/trigger', '{"args":{"n":1}}');
    await post(`runs/${encodeURIComponent(failures[0])}/retry`);
    await post(`runs/${encodeURIComponent(failures[0])}/cancel`);
    for (const path of ['a/trigger', 'nightly/pause', 'nightly/resume', 'unknown/pause'])
      await post(`jobs/${path}`);
    await post('jobs/nightly/trigger', 'not JSON');
    await clock.request('/api/jobs/nightly/pause');
    await clock.stop();

    writeFileSync(join(dir, 'clock.mjs'), file(after));
    for (const { job, change } of await ask('plan')) found.push(`plan: ${job} is ${change}`);
    return found;
  });
});

test('alerts, by webhook and by hook', async () => {
  const file = `on('alert', (alert) => console.log('hook', JSON.stringify(alert)));
    job('single', (_, run) => { run.log.info('Trying'); if (!run.args) throw new Error('no'); });
    if (process.env.MANY) for (let n = 0; n < 6; n++) every('1 day', 'many' + n, () => { throw new Error('no'); });`;
  await expectKept('alerts', async (build) => {
    const receiver = await webReceiver();
    const env = { CLOCKWORK_NOTIFY: receiver.origin };
    const { found, note, ask, start } = observer(build, folder({ 'clock.mjs': file }), env);
    await ask('notify');
    const ended = [await start('trigger', 'clock.mjs', 'single').ended];
    ended.push(await start('trigger', 'clock.mjs', 'single', '--args={"n":1}').ended);
    env.MANY = '1';
    ended.push(await start('once', 'clock.mjs').ended);
    for (const { method, headers, body } of receiver.requests) {
      const alert = JSON.parse(body);
      note(alert, `${method} ${headers['content-type']} ${alert.kind}`);
      expect(headers['idempotency-key']).toBe(alert.id);
    }
    for (const { output } of ended)
      for (const [, json] of output.matchAll(/^hook (.*)/gm))
        note(JSON.parse(json), `hook ${JSON.parse(json).kind}`);
    return found;
  });
});

test.skipIf(!REDIS)('the reports, log and metrics of workers', async ({ onTestFinished }) => {
  const file = `every('1 day', 'near', () => {}); every('1 day', 'far', { queue: 'far' }, () => {});`;
  await expectKept('workers', async (build) => {
    const redis = await startRedis();
    onTestFinished(redis.remove);
    const env = { CLOCKWORK_WORKERS: `redis://127.0.0.1:${redis.port}` };
    const { found, ask, serve } = observer(build, project({}, { 'clock.mjs': file }), env);
    const clock = await serve('clock.mjs');
    const worker = await serve('work', 'clock.mjs');
    await clock.shows('/api/history?job=near', over(1));
    await clock.shows('/api/status', { waiting: 1, processes: [{ role: 'leader' }, { role: 'worker' }] });
    await ask('status');
    for (const path of ['/healthz', '/metrics', '/api/status']) await worker.request(path);
    await clock.request('/metrics');
    await Promise.all([worker.stop(), clock.stop()]);
    return found;
  });
});
