// clockwork, Graphile Worker and pg-boss behind one interface. The callers are in this process, and the runs in others.
import { openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { makeWorkerUtils } from 'graphile-worker';
import PgBoss from 'pg-boss';
import { connect } from '../../dist/client.js';
import { ask, BIN, duration, end, median, node, ROOT, scratch } from '../support.js';

const urlOf = (name) => JSON.stringify(pathToFileURL(join(ROOT, 'node_modules', name)));

/** Each run notes how long after its `from` it started, and then waits for whatever `action` gives. */
const notes = (action) => `const late = [];
const started = (job, { from }) => { late.push([job, performance.timeOrigin + performance.now() - from]); return ${action}; };
process.on('message', () => process.send(late.splice(0)));`;

/**
 * Each has the jobs `task` and `urgent`. `set` takes a list of `{ id, job, at, from }`, and perhaps a transaction. The peers are tuned
 * for throughput as their docs advise. With no `concurrency`, Graphile Worker has 24, pg-boss has no limit, and we have our default.
 */
export const SYSTEMS = {
  clockwork: {
    source: (_url, { concurrency, broker }) =>
      `${concurrency && !broker ? `configure({ concurrency: ${concurrency} });` : ''}
      for (const name of ['task', 'urgent']) job(name, (job, { args }) => started(job, args));`,
    commands(url, { concurrency, broker }) {
      const common = ['clock.mjs', '--store', url, ...(broker ? ['--workers', broker] : [])];
      const worker = [BIN, 'work', ...common, `--concurrency=${concurrency / 2}`];
      return [[BIN, ...common], ...(broker ? [worker, worker] : [])];
    },
    async client(url) {
      const client = await connect(url, { create: true });
      const set = (items, db) =>
        client.schedules.set(
          items.map(({ id, job, at, from }) => ({ id, job, at, args: { from } })),
          { db },
        );
      return { set, close: client.close };
    },
  },
  'Graphile Worker': {
    source: (url, { concurrency = 24 }) => `import graphile from ${urlOf('graphile-worker/dist/index.js')};
      await graphile.run({
        taskList: { task: (args) => started('task', args), urgent: (args) => started('urgent', args) },
        preset: { worker: { connectionString: '${url}', concurrentJobs: ${concurrency}, maxPoolSize: ${concurrency + 1},
          pollInterval: 500, localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 } } });`,
    async client(connectionString) {
      const utils = await makeWorkerUtils({ connectionString });
      await utils.migrate();
      const set = ([first, ...rest], db) => {
        const { id, job, at, from } = first;
        if (db)
          return db.query(`SELECT graphile_worker.add_job('task', $1, run_at => $2, job_key => $3)`, [
            { from },
            at,
            id,
          ]);
        if (rest.length === 0)
          return utils.addJob(job, { from }, { runAt: at, jobKey: id, priority: job === 'urgent' ? -1 : 0 });
        return utils.addJobs(
          [first, ...rest].map(({ id, at, from }) => ({
            identifier: job,
            payload: { from },
            runAt: at,
            jobKey: id,
          })),
        );
      };
      return { set, close: () => utils.release() };
    },
  },
  // It polls at most twice a second, so it takes large batches. Their jobs then share the places, and an urgent one goes first.
  'pg-boss': {
    source: (url, { concurrency = Infinity }) => `import PgBoss from ${urlOf('pg-boss/src/index.js')};
      const boss = await new PgBoss('${url}').start();
      const waiting = { urgent: [], task: [] };
      let free = ${concurrency};
      async function inTurn({ name, data }) {
        if (free > 0) free--;
        else await new Promise((resolve) => waiting[name].push(resolve));
        await started(name, data);
        const next = waiting.urgent.pop() ?? waiting.task.pop();
        if (next) next();
        else free++;
      }
      for (const name of ['task', 'task', 'task', 'task', 'urgent'])
        await boss.work(name, { batchSize: 5000, pollingIntervalSeconds: 0.5 }, (jobs) => Promise.all(jobs.map(inTurn)).then(() => {}));`,
    async client(connectionString) {
      const boss = await new PgBoss({ connectionString, supervise: false, schedule: false }).start();
      for (const name of ['task', 'urgent']) await boss.createQueue(name);
      const set = ([first, ...rest], db) =>
        rest.length === 0
          ? boss.send(
              first.job,
              { from: first.from },
              { startAfter: first.at, ...(db && { db: { executeSql: (...query) => db.query(...query) } }) },
            )
          : boss.insert(
              [first, ...rest].map(({ job, at, from }) => ({
                name: job,
                data: { from },
                startAfter: at.toISOString(),
              })),
            );
      return { set, close: () => boss.stop({ graceful: false }) };
    },
  },
};

let ids = 0;
export const now = () => performance.timeOrigin + performance.now();
export const item = (time, from = time, job = 'task') => ({
  id: `${job}:${ids++}`,
  job,
  at: new Date(time),
  from,
});
export const finely = (ms) => (ms < 20 ? `${ms.toFixed(1)} ms` : duration(ms));

/**
 * Starts a system, and gives the result of `work`. That gets `set`, the store's `url`, and `starts`, which waits for so many runs of
 * a job and gives their lateness. `setup` may have a `concurrency`, the code of an `action`, and a `broker` for two workers.
 */
export async function withSystem({ source, commands = () => [['clock.mjs']], client }, url, setup, work) {
  const { set, close } = await client(url);
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.mjs'), `${notes(setup.action)}\n${source(url, setup)}`);
  const stdio = ['ignore', openSync(join(cwd, 'log'), 'w'), 'inherit', 'ipc'];
  const children = commands(url, setup).map((args) => node(args, { cwd, stdio }));
  const late = { task: [], urgent: [] };
  const starts = async (count, job = 'task') => {
    while (late[job].length < count) {
      await sleep(50);
      for (const [name, ms] of (await Promise.all(children.map(ask))).flat()) late[name].push(ms);
    }
    return late[job].splice(0);
  };
  await sleep(1500 * children.length);
  await set([item(Date.now())]);
  await starts(1);
  const result = await work({ set, starts, url });
  await Promise.all(children.map((child) => end(child)));
  await close();
  return result;
}

/** A hundred come first, as a warm-up. */
export async function latency({ set, starts }) {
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
