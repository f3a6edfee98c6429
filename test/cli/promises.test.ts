// What an application or a deploy does around a real clock.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../src/index.js';
import { lazy } from '../../src/util/lazy.js';
import { identify } from '../../src/util/process.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';

const [PAST, LATER] = [2, 1].map((hours) => new Date(Date.now() - hours * 3_600_000));

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = INITDB && (await startPostgres());
});
afterAll(() => server?.remove());

async function deployment(file, kind = 'SQLite', env = {}) {
  const site = siteOf(file, env);
  const store = kind === 'SQLite' ? join(site.dir, 'clock.db') : await server.database();
  env.CLOCKWORK_STORE = store;
  const client = await connect(store, { create: true });
  onTestFinished(client.close);
  async function running(...flags) {
    const clock = site.start('clock.mjs', ...flags);
    await clock.sees(/(new|the) state in/);
    return clock;
  }
  return { ...site, store, client, running };
}

describe.each(['SQLite', ...(INITDB ? ['PostgreSQL'] : [])])('on %s', (kind) => {
  test.each(['the thread', 'a child', ...(REDIS ? ['a worker'] : [])])(
    'the latest set wins, in %s',
    async (place) => {
      const redis = place === 'a worker' ? await startRedis() : undefined;
      onTestFinished(() => redis?.remove());
      const file = `configure({ isolate: ${place === 'a child'} });
for (const name of ['remind', 'expire']) job(name, (job, run) => note(job + ' ' + run.args));
job('hog', (_, run) => gate(run));`;
      const site = await deployment(
        file,
        kind,
        redis ? { CLOCKWORK_WORKERS: `redis://127.0.0.1:${redis.port}` } : {},
      );
      const { schedules } = site.client;
      const clock = await site.running(...(redis ? [] : ['--concurrency=1']));
      await schedules.set({ id: 'hog', job: 'hog', at: PAST });
      await site.shows('hog', { outcome: redis ? 'pending' : 'running' });
      const oneOff = (id, more = {}) => ({ id, job: 'remind', at: PAST, args: `${id} new`, ...more });
      await schedules.set(['args', 'job', 'moved', 'removed'].map((id) => oneOff(id, { args: 'old' })));
      await site.shows('remind', ...Array(4).fill({ outcome: 'pending' }));

      await schedules.set([oneOff('args'), oneOff('job', { job: 'expire' }), oneOff('moved', { at: LATER })]);
      await schedules.remove('removed');
      site.open();
      const worker = redis && site.start('work', 'clock.mjs');
      const outcomes = async () =>
        (await site.client.history())
          .map(({ schedule, job, outcome }) => `${schedule} ${job} ${outcome}`)
          .sort();
      await expect
        .poll(outcomes)
        .toEqual([
          'args remind succeeded',
          'hog hog succeeded',
          'job expire succeeded',
          'moved remind skipped',
          'moved remind succeeded',
          'removed remind skipped',
        ]);
      await Promise.all([clock.stop(), worker?.stop()]);
      expect(site.notes().sort()).toEqual(['expire job new', 'remind args new', 'remind moved new']);
    },
  );
});

test.skipIf(!INITDB)('the server can tell that a leader has died, from its very first run', async () => {
  const site = await deployment(
    `configure({ lease: '10m' }); every('1h', 'a', () => process.kill(process.pid, 'SIGKILL'));`,
    'PostgreSQL',
  );
  await site.start('clock.mjs').ended;
  await expect.poll(async () => (await site.client.status()).clock.running).toBe(false);
});

test("to remove a schedule whose id is a paused job's name leaves the job paused", async () => {
  const { client, running } = await deployment(`every('1h', 'sync', () => {}); job('report', () => {});`);
  await (await running()).stop();
  await client.pause('sync');
  await client.schedules.set({ id: 'sync', job: 'report', cron: '0 0 1 1 *' });
  expect(await client.schedules.remove('sync')).toBe(true);
  expect((await client.status()).events).toMatchObject([{ job: 'sync', paused: true }]);
});

test('each of many triggers gives its run, however few are kept', async () => {
  const { client, running } = await deployment(
    `configure({ keep: { runs: 5 } }); job('a', { overlap: 'allow' }, () => {});`,
  );
  await running();
  const runs = await Promise.all(Array.from({ length: 300 }, (_, args) => client.trigger('a', { args })));
  expect(runs).toMatchObject(runs.map((_, args) => ({ args, outcome: 'succeeded' })));
});

test.each(['has not read it', 'has it waiting'])(
  'Ctrl-C withdraws a trigger when the clock %s',
  async (state) => {
    const site = await deployment(
      `every('1h', 'hog', (_, run) => gate(run)); job('a', () => note('a')); job('b', () => {});`,
    );
    const clock = await site.running('--concurrency=1');
    await site.shows('hog', { outcome: 'running' });
    const db = new Sqlite(site.store, { timeout: 30_000 });
    if (state === 'has not read it') {
      // It must not be stopped in mid-write.
      db.exec('BEGIN IMMEDIATE');
      clock.child.kill('SIGSTOP');
      await expect.poll(() => readFileSync(`/proc/${clock.pid}/stat`, 'utf8')).toMatch(/\) T /);
      db.exec('ROLLBACK');
    }
    const command = site.start('trigger', 'clock.mjs', 'a');
    await expect.poll(() => db.prepare("SELECT 1 FROM runs WHERE job = 'a'").all()).toHaveLength(1);
    if (state === 'has it waiting')
      await expect.poll(async () => (await site.client.status()).waits).toMatchObject([{ job: 'a' }]);
    command.child.kill('SIGINT');
    expect(await command.ended).toMatchObject({ status: 1, output: expect.stringMatching(/withdr/) });
    clock.child.kill('SIGCONT');
    site.open();
    await site.client.trigger('b');
    expect(site.notes()).toEqual([]);
  },
);

describe('when the file on disk is replaced under a running clock', () => {
  const clean = (cron, text) => `cron('${cron}', 'clean', { isolate: true }, () => note('${text}'));\n`;
  const crash = `job('crash', { isolate: true }, () => process.exit(1));`;

  test.each([
    [
      'loses one of two events of a name',
      clean('0 0 1 1 *', 'logs') + clean('0 0 2 1 *', 'users'),
      clean('0 0 2 1 *', 'users'),
    ],
    [
      'loses one of two twins',
      clean('0 0 1 1 *', 'logs') + clean('0 0 1 1 *', 'users'),
      clean('0 0 1 1 *', 'users'),
    ],
    ['no longer loads', clean('0 0 1 1 *', 'logs'), `throw new Error('no config');`],
  ])('and %s, no other function is called, and the reason says to restart', async (_, before, after) => {
    const site = await deployment(before + crash);
    await site.running();
    expect(await site.client.trigger('clean')).toMatchObject({ outcome: 'succeeded' });
    site.deploy(after + crash);
    await site.client.trigger('crash');
    expect(await site.client.trigger('clean')).toMatchObject({
      outcome: 'failed',
      error: expect.stringContaining('Restart the clock'),
    });
    expect(site.notes()).toEqual(['logs']);
  });
});

test.each([
  ['spawn', `(await import('node:child_process')).spawn('sh', ['-c', COMMAND])`],
  ['shell', 'shell(COMMAND)(job, run)'],
])('a program that an isolated job has started by %s ends with a clock that is killed', async (_, call) => {
  const site = await deployment(`const COMMAND = 'echo $$ >> notes; exec sleep 100';
every('1h', 'a', { isolate: true }, async (job, run) => { ${call}; await gate(run); });`);
  const clock = await site.running();
  await expect.poll(site.notes).toHaveLength(1);
  const pid = Number(site.notes()[0]);
  expect(identify(pid)).toBeDefined();
  clock.child.kill('SIGKILL');
  await expect.poll(() => identify(pid)).toBeUndefined();
});

test.each([
  ['--notify', ['--notify=http://127.0.0.1:9/own'], {}],
  ['CLOCKWORK_NOTIFY', [], { CLOCKWORK_NOTIFY: 'http://127.0.0.1:9/own' }],
])('restart asks again for %s, even if the file has a destination of its own', async (_, flags, env) => {
  const site = await deployment(`configure({ notify: 'http://127.0.0.1:9/file' });`, 'SQLite', env);
  onTestFinished(async () => void (await site.start('stop', 'clock.mjs').ended));
  expect((await site.start('start', 'clock.mjs', ...flags).ended).status).toBe(0);
  delete site.env.CLOCKWORK_NOTIFY;
  expect(await site.start('restart', 'clock.mjs').ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Give it again'),
  });
  expect((await site.client.status()).clock.running).toBe(true);
  await site.start('stop', 'clock.mjs').ended;
});

test('plan gives the last run of a job that has only been triggered', async () => {
  const site = await deployment(`cron('0 0 1 1 *', 'yearly', () => {});`);
  const { due } = await site.json('trigger', 'yearly');
  expect(await site.json('plan')).toMatchObject([{ job: 'yearly', last: due }]);
});

test('what has failed to load is tried again, and what has loaded is kept', async () => {
  const load = vi.fn().mockRejectedValueOnce(new Error('not there')).mockResolvedValue('loaded');
  const get = lazy(load);
  await expect(get()).rejects.toThrow('not there');
  expect([await get(), await get(), load.mock.calls.length]).toEqual(['loaded', 'loaded', 2]);
});
