import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectAccountedFor, isRunning } from '../support/clock-files.js';
import { freePort } from '../support/machine.js';
import { clockwork } from '../support/process.js';
import { startProxy } from '../support/servers/fault-proxy.js';
import { INITDB, query, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';

const FAST = `every('1s', 'fast', { catchUp: 'all' }, (job, run) => note(run.id));`;
const LONG = `every('1s', 'long', async (job, run) => { note('long ' + process.pid); await gate(run); });`;

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = INITDB && (await startPostgres());
});
afterAll(() => server?.remove());

const onPostgres = async (body) => siteOf(body, { CLOCKWORK_STORE: await server.database() });

describe.each([['SQLite', async (body) => siteOf(body)], ...(INITDB ? [['PostgreSQL', onPostgres]] : [])])(
  'on %s',
  (_, open) => {
    test('a leader that is told to stop gives up the schedule at once, and finishes its own run', async () => {
      const site = await open(`${FAST} ${LONG}`);
      const old = site.start('clock.mjs');
      await old.sees('Triggering long');
      const next = await site.standby();
      old.child.kill('SIGTERM');
      await next.sees(/Finished fast[\s\S]*Finished fast/);
      await next.sees(/Skipped long.*still going/);
      expect((await site.json('status')).processes).toMatchObject([
        { role: 'leader', pid: next.pid },
        { role: 'draining', pid: old.pid, running: 1 },
      ]);
      expect(site.notes('long')).toEqual([`long ${old.pid}`]);
      site.open();
      expect((await old.ended).status).toBe(0);
      await next.sees('Finished long');
      await next.stop();
      expect((await site.history('long')).at(-1)).toMatchObject({ outcome: 'succeeded', attempt: 1 });
      const fast = await site.history('fast');
      expectAccountedFor(site.notes('fast'), fast);
      expect(fast.filter(({ outcome }) => !/succeeded|pending/.test(outcome))).toEqual([]);
    });

    test('the next leader retries what fails in a drain, and keeps to the limit on concurrency', async () => {
      const site = await open(`configure({ concurrency: 1 });
      every('1h', 'first', { retries: 1 }, async (job, run) => {
        note(job + ' ' + process.pid);
        await gate(run);
        if (run.attempt === 1) throw new Error('no');
      });
      every('1h', 'second', (job) => note(job + ' ' + process.pid));`);
      const old = site.start('clock.mjs');
      await old.sees('Triggering first');
      const next = await site.standby();
      old.child.kill('SIGTERM');
      await next.sees('Taking over');
      await site.shows('second', { outcome: 'pending' });
      site.open();
      await next.sees('Finished first');
      expect(site.notes()).toEqual([`first ${old.pid}`, `second ${next.pid}`, `first ${next.pid}`]);
    });

    test('a draining process that is killed has its run interrupted, and one that is replaced aborts it', async () => {
      const action = `async (job, run) => { note(job); await gate(run); }`;
      const site = await open(`every('1h', 'a', ${action}); every('1h', 'b', ${action});`);
      const old = site.start('clock.mjs');
      await old.sees('Triggering b');
      site.deploy(`every('1h', 'a', () => {}); every('1h', 'b', { overlap: 'replace' }, () => {});`);
      const next = await site.standby();
      old.child.kill('SIGTERM');
      await next.sees('Taking over');
      expect(await site.json('trigger', 'b')).toMatchObject({ outcome: 'succeeded' });
      await site.shows(
        'b',
        { outcome: 'succeeded' },
        { outcome: 'interrupted', error: expect.stringContaining('replaced') },
      );
      await site.shows('a', { outcome: 'running' });
      await old.stop('SIGKILL');
      await site.shows('a', { outcome: 'interrupted' });
    });

    test('a stored schedule whose job only the standby has waits, and runs after the handover', async () => {
      const site = await open(`job('old', () => {});`);
      const leader = site.start('clock.mjs');
      await leader.sees('Nothing is scheduled');
      site.deploy(`job('new', () => note('ran'));`);
      await site.standby();
      await site.start('schedule', 'add', 'clock.mjs', 'new', '--every=1d').ended;
      await leader.sees('Runs of new are waiting for a clock whose file has that job');
      await site.shows('new', { outcome: 'pending', attempt: 0 });
      await leader.stop();
      await site.shows('new', { outcome: 'succeeded', attempt: 1 });
      expect(site.notes()).toEqual(['ran']);
    });
  },
);

test('restart on SQLite leaves no gap under a long run, and takes over the port when that has ended', async () => {
  const site = siteOf(`${FAST} ${LONG}`);
  const port = await freePort();
  const pidIn = (text) => {
    const pid = Number(/as pid (\d+)/.exec(text)[1]);
    onTestFinished(() => void (isRunning(pid) && process.kill(pid, 'SIGKILL')));
    return pid;
  };
  const old = pidIn((await site.start('start', 'clock.mjs', `--http=${port}`).ended).stdout);
  await expect.poll(() => site.notes('long')).toHaveLength(1);
  const restart = site.start('restart', 'clock.mjs');
  await restart.sees('Started');
  pidIn(restart.stdout);
  await expect
    .poll(() => readFileSync(join(site.dir, '.clockwork/clock.log'), 'utf8'))
    .toMatch(/Taking over[\s\S]*Finished fast/);
  expect([isRunning(old), site.notes('long').length]).toEqual([true, 1]);
  site.open();
  expect((await restart.ended).status).toBe(0);
  await expect
    .poll(async () => (await fetch(`http://127.0.0.1:${port}/healthz`)).text())
    .toBe('ok: leading\n');
  expect((await site.start('stop', 'clock.mjs').ended).status).toBe(0);
});

describe.skipIf(!INITDB)('on PostgreSQL', () => {
  const hasBackend = (site) =>
    expect
      .poll(() => query(site.env.CLOCKWORK_STORE, 'SELECT FROM clockwork.processes WHERE backend IS NULL'))
      .toEqual([]);

  test('a crash is noticed by the end of the connection, long before the lease runs out', async () => {
    const site = await onPostgres(`configure({ lease: '10m' }); ${FAST} ${LONG}`);
    const leader = site.start('clock.mjs');
    await leader.sees('Triggering long');
    const standby = await site.standby();
    await hasBackend(site);
    await leader.stop('SIGKILL');
    await standby.sees(/Interrupted long[\s\S]*Triggering long/);
  });

  test('a process whose connections are dropped keeps its run', async () => {
    const site = await onPostgres(`configure({ lease: '10m' }); ${FAST} ${LONG}`);
    const proxy = await startProxy(server.port);
    const env = { CLOCKWORK_STORE: site.env.CLOCKWORK_STORE.replace(`:${server.port}`, `:${proxy.port}`) };
    const leader = clockwork(site.dir, ['clock.mjs'], { env });
    await leader.sees('Triggering long');
    const standby = await site.standby();
    await hasBackend(site);
    proxy.down();
    await standby.sees(/Skipped long/);
    site.open();
    await leader.sees('Finished long');
    await proxy.up();
    await standby.sees('Finished long');
    expect((await site.history('long')).at(-1)).toMatchObject({ outcome: 'succeeded', attempt: 1 });
  });

  test('a process that is cut off for longer than its lease aborts its run', async () => {
    const site = await onPostgres(`configure({ lease: '2s' }); ${LONG}`);
    const proxy = await startProxy(server.port);
    const env = { CLOCKWORK_STORE: site.env.CLOCKWORK_STORE.replace(`:${server.port}`, `:${proxy.port}`) };
    const leader = clockwork(site.dir, ['clock.mjs'], { env });
    await leader.sees('Triggering long');
    const standby = await site.standby();
    proxy.blackHole();
    await leader.sees(/Aborting 1 run[\s\S]*Interrupted long/);
    await standby.sees(/Interrupted long[\s\S]*Triggering long/);
  });

  test('a function that blocks for longer than the lease runs once, and succeeds', async () => {
    const site = await onPostgres(`import { execSync } from 'node:child_process';
      configure({ lease: '2s' }); ${FAST}
      job('heavy', { retries: 2, timeout: '1s' }, () => {
        note('heavy');
        execSync('until [ -e open ]; do sleep 0.05; done');
      });`);
    const leader = site.start('clock.mjs');
    await leader.sees('Finished fast');
    const standby = await site.standby();
    await hasBackend(site);
    const trigger = site.json('trigger', 'heavy');
    await standby.sees('Taking over');
    expect(
      JSON.parse((await site.start('trigger', 'clock.mjs', 'heavy', '--json').ended).stdout).outcome,
    ).toBe('skipped');
    site.open();
    expect(await trigger).toMatchObject({ outcome: 'succeeded', attempt: 1 });
    await leader.sees(/heavy blocked the thread for .*overran its timeout of 1 s.*isolate/);
    expect(site.notes('heavy')).toHaveLength(1);
  });
});
