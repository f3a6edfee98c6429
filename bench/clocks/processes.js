// Handovers, isolated children and workers, by the lateness that actions see.
import { mkdirSync, openSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { REDIS, startRedis } from '../../test/support/servers/brokers.ts';
import { query } from '../../test/support/servers/postgres.ts';
import {
  BIN,
  duration,
  end,
  heading,
  median,
  node,
  percentile,
  ROOT,
  row,
  SECONDS,
  scratch,
  sees,
  target,
} from '../support.js';

/** Gathers "job due lateness" in memory, and appends it to `notes` now and then. */
const NOTING = `import { appendFileSync } from 'node:fs';
let notes = '';
const note = (job, due) => { notes += job + ' ' + due + ' ' + (Date.now() - due) + '\\n'; };
const flush = () => { if (notes) appendFileSync('notes', notes); notes = ''; };
setInterval(flush, 300).unref();
process.on('exit', flush);
const noted = (job, run) => note(job, run.due.toMillis());`;

function site(body, env = {}) {
  const cwd = scratch();
  mkdirSync(join(cwd, 'node_modules'));
  for (const name of ['bullmq', 'ioredis'])
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  writeFileSync(join(cwd, 'notes'), '');
  writeFileSync(join(cwd, 'clock.mjs'), `${NOTING}\n${body}`);
  const start = (args, out = 'pipe') => node(args, { cwd, env, stdio: ['ignore', out, 'ignore'] });
  return {
    clock: (...args) => start([BIN, 'clock.mjs', ...args]),
    /** With its log in a file, since nothing here would read that much. */
    logging: (...args) => start(args, openSync(join(cwd, 'log'), 'a')),
    notes: (wanted, from = 0, until = Infinity) =>
      readFileSync(join(cwd, 'notes'), 'utf8')
        .split('\n')
        .map((line) => line.split(' '))
        .filter(([job, due]) => job.startsWith(wanted) && Number(due) >= from && Number(due) < until)
        .map(([, due, late]) => ({ due: Number(due), late: Number(late) })),
  };
}

const lateOf = (notes) => notes.map(({ late }) => late);
const nextSecond = (ms) => Math.ceil((Date.now() + ms) / 1000) * 1000;

export async function rollingDeploy(postgres) {
  heading('Ten handovers under a one-minute job', [
    'Store',
    'Due times of a one-second job missed',
    'Latest start',
    'Starts of the long job',
  ]);
  const results = [];
  for (const [name, store] of [
    ['SQLite', 'clock.db'],
    ...(postgres ? [['PostgreSQL', await postgres.database()]] : []),
  ]) {
    const { clock, notes } = site(
      `configure({ grace: '2m' }); cron('* * * * * *', 'fast', noted);
      every('1h', 'long', (job, run) => (noted(job, run), new Promise((resolve) => setTimeout(resolve, 60_000))));`,
      { CLOCKWORK_STORE: store },
    );
    const all = [clock()];
    await sees(all[0], 'Triggering long');
    const from = nextSecond(0);
    for (let round = 0; round < 10; round++) {
      all.push(clock('--standby'));
      await sees(all.at(-1), 'Standing by');
      // Ever nearer to a due time, and across it.
      await sleep(nextSecond(600) - Date.now() - 200 + 25 * round);
      all.at(-2).kill('SIGTERM');
      await sleep(1200);
    }
    const until = nextSecond(0);
    await sleep(1500);
    await Promise.all(all.map((child) => child.exitCode === null && end(child)));
    const fast = notes('fast', from, until);
    results.push({
      missed: (until - from) / 1000 - new Set(fast.map(({ due }) => due)).size,
      latest: Math.max(...lateOf(fast)),
    });
    row(name, results.at(-1).missed, duration(results.at(-1).latest), notes('long').length);
  }
  console.log();
  target(
    'none missed, and none over 0.5 s late',
    results.every(({ missed, latest }) => missed === 0 && latest <= 500),
    duration(Math.max(...results.map(({ latest }) => latest))),
  );
}

export async function isolate() {
  heading('The start of a one-second job, on SQLite', ['Where', 'Median lateness', 'Latest start']);
  const medians = [];
  for (const isolated of [false, true]) {
    const { clock, notes } = site(`cron('* * * * * *', 'a', { isolate: ${isolated} }, noted);`);
    const child = clock();
    await sees(child, 'Finished a');
    const from = nextSecond(1000);
    await sleep(2500 + SECONDS * 1000);
    await end(child, 'SIGTERM');
    const late = lateOf(notes('a', from));
    medians.push(median(late));
    row(isolated ? 'A warm child' : 'The thread', duration(medians.at(-1)), duration(Math.max(...late)));
  }
  console.log();
  target(
    'a warm child starts within 10 ms of the thread',
    medians[1] - medians[0] <= 10,
    duration(medians[1] - medians[0]),
  );
}

/** Lets the processes warm up and run, and gives the notes of the measured seconds. */
async function steady({ notes }, children, warmUp = 8000) {
  const from = nextSecond(warmUp);
  await sleep(from - Date.now() + SECONDS * 1000 + 3000);
  await Promise.all(children.map((child) => end(child)));
  return notes('job', from, from + SECONDS * 1000);
}

export async function workers(postgres) {
  if (!postgres || !REDIS) return;
  const withRedis = async (work) => {
    const redis = await startRedis(['--appendonly', 'yes', '--appendfsync', 'always', '--dir', scratch()]);
    return work(redis).finally(redis.remove);
  };
  const ours = (body, count, concurrency) =>
    withRedis(async ({ port }) => {
      const place = site(body, {
        CLOCKWORK_STORE: await postgres.database(),
        CLOCKWORK_WORKERS: `redis://127.0.0.1:${port}`,
      });
      const all = Array.from({ length: count }, () =>
        place.logging(BIN, 'work', 'clock.mjs', `--concurrency=${concurrency}`),
      );
      await sleep(1000 * count);
      return steady(place, [...all, place.logging(BIN, 'clock.mjs')]);
    });
  const theirs = () =>
    withRedis(({ port }) => {
      const place = site(`import { Queue, Worker } from 'bullmq';
        import { Redis } from 'ioredis';
        const connection = () => new Redis(${port}, { maxRetriesPerRequest: null });
        const queue = new Queue('jobs', { connection: connection() });
        const opts = { removeOnComplete: true };
        for (let n = 0; n < 1000; n++) await queue.upsertJobScheduler('job' + n, { pattern: '* * * * * *' }, { opts });
        new Worker('jobs', async (job) => note('job', Number(job.id.split(':').at(-1))), { connection: connection(), concurrency: 200 });`);
      return steady(place, [place.logging('clock.mjs')]);
    });

  heading('1,000 events due every second, through Redis with appendfsync always', [
    'Scheduler',
    'p99 lateness',
    'Runs that happen',
  ]);
  const results = {
    'clockwork, one worker': await ours(
      `for (let n = 0; n < 1000; n++) cron('* * * * * *', 'job' + n, noted);`,
      1,
      200,
    ),
    "BullMQ's job schedulers, one worker": await theirs(),
  };
  const [p99, peer] = Object.values(results).map((notes) => percentile(lateOf(notes), 0.99));
  const [share] = Object.values(results).map((notes) => notes.length / 1000 / SECONDS);
  for (const [name, notes] of Object.entries(results)) {
    row(name, duration(percentile(lateOf(notes), 0.99)), `${(notes.length / 10 / SECONDS).toFixed(1)}%`);
  }
  console.log();
  target(
    "every run happens, with a p99 below BullMQ's own",
    share === 1 && p99 < peer,
    `${duration(p99)}, ${duration(peer)}`,
  );

  heading('Jobs of 200 ms, with more due than can be done', [
    'Workers, 10 runs at once each',
    'Runs a second',
  ]);
  const rates = [];
  for (const count of [1, 4]) {
    const body = `for (let n = 0; n < 500; n++) cron('* * * * * *', 'job' + n, { overlap: 'wait' }, async (job) => {
      await new Promise((resolve) => setTimeout(resolve, 200));
      note(job, Date.now());
    });`;
    rates.push((await ours(body, count, 10)).length / SECONDS);
    row(count, rates.at(-1).toFixed(1));
  }
  console.log();
  target(
    'four workers do at least 3.5 times the work of one',
    rates[1] >= 3.5 * rates[0],
    `${(rates[1] / rates[0]).toFixed(2)} times`,
  );
}

/** pg-boss's cron is by the minute, and has one schedule for each queue. It is timed only until the job is in its table. */
export async function pgBossCron(postgres) {
  if (!postgres) return;
  const url = await postgres.database();
  const { default: PgBoss } = await import('pg-boss');
  const boss = new PgBoss(url);
  await boss.start();
  for (let n = 0; n < 1000; n++) {
    await boss.createQueue(`job${n}`);
    await boss.schedule(`job${n}`, '* * * * *');
  }
  const from = Math.ceil(Date.now() / 60_000) * 60_000;
  await sleep(from + 120_000 - Date.now());
  await boss.stop({ graceful: false });
  const sql = `SELECT name, extract(epoch FROM created_on) * 1000 - $1 AS since FROM pgboss.job WHERE name LIKE 'job%' ORDER BY 2`;
  const runs = (await query(url, sql, [from])).filter(({ since }) => since >= 0 && since < 120_000);
  heading('1,000 events due every minute, for two minutes', [
    'Scheduler',
    'p99 lateness',
    'Runs that happen',
  ]);
  row(
    "pg-boss 10's cron",
    duration(
      percentile(
        runs.map(({ since }) => since % 60_000),
        0.99,
      ),
    ),
    `${(runs.length / 20).toFixed(1)}%`,
  );
}
