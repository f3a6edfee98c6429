// A store is upgraded only once no process of an older release is alive.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../../src/index.js';
import { HOST, identify, SPACE } from '../../../src/util/process.js';
import { notes } from '../../support/clock-files.js';
import { BIN, launch, NODE, ROOT } from '../../support/process.js';
import { contentsOf, KINDS, releasedStores } from '../../support/released-stores.js';
import { REDIS, startRedis } from '../../support/servers/brokers.js';
import { INITDB, query } from '../../support/servers/postgres.js';
import { webReceiver } from '../../support/servers/receivers.js';
import { CHROMIUM, useBrowser } from '../../support/web/browser.js';
import { served } from '../../support/web/served.js';

const stores = releasedStores();
const WAITING =
  /Waiting to upgrade the store: an older release of clockwork is using it, as pid \d+ on web-1/;

async function execute(store, sql) {
  if (store.startsWith('postgres:')) return query(store, `SET search_path = clockwork; ${sql}`);
  const db = new Sqlite(store);
  db.exec(sql);
  db.close();
}

/** A store of this format, whose clock or worker shows the signs of life that its release gave, until `end`. */
async function inUse(format, kind, role = 'clock') {
  const site = await stores.restore(`store-v${format}`, kind);
  const { store } = site;
  if (kind === 'postgres') {
    const ofProcess = `UPDATE processes SET expires = $time WHERE record LIKE '{"role":"${role}"%'`;
    const sql = [role === 'clock' && 'UPDATE clocks SET expires = $time', format > 1 && ofProcess];
    const expire = (time) => execute(store, sql.filter(Boolean).join(';').replaceAll('$time', time));
    await expire(9e15);
    return { ...site, end: () => expire(0) };
  }
  const worker = /^clock,(\w+),\{"role":"worker"/m.exec(contentsOf(store))?.[1];
  const path = `${store}-${role === 'clock' ? 'clock' : `process.${worker}`}.lock`;
  const hold = `(globalThis.lock = new (require('libsql'))(process.argv[1])).exec('BEGIN EXCLUSIVE'); console.log('held'); process.stdin.resume()`;
  const holder = launch(NODE, ['-e', hold, path], { cwd: ROOT });
  await holder.sees('held');
  return { ...site, end: holder.stop };
}

describe.each(KINDS)('on %s', (kind) => {
  test.each([
    [1, 'clock'],
    [2, 'worker'],
    [3, 'clock'],
  ])('a new clock waits for format %i’s %s, in good health, and then leads', async (format, role) => {
    const { dir, store, env, end } = await inUse(format, kind, role);
    const before = contentsOf(store);
    const args = ['--http-control', `--notify=${(await webReceiver()).origin}`];
    const stopped = await served(dir, { command: ['clock.mjs'], args, env });
    await stopped.sees(WAITING);
    const { status, output } = await stopped.stop();
    expect([status, output]).toEqual([
      0,
      expect.stringMatching(/Waiting.*\n(.*Serving.*\n)?.*Got SIGTERM.*\n.*Exiting\n$/),
    ]);

    const clock = await served(dir, { command: ['clock.mjs'], args, env });
    await clock.sees(WAITING);
    expect((await clock.get('/healthz')).body).toContain('waiting to upgrade');
    expect(await clock.metrics()).toMatchObject({ healthy: 1, leader: 0, store_errors_total: 0 });
    for (const reply of [
      clock.get('/api/status'),
      clock.get('/api/history'),
      clock.post('/api/jobs/paused/resume'),
    ])
      expect(await reply).toMatchObject({ status: 503, body: expect.stringContaining('waiting to upgrade') });
    expect([contentsOf(store), notes(dir)]).toEqual([before, []]);

    await end();
    await clock.sees(/Upgraded the store from format \d\n[\s\S]*Resumed the state[\s\S]*Finished /);
    expect((await clock.get('/healthz')).body).toContain('leading');
    expect((await clock.json('/api/status')).clock.pid).toBe(clock.pid);
    expect(clock.output.match(/Waiting to upgrade/g)).toHaveLength(1);
  });

  test('it tells a supervisor that it is ready, so that the old one is stopped', async () => {
    const { dir, env } = await inUse(3, kind);
    const stdio = ['ignore', 'pipe', 'pipe', 'ipc'];
    const clock = launch(NODE, [BIN, 'clock.mjs'], { cwd: dir, env, stdio });
    expect(await new Promise((resolve) => clock.child.on('message', resolve))).toBe('ready');
    await clock.sees(WAITING);
  });

  test.skipIf(!REDIS)('a new worker waits too, and then works', async () => {
    const redis = await startRedis();
    onTestFinished(redis.remove);
    const { dir, store, env, end, start } = await inUse(3, kind);
    const args = [`--workers=redis://127.0.0.1:${redis.port}`];
    symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
    const before = contentsOf(store);
    const worker = await served(dir, { command: ['work', 'clock.mjs'], args, env });
    await worker.sees(WAITING);
    expect(await worker.metrics()).toMatchObject({ healthy: 1, store_errors_total: 0 });
    expect(contentsOf(store)).toBe(before);
    await end();
    start('clock.mjs', ...args);
    await worker.sees('Finished latest');
  });

  test('a client and the commands are refused, with the step to take', async () => {
    const { store, run } = await inUse(3, kind);
    const before = contentsOf(store);
    const refusal =
      /must be upgraded, and an older release .* pid \d+ on web-1\. Upgrade the clock and its workers first/;
    await expect(connect(store)).rejects.toThrow(refusal);
    for (const args of [['status'], ['once', 'clock.mjs'], ['trigger', 'report'], ['pause', 'all']])
      expect(await run(...args), args[0]).toMatchObject({
        status: 2,
        stderr: expect.stringMatching(refusal),
      });
    expect(await run('migrate')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('Stop that first'),
    });
    expect((await run('migrate', '--check')).status).toBe(1);
    expect(contentsOf(store)).toBe(before);
  });

  test('"stop" ends an older clock', async () => {
    const site = await inUse(3, kind);
    const old = launch('sleep', ['60']);
    const holder = JSON.stringify({ host: HOST, pid: old.pid, process: identify(old.pid) });
    await execute(site.store, `UPDATE clocks SET holder = '${holder}'`);
    expect((await site.run('stop', 'clock.mjs')).stdout).toContain(`pid ${old.pid}`);
    expect((await old.ended).signal).toBe('SIGTERM');
  });

  test('a clock inside a program waits as well', async () => {
    const { dir, env, end } = await inUse(3, kind);
    const program = `import { Clock } from '${join(ROOT, 'dist/index.js')}';
      const clock = new Clock({ store: process.env.CLOCKWORK_STORE });
      clock.job('report', () => {});
      clock.every('1h', 'latest', () => {});
      await clock.run();`;
    writeFileSync(join(dir, 'program.mjs'), program);
    const clock = launch(NODE, ['program.mjs'], { cwd: dir, env });
    await clock.sees(WAITING);
    await end();
    await clock.sees('Finished report');
  });
});

test.skipIf(!INITDB)(
  'nobody waits for the lease of an older process that is known to have died',
  async () => {
    const { store, ...site } = await inUse(3, 'postgres');
    const ended = launch('true', []);
    await ended.ended;
    const record = JSON.stringify({ role: 'clock', host: HOST, pid: ended.pid, space: SPACE });
    await execute(store, `UPDATE processes SET record = '${record}'`);
    expect((await site.run('migrate')).stdout).toContain('Upgraded');
  },
);

describe.skipIf(!CHROMIUM)('in a browser', () => {
  const visit = useBrowser();

  test('the page says that the clock is waiting, and then shows its jobs', async () => {
    const { dir, env, end } = await inUse(3, 'sqlite');
    const clock = await served(dir, { command: ['clock.mjs'], env });
    const { texts } = await visit(clock.url);
    await texts('body').toEqual([expect.stringContaining('Waiting to upgrade the store')]);
    await end();
    await texts('body').toEqual([expect.stringContaining('nightly')]);
  });
});
