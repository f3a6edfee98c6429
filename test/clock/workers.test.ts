import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { BOSS_MAJOR, BOSS_PACKAGE } from '../actions/queues/kinds.js';
import { freePort } from '../support/machine.js';
import { folder, launch, NODE, ROOT } from '../support/process.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { INITDB, query, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';

/** Notes each attempt, with its worker. */
const NOTED = `const noted = (action = () => {}) => (job, run) => {
  note([job, run.id, run.attempt, process.pid].join(' '));
  return action(run);
};`;

const JOBS = `clockwork_pgboss${BOSS_MAJOR}.job`;

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = INITDB && (await startPostgres());
});
afterAll(() => postgres?.remove());

const BROKERS = {
  async BullMQ() {
    const redis = await startRedis();
    const client = new Redis(redis.port);
    onTestFinished(() => Promise.all([client.disconnect(), redis.remove()]));
    const waiting = async () => (await client.keys('bull:*:wait'))[0];
    return {
      url: `redis://127.0.0.1:${redis.port}`,
      count: async () => client.llen((await waiting()) ?? ''),
      lose: () => client.flushall(),
      async repeat() {
        const list = await waiting();
        for (const id of await client.lrange(list, 0, -1)) {
          await client.copy(list.replace(/wait$/, id), list.replace(/wait$/, `copy${id}`));
          await client.lpush(list, `copy${id}`);
        }
      },
    };
  },
  async 'pg-boss'() {
    const url = await postgres.database();
    return {
      url,
      count: async () =>
        (await query(url, `SELECT FROM ${JOBS} WHERE state = 'created'`).catch(() => [])).length,
      lose: () => query(url, `DELETE FROM ${JOBS}`),
      repeat: () => query(url, `INSERT INTO ${JOBS} (name, data) SELECT name, data FROM ${JOBS}`),
    };
  },
};

describe.skipIf(!INITDB || !REDIS).each(Object.keys(BROKERS))('on %s', (kind) => {
  async function deployment(body) {
    const broker = await BROKERS[kind]();
    const site = siteOf(`${NOTED} ${body}`, {
      CLOCKWORK_STORE: await postgres.database(),
      CLOCKWORK_WORKERS: broker.url,
    });
    mkdirSync(join(site.dir, 'node_modules'));
    symlinkSync(join(ROOT, 'node_modules', BOSS_PACKAGE), join(site.dir, 'node_modules/pg-boss'));
    const clock = site.start('clock.mjs');
    await clock.sees('Starting with new state');
    return {
      ...site,
      broker,
      clock,
      async worker(...args) {
        const worker = site.start('work', 'clock.mjs', ...args);
        await worker.sees('Starting a worker');
        return worker;
      },
      attempts: (job) => site.notes(`${job} `).map((note) => note.split(' ').slice(2).map(Number)),
    };
  }

  test('history, retries, timeouts, overlap and stored schedules are as on one machine', async () => {
    const site = await deployment(`
      every('1h', 'flaky', { retries: 1, args: { n: 1 }, tz: 'Asia/Tokyo' }, noted((run) => {
        if (run.attempt === 1) throw new Error('no');
        run.log.info([run.args.n, run.due.zoneName, run.lastAttempt].join());
      }));
      every('1h', 'late', { timeout: '100ms' }, noted(gate));
      every('1s', 'long', noted(gate));
      job('report', noted((run) => run.log.info('for ' + run.args)));`);
    await site.clock.sees(/3 runs waiting, with no worker to take flaky, late, long.*clockwork work/);
    expect(await site.json('status')).toMatchObject({ waiting: 3, processes: [{ role: 'leader' }] });
    const port = await freePort();
    const worker = await site.worker(`--http=${port}`);
    await site.start('schedule', 'add', 'clock.mjs', 'report', '--every=1d', '--args=7').ended;
    await site.shows('flaky', { outcome: 'succeeded', attempt: 2, output: '1,Asia/Tokyo,true\n' });
    await site.shows('late', { outcome: 'timed-out' });
    await site.shows('report', { outcome: 'succeeded', output: 'for 7\n' });
    await site.shows('long', { outcome: 'skipped' });
    expect(site.attempts('long')).toEqual([[1, worker.pid]]);
    expect(await (await fetch(`http://127.0.0.1:${port}/healthz`)).text()).toBe('ok: working\n');
    expect((await site.json('status')).processes[1]).toMatchObject({
      role: 'worker',
      pid: worker.pid,
      running: 1,
    });

    worker.child.kill('SIGTERM');
    await worker.sees('Waiting up to 25 s for 1 run');
    site.open();
    expect((await worker.ended).status).toBe(0);
    expect((await site.history('long')).at(-1)).toMatchObject({ outcome: 'succeeded' });
    expect(site.clock.output).not.toContain('Triggering');
  });

  test('a message that is lost is sent again, and one that comes twice starts nothing twice', async () => {
    const site = await deployment(`every('1h', 'lost', noted()); job('repeated', noted());`);
    await expect.poll(site.broker.count).toBe(1);
    await site.broker.lose();
    const trigger = site.json('trigger', 'repeated');
    await expect.poll(site.broker.count).toBe(1);
    await site.broker.repeat();
    expect(await site.broker.count()).toBe(2);
    await Promise.all([site.worker(), site.worker()]);
    expect(await trigger).toMatchObject({ outcome: 'succeeded', attempt: 1 });
    await site.shows('lost', { outcome: 'succeeded', attempt: 1 });
    await expect.poll(site.broker.count).toBe(0);
    expect(site.notes()).toHaveLength(2);
  });

  test('a run outlives the clock, and is tried again when its worker is killed or frozen', async () => {
    const site = await deployment(
      `configure({ lease: '3s' }); every('1h', 'a', { retries: 2 }, noted(gate));`,
    );
    const killed = await site.worker();
    await killed.sees('Triggering a');
    const next = await site.standby();
    await site.clock.stop('SIGKILL');
    await next.sees('Taking over');
    const frozen = await site.worker();
    await site.shows('a', { outcome: 'running', attempt: 1 });
    await killed.stop('SIGKILL');
    await expect.poll(() => site.attempts('a')).toHaveLength(2);
    frozen.child.kill('SIGSTOP');
    const last = await site.worker();
    await last.sees('Triggering a');
    frozen.child.kill('SIGCONT');
    await frozen.sees('Interrupted a');
    await site.shows('a', { outcome: 'running', attempt: 3 });
    site.open();
    await site.shows('a', { outcome: 'succeeded', attempt: 3 });
    expect(site.attempts('a')).toEqual([
      [1, killed.pid],
      [2, frozen.pid],
      [3, last.pid],
    ]);
  });

  test('old and new files mix: a worker leaves a job that it lacks, and takes only its queue', async () => {
    const site = await deployment(`every('1h', 'edited', noted()); every('1h', 'added', noted());
      every('1h', 'routed', { queue: 'big reports' }, noted());`);
    site.deploy(`${NOTED} every('2h', 'edited', noted()); every('1h', 'routed', noted());`);
    const old = await site.worker();
    await old.sees(/has no job added/);
    await site.shows('edited', { outcome: 'succeeded' });
    await site.clock.sees(/no worker to take routed.*--queue big reports/);
    site.deploy(`${NOTED} every('1h', 'added', noted()); every('1h', 'routed', noted());`);
    const [fresh, special] = await Promise.all([site.worker(), site.worker('--queue=big reports')]);
    await expect
      .poll(() => ['edited', 'added', 'routed'].map(site.attempts))
      .toEqual([[[1, old.pid]], [[1, fresh.pid]], [[1, special.pid]]]);
  });

  test.runIf(kind === 'BullMQ')(
    'replace reaches a worker, and a function that ignores its timeout keeps its lock',
    async () => {
      const site =
        await deployment(`job('newest', { overlap: 'replace' }, noted((run) => run.args && gate(run)));
      every('1s', 'deaf', { timeout: '100ms' }, noted(() => gate({ signal: new AbortController().signal })));`);
      const worker = await site.worker();
      const first = site.start('trigger', 'clock.mjs', 'newest', '--args=true');
      await worker.sees('Triggering newest');
      expect(await site.json('trigger', 'newest')).toMatchObject({ outcome: 'succeeded' });
      expect((await first.ended).stdout).toContain('interrupted');
      await site.clock.sees(/Skipped deaf.*has not returned since its timeout/);
      expect(site.attempts('deaf')).toHaveLength(1);
      site.open();
      await worker.sees('Finished deaf');
    },
  );

  test.runIf(kind === 'BullMQ')(
    'a clock that no longer has workers takes back what they were offered',
    async () => {
      const site = await deployment(`every('1h', 'a', noted());`);
      await expect.poll(site.broker.count).toBe(1);
      await site.clock.stop();
      site.env.CLOCKWORK_WORKERS = '';
      const plain = site.start('clock.mjs');
      await plain.sees('Finished a');
      await site.worker(`--workers=${site.broker.url}`);
      await expect.poll(site.broker.count).toBe(0);
      expect(site.attempts('a')).toEqual([[1, plain.pid]]);
    },
  );
});

test.each([
  [['work', 'clock.mjs'], /has no workers.*--workers/],
  [['work', 'clock.mjs', '--workers=amqp://u:hunter2@host'], /"amqp:\/\/u:\*\*\*@host" is not a broker/],
  [['clock.mjs', '--workers=redis://127.0.0.1:1', '--store=memory'], /cannot reach a store in memory/],
])('%j is refused', async (args, message) => {
  expect(await siteOf('').start(...args).ended).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
});

test.each([
  ['redis', 'npm install bullmq ioredis'],
  ['postgres', 'npm install pg-boss'],
])('a missing client for %s gets the line that installs it', async (scheme, line) => {
  const copy = folder();
  for (const part of ['bin', 'dist', 'package.json'])
    cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  mkdirSync(join(copy, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules')).filter(
    (name) => !/^(bullmq|pg-boss)/.test(name),
  )) {
    symlinkSync(join(ROOT, 'node_modules', name), join(copy, 'node_modules', name));
  }
  const args = [join(copy, 'bin/clockwork.js'), 'work', 'clock.mjs', `--workers=${scheme}://127.0.0.1:1`];
  expect(await launch(NODE, args, { cwd: siteOf('').dir }).ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(line),
  });
});
