// Ten million stored schedules beside a thousand. The stores and the figures so far stay in BENCH_KEEP, so a later run goes on from there.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from '../../dist/index.js';
import { openStore } from '../../dist/store/open.js';
import { startPostgres } from '../../test/support/servers/postgres.ts';
import { duration, end, heading, median, megabytes, numbers, row, target, timed } from '../support.js';
import { clocksOn, upkeepOf } from './stored-schedules.js';

const KEEP = process.env.BENCH_KEEP ?? join(tmpdir(), 'clockwork-bench-kept');
const FIRST = 10 ** 9;
const LOT = 20_000;
const MONTH = 30 * 86_400_000;

/** Schedules as a clock leaves them once it has read them. They are written in SQL and in the order of their keys, which saves an hour. */
async function fill(place, count) {
  const store = await openStore(place, 'clock');
  const [[[last] = []]] = await store.db.read([
    [`SELECT id FROM schedules WHERE clock = 'clock' AND id < 'b' ORDER BY id DESC LIMIT 1`],
  ]);
  const now = Math.floor(Date.now() / 1000) * 1000;
  for (let from = last ? Number(last.slice(8)) - FIRST + 1 : 0; from < count; from += LOT) {
    const rows = `${numbers(from, Math.min(count, from + LOT))},
      input AS (SELECT 'account:' || (${FIRST} + n) AS id, 'report~' || (1000000000000000 + n) AS event, ${now + MONTH} + n / 4 * 1000 AS next FROM numbers)`;
    await store.db.write([
      [
        `${rows} INSERT INTO schedules (clock, id, job, definition) SELECT 'clock', id, 'report', '{"cron":"0 9 1 * *","tz":"UTC"}' FROM input`,
      ],
      [
        `${rows} INSERT INTO events (clock, id, removed, job, schedule, tz, stored, kind, through, next, since)
        SELECT 'clock', event, 0, 'report', '0 9 1 * *', 'UTC', id, 'cron', ${now}, next, ${now} FROM input`,
      ],
    ]);
  }
  await store.close();
}

async function measure(place, count) {
  const client = await connect(place, { create: true });
  const clocks = clocksOn(place, client);
  await end((await clocks.firstRun()).clock, 'SIGTERM');
  const gets = [];
  for (let n = 0; n < 300; n++)
    gets.push(await timed(() => client.schedules.get(`account:${FIRST + ((n * 7_368_787) % count)}`)));
  const figures = { ...(await upkeepOf(clocks)), get: median(gets) };
  await client.close();
  return figures;
}

async function keptServer() {
  const folder = join(KEEP, 'postgres');
  mkdirSync(folder, { recursive: true });
  const server = await startPostgres([], { folder });
  const placeFor = async (count) => {
    const name = `schedules${count}`;
    const [found] = await server.admin(`SELECT FROM pg_database WHERE datname = '${name}'`);
    if (!found) await server.admin(`CREATE DATABASE ${name}`);
    return `postgres://postgres@127.0.0.1:${server.port}/${name}`;
  };
  return { server, placeFor };
}

export async function tenMillion(postgres, { size = 10_000_000 }) {
  const counts = [1000, size];
  mkdirSync(KEEP, { recursive: true });
  const file = join(KEEP, 'figures.json');
  const kept = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
  const { server, placeFor } = postgres ? await keptServer() : {};
  const stores = Object.entries({
    SQLite: (count) => join(KEEP, `${count}.db`),
    ...(server && { PostgreSQL: placeFor }),
  });
  heading('Very many stored schedules', [
    'Store',
    'Schedules',
    'Restart',
    'Memory',
    'Failover',
    'The page',
    '`get`',
  ]);
  try {
    for (const [name, place] of stores) {
      for (const count of counts) {
        await fill(await place(count), count);
        kept[`${name} ${count}`] ??= await measure(await place(count), count);
        writeFileSync(file, JSON.stringify(kept));
        const { restart, memory, failover, page, get } = kept[`${name} ${count}`];
        row(
          name,
          count.toLocaleString('en'),
          duration(restart),
          megabytes(memory),
          duration(failover),
          duration(page),
          `${get.toFixed(1)} ms`,
        );
      }
    }
  } finally {
    await server?.stop();
  }
  console.log();
  for (const [name] of stores) {
    const [few, many] = counts.map((count) => kept[`${name} ${count}`]);
    for (const key of Object.keys(few))
      target(
        `${key} on ${name} within twice that with a thousand`,
        many[key] <= 2 * few[key],
        `${(many[key] / few[key]).toFixed(2)} times`,
      );
  }
  console.log(`\nTo measure again, delete ${file}. To free the disk, delete its folder.`);
}
