// Has the build in dist/ make a fixture's stores: node --import tsx test/store/releases/make-fixture.ts <folder>
// The folder holds the clock file. The fixture's README tells the story that is played here.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  copyFileSync,
  existsSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'libsql';
import { startingAt, tidyAfter } from '../../support/faketime.js';
import { BIN, ROOT } from '../../support/process.js';
import { remoteClient } from '../../support/remote-client.js';
import { startRedis } from '../../support/servers/brokers.js';
import { INITDB, query, startPostgres } from '../../support/servers/postgres.js';

const fixture = resolve(process.argv[2]);
/** The records name a machine that no test runs on. */
const HOST = `import os from 'node:os';
import { syncBuiltinESMExports } from 'node:module';
os.hostname = () => 'web-1';
syncBuiltinESMExports();`;

const report = (id, schedule) => ({ id, job: 'report', args: { id }, ...schedule });
const SCHEDULES = [
  report('recurring', { cron: '0 23 * * *', tz: 'Asia/Tokyo', retries: 2 }),
  report('over', { at: '2026-06-01 09:00' }),
  report('soon', { at: '2026-06-01 15:00' }),
  report('distant', { at: '2099-01-01 09:00' }),
  report('reboot', { cron: '@reboot' }),
  report('calendar', {
    every: '1 day',
    at: '14:00',
    on: 'Mon-Fri',
    except: '2026-06-01',
    shift: 'next',
    limit: 5,
  }),
  report('held', { cron: '0 * * * *' }),
  report('cancelled', { at: '2026-06-01 15:00' }),
];

async function until(isSo) {
  for (const deadline = Date.now() + 60_000; !(await isSo()); await sleep(25))
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${isSo}`);
}

/** Plays the story on `store`, and gives what the release then reports. `rows` runs a query on the store. */
async function play(dir, store, rows) {
  let status = 200;
  const receiver = createServer((_, response) => response.writeHead(status).end());
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  const redis = await startRedis();
  const children = [];
  let env = {};
  const start = (...args) => {
    const child = spawn(process.execPath, [BIN, ...args], { cwd: dir, env, stdio: 'ignore' });
    children.push(Object.assign(child, { exited: once(child, 'exit') }));
    return child;
  };
  const stop = (child, signal) => (child.kill(signal) ? child.exited : undefined);
  const enter = (stage, time, more = {}) => {
    env = {
      PATH: process.env.PATH,
      TZ: 'UTC',
      STAGE: stage,
      NODE_OPTIONS: `--import ${join(dir, 'host.mjs')}`,
      CLOCKWORK_STORE: store,
      CLOCKWORK_NOTIFY: `http://127.0.0.1:${receiver.address().port}`,
      CLOCKWORK_GRACE: '0s',
      ...startingAt(time),
      ...more,
    };
    return remoteClient(ROOT, store, env);
  };
  const count = async (table, where) => (await rows(`SELECT 1 FROM ${table} WHERE ${where}`)).length;
  const has = (job, outcome, where = 'true') =>
    count('runs', `job = '${job}' AND outcome = '${outcome}' AND ${where}`);
  const unalerted = () => count('runs', `outcome <> 'succeeded' AND open <> 1 AND told IS NULL`);
  const letters = () => count('alerts', `note LIKE '%"taken":%'`);

  try {
    let client = await enter(1, '2026-06-01T09:10:00Z');
    await client.call('schedules.set', SCHEDULES);
    await client.call('pause', 'paused');
    await client.call('pause', 'held');
    let clock = start('clock.mjs');
    await until(async () => (await has('slow', 'timed-out')) && !(await unalerted()) && !(await letters()));
    await stop(clock);
    await client.end();

    status = 503;
    client = await enter(2, '2026-06-01T12:20:00Z');
    clock = start('clock.mjs');
    await until(async () => (await has('limited', 'succeeded')) === 3);
    const days = { from: '2026-05-30', until: '2026-05-31' };
    await client.call('backfill', 'nightly', days);
    await client.call('backfill', 'nightly', { ...days, again: true });
    await client.call('trigger', 'report', { args: { id: 'triggered' } });
    await client.call('schedules.remove', 'cancelled');
    await until(async () => !(await unalerted()) && (await letters()));
    await stop(clock);
    await client.end();

    client = await enter(3, '2026-06-01T12:40:00Z', { CLOCKWORK_WORKERS: `redis://127.0.0.1:${redis.port}` });
    clock = start('clock.mjs');
    const worker = start('work', 'clock.mjs');
    await until(async () => (await has('report', 'succeeded', `stored = 'reboot'`)) === 3);
    const setOneOffs = (...jobs) =>
      client.call(
        'schedules.set',
        jobs.map((job, index) => ({ id: `${job}:${index}`, job, at: '2026-06-01 12:40' })),
      );
    await client.call('pause', 'later', { until: '2026-06-01T14:00:00Z' });
    await setOneOffs('later', 'dropped', 'rated', 'rated', 'asks');
    await until(async () => (await has('dropped', 'running')) && (await has('asks', 'failed')));
    await client.call('cancel', 'dropped');
    await until(() => has('dropped', 'interrupted'));
    await setOneOffs('flaky', 'crashed', 'offered');
    await until(() => has('flaky', 'failed', 'attempt = 2'));
    clock.kill('SIGSTOP');
    await client.call('schedules.set', report('unseen', { at: '2026-06-01 13:00' }));
    client.call('trigger', 'asked', { args: { id: 'waiting' } }).catch(() => {});
    await until(() => count('requests', 'answer IS NULL'));
    await client.end();
    await Promise.all([stop(worker, 'SIGKILL'), stop(clock, 'SIGKILL')]);

    const json = (...args) =>
      JSON.parse(execFileSync(process.execPath, [BIN, ...args, '--json'], { cwd: dir, env }).toString());
    await until(() => json('status', 'clock.mjs').processes.length === 0);
    return {
      history: json('history', 'clock.mjs'),
      status: json('status', 'clock.mjs'),
      schedules: json('schedule', 'list', 'clock.mjs'),
    };
  } finally {
    for (const child of children) await stop(child, 'SIGKILL');
    for (const { pid } of children) tidyAfter(pid);
    receiver.close();
    await redis.remove();
  }
}

async function onSqlite(dir) {
  const path = join(dir, 'clock.db');
  let db: Sqlite.Database;
  const rows = (sql) => {
    db ??= new Sqlite(path, { timeout: 5000 });
    return db.prepare(sql).all();
  };
  const reports = await play(dir, path, rows);
  db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
  db.close();
  copyFileSync(path, join(fixture, 'clock.db'));
  return reports;
}

async function onPostgres(dir) {
  // Leases go by the server's time, and must have run out on any machine that loads the dump.
  const time = startingAt('2026-06-01T12:40:00Z');
  Object.assign(process.env, time);
  const server = await startPostgres(['search_path=clockwork']);
  for (const name of Object.keys(time)) delete process.env[name];
  try {
    const url = await server.database();
    const reports = await play(dir, url, (sql) => query(url, sql));
    const pgDump = join(dirname(realpathSync(INITDB)), 'pg_dump');
    const dump = execFileSync(pgDump, ['--inserts', '--no-owner', url], { encoding: 'utf8' });
    // Only psql knows the backslash commands, and only some versions of the server know each setting.
    writeFileSync(join(fixture, 'postgres.sql'), dump.replace(/^(--.*|\\.*|SET .*|)\n/gm, ''));
    return reports;
  } finally {
    await server.remove();
  }
}

if (existsSync(join(fixture, 'clock.db')))
  throw new Error(`${fixture} has its stores, and they must not change.`);
for (const [name, make] of Object.entries({ sqlite: onSqlite, postgres: onPostgres })) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'clockwork-fixture-')));
  try {
    copyFileSync(join(fixture, 'clock.mjs'), join(dir, 'clock.mjs'));
    writeFileSync(join(dir, 'host.mjs'), HOST);
    symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
    writeFileSync(join(fixture, `expected-${name}.json`), `${JSON.stringify(await make(dir), null, 2)}\n`);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
