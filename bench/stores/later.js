// Running something later on PostgreSQL, beside Graphile Worker and pg-boss. The callers are here, and the runs in a process of their own.

import { openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { makeWorkerUtils } from 'graphile-worker';
import pg from 'pg';
import PgBoss from 'pg-boss';
import { connect } from '../../dist/client.js';
import {
  ask,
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
  target,
} from '../support.js';

const CALLERS = 20;
/** In seconds. */
const WARM_UP = 3;
const FAR = 14 * 86_400_000;
const urlOf = (name) => JSON.stringify(pathToFileURL(join(ROOT, 'node_modules', name)));

/** Each run notes how long after its `from` it started. */
const NOTES = `const late = [];
const started = ({ from }) => void late.push(performance.timeOrigin + performance.now() - from);
process.on('message', () => process.send(late.splice(0)));`;

/** `set` takes a list of `{ id, at, from }`, and perhaps a transaction. The peers are tuned for throughput as their docs advise. */
const SYSTEMS = {
  clockwork: {
    runner: (url) => [`${NOTES} job('task', (_, { args }) => started(args));`, BIN, '--store', url],
    async client(url) {
      const client = await connect(url);
      const set = (items, db) =>
        client.schedules.set(
          items.map(({ id, at, from }) => ({ id, job: 'task', at, args: { from } })),
          { db },
        );
      return { set, close: client.close };
    },
  },
  'Graphile Worker': {
    runner: (url) => [
      `import graphile from ${urlOf('graphile-worker/dist/index.js')}; ${NOTES}
      await graphile.run({ taskList: { task: started }, preset: { worker: { connectionString: '${url}', concurrentJobs: 24, maxPoolSize: 25,
        pollInterval: 500, localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 } } });`,
    ],
    async client(connectionString) {
      const utils = await makeWorkerUtils({ connectionString });
      await utils.migrate();
      const set = ([first, ...rest], db) => {
        if (db)
          return db.query(`SELECT graphile_worker.add_job('task', $1, run_at => $2, job_key => $3)`, [
            { from: first.from },
            first.at,
            first.id,
          ]);
        if (rest.length === 0)
          return utils.addJob('task', { from: first.from }, { runAt: first.at, jobKey: first.id });
        return utils.addJobs(
          [first, ...rest].map(({ id, at, from }) => ({
            identifier: 'task',
            payload: { from },
            runAt: at,
            jobKey: id,
          })),
        );
      };
      return { set, close: () => utils.release() };
    },
  },
  'pg-boss': {
    runner: (url) => [
      `import PgBoss from ${urlOf('pg-boss/src/index.js')}; ${NOTES}
      const boss = await new PgBoss('${url}').start();
      for (let n = 0; n < 4; n++) await boss.work('task', { batchSize: 5000, pollingIntervalSeconds: 0.5 }, async (jobs) => jobs.forEach(({ data }) => started(data)));`,
    ],
    async client(connectionString) {
      const boss = await new PgBoss({ connectionString, supervise: false, schedule: false }).start();
      await boss.createQueue('task');
      const set = ([first, ...rest], db) =>
        rest.length === 0
          ? boss.send(
              'task',
              { from: first.from },
              { startAfter: first.at, ...(db && { db: { executeSql: (...query) => db.query(...query) } }) },
            )
          : boss.insert(
              [first, ...rest].map(({ at, from }) => ({
                name: 'task',
                data: { from },
                startAfter: at.toISOString(),
              })),
            );
      return { set, close: () => boss.stop({ graceful: false }) };
    },
  },
};

let ids = 0;
const now = () => performance.timeOrigin + performance.now();
const item = (time, from = time) => ({ id: `task:${ids++}`, at: new Date(time), from });
const secondAfter = (ms) => Math.ceil((Date.now() + ms) / 1000) * 1000;

async function perSecond(call) {
  let count = 0;
  const began = performance.now();
  const caller = async () => {
    for (; performance.now() - began < (SECONDS * 1000) / 4; count++) await call();
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
  return count / ((performance.now() - began) / 1000);
}

/** Each is given `set`, `starts`, which waits for so many runs and gives their lateness, and the database's URL. */
const WORK = {
  'One-offs set in a second, by 20 callers': {
    best: Math.max,
    aim: 3,
    measure: ({ set }) => perSecond(() => set([item(Date.now() + FAR)])),
  },
  "The same, each in its caller's transaction": {
    best: Math.max,
    aim: 1,
    async measure({ set, url }) {
      const pool = new pg.Pool({ connectionString: url, max: CALLERS });
      const call = async () => {
        const db = await pool.connect();
        await db.query('BEGIN');
        await set([item(Date.now() + FAR)], db);
        await db.query('COMMIT');
        db.release();
      };
      return perSecond(call).finally(() => pool.end());
    },
  },
  'From setting one for now to its start, median': { best: Math.min, aim: 2, measure: latency },
  'p99 lateness at 500 a second': {
    best: Math.min,
    aim: 0.5,
    async measure({ set, starts }) {
      const first = secondAfter(2000 + SECONDS * 200);
      for (let second = 0; second < WARM_UP + SECONDS; second++)
        await set(Array.from({ length: 500 }, () => item(first + second * 1000)));
      return percentile((await starts(500 * (WARM_UP + SECONDS))).slice(500 * WARM_UP), 0.99);
    },
  },
  '30,000 due in one second, until the last starts': {
    best: Math.min,
    aim: 0.5,
    async measure({ set, starts }) {
      const due = secondAfter(15_000);
      for (let lot = 0; lot < 6; lot++) await set(Array.from({ length: 5000 }, () => item(due)));
      return percentile(await starts(30_000), 1);
    },
  },
};

/** A hundred come first, as a warm-up. */
async function latency({ set, starts }) {
  for (let n = 0; n < 100; n++) await set([item(Date.now())]).then(() => sleep(15));
  await starts(100);
  const samples = [];
  for (let n = 0; n < 40; n++) {
    await sleep(37 + ((n * 53) % 100));
    await set([item(Date.now(), now())]);
    samples.push(...(await starts(1)));
  }
  return median(samples);
}

async function measure({ runner, client }, url, work) {
  const { set, close } = await client(url);
  const [source, ...command] = runner(url);
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.mjs'), source);
  const stdio = ['ignore', openSync(join(cwd, 'log'), 'w'), 'inherit', 'ipc'];
  const child = node([...command.slice(0, 1), 'clock.mjs', ...command.slice(1)], { cwd, stdio });
  const starts = async (count) => {
    let late = [];
    while (late.length < count) {
      await sleep(50);
      late = late.concat(await ask(child));
    }
    return late;
  };
  await sleep(1500);
  const result = await work.measure({ set, starts, url });
  await end(child);
  await close();
  return result;
}

export async function later(postgres) {
  if (!postgres) return;
  heading('Running something later on PostgreSQL', ['Work', ...Object.keys(SYSTEMS)]);
  const verdicts = [];
  for (const [name, work] of Object.entries(WORK)) {
    if (!name.match(process.env.BENCH_WORK ?? '')) continue;
    const results = [];
    for (const system of Object.values(SYSTEMS))
      results.push(await measure(system, await postgres.database(), work));
    const isRate = work.best === Math.max;
    row(
      name,
      ...results.map((value) =>
        isRate
          ? Math.round(value).toLocaleString('en')
          : value < 20
            ? `${value.toFixed(1)} ms`
            : duration(value),
      ),
    );
    const ratio = results[0] / work.best(...results.slice(1));
    verdicts.push([
      `${name}: ${isRate ? 'at least' : 'at most'} ${work.aim} times the best`,
      isRate ? ratio >= work.aim : ratio <= work.aim,
      `${ratio.toFixed(2)} times`,
    ]);
  }
  console.log();
  for (const verdict of verdicts) target(...verdict);
}
