// Working through a backlog a few runs at a time, beside Graphile Worker, pg-boss and a bare loop of commits.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { REDIS, startRedis } from '../../test/support/servers/brokers.ts';
import { query } from '../../test/support/servers/postgres.ts';
import { heading, percentile, row, scratch, target, timed, whole } from '../support.js';
import { finely, item, latency, now, SYSTEMS, withSystem } from './systems.js';

const AT_ONCE = 24;
const LIST = 1000;
const ONE_TURN = 'new Promise(setImmediate)';
const SLOW = 'new Promise((resolve) => setTimeout(resolve, 20))';

/** Each differs in one thing from 24 at once on PostgreSQL, with an action that waits one turn of the event loop. */
const CASES = {
  clockwork: {},
  'Graphile Worker': { system: 'Graphile Worker' },
  'pg-boss': { system: 'pg-boss' },
  'clockwork, the default of ten': { concurrency: undefined },
  'clockwork, SQLite': { isOnSqlite: true },
  'clockwork, actions of 20 ms': { action: SLOW },
  'Graphile Worker, actions of 20 ms': { system: 'Graphile Worker', action: SLOW },
  'pg-boss, actions of 20 ms': { system: 'pg-boss', action: SLOW },
  'clockwork, two workers on Redis': { through: 'Redis' },
  'clockwork, two workers on pg-boss': { through: 'pg-boss' },
};

async function sizeOf(place) {
  if (!place.startsWith('postgres'))
    return statSync(place).size + (statSync(`${place}-wal`, { throwIfNoEntry: false })?.size ?? 0);
  const [{ bytes }] = await query(
    place,
    'SELECT sum(pg_total_relation_size(relid)) AS bytes FROM pg_stat_user_tables',
  );
  return Number(bytes);
}

async function workThrough(size, { set, starts, url }) {
  const began = now();
  for (let from = 0; from < size; from += LIST)
    await set(Array.from({ length: Math.min(LIST, size - from) }, () => item(Date.now(), began)));
  await set([item(Date.now(), now(), 'urgent')]);
  const rate = size / (percentile(await starts(size), 1) / 1000);
  const [urgent] = await starts(1, 'urgent');
  // The last outcomes are still to be written.
  await sleep(1500);
  const bytes = await sizeOf(url);
  return { rate, urgent, bytes, idle: await latency({ set, starts }) };
}

/** The most runs a second that one commit for each round allows: one connection, and one prepared insert a commit. */
async function bareLoop(url, size) {
  const db = new pg.Client(url);
  await db.connect();
  await db.query('CREATE TABLE rows (n bigint PRIMARY KEY)');
  const text = `INSERT INTO rows SELECT $1::bigint + n FROM generate_series(1, ${AT_ONCE}) AS n`;
  const rounds = Math.ceil(size / AT_ONCE);
  const ms = await timed(async () => {
    for (let round = 0; round < rounds; round++)
      await db.query({ name: 'round', text, values: [round * AT_ONCE] });
  });
  await db.end();
  return (rounds * AT_ONCE) / (ms / 1000);
}

export async function backlog(postgres, { size = 20_000 }) {
  if (!postgres) return;
  heading(`A backlog of ${whole(size)} one-offs, ${AT_ONCE} at a time`, [
    'System',
    'Runs a second',
    "Another job's one-off starts in",
    'From `set` to start, when idle',
    "The store's size",
  ]);
  const bare = await bareLoop(await postgres.database(), size);
  row(`A bare loop of commits of ${AT_ONCE} rows`, whole(bare), '', '', '');
  const results = {};
  const inMegabytes = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MB`;
  for (const [name, { system = 'clockwork', isOnSqlite, through, ...own }] of Object.entries(CASES)) {
    if (!name.match(process.env.BENCH_WORK ?? '') || (through === 'Redis' && !REDIS)) continue;
    const redis = through === 'Redis' ? await startRedis() : undefined;
    const broker = redis ? `redis://127.0.0.1:${redis.port}` : through && (await postgres.database());
    const place = isOnSqlite ? join(scratch(), 'clock.db') : await postgres.database();
    const setup = { concurrency: AT_ONCE, action: ONE_TURN, broker, ...own };
    results[name] = await withSystem(SYSTEMS[system], place, setup, (parts) =>
      workThrough(size, parts),
    ).finally(redis?.remove);
    const { rate, urgent, idle, bytes } = results[name];
    row(name, whole(rate), finely(urgent), finely(idle), inMegabytes(bytes));
  }
  const { clockwork: ours, 'Graphile Worker': theirs } = results;
  if (ours) console.log(`\nclockwork has ${(ours.rate / bare).toFixed(2)} of the bare loop's rate.\n`);
  if (!ours || !theirs) return;
  const times = (key) => `${(ours[key] / theirs[key]).toFixed(2)} times`;
  target("at least half of Graphile Worker's rate", ours.rate >= theirs.rate / 2, times('rate'));
  target("another job's one-off within twice its time", ours.urgent <= 2 * theirs.urgent, times('urgent'));
  target('level with it when idle', ours.idle <= theirs.idle, times('idle'));
  target('at most 20 MB for 20,000', ours.bytes / size <= (20 * 2 ** 20) / 20_000, inMegabytes(ours.bytes));
}
