// A clock on PostgreSQL over time: an hour of one-offs, and the queries of one that has nothing to do.

import { openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { connect } from '../../dist/client.js';
import { query } from '../../test/support/servers/postgres.ts';
import {
  ask,
  BIN,
  duration,
  end,
  heading,
  median,
  megabytes,
  node,
  percentile,
  row,
  rssOf,
  SECONDS,
  scratch,
  target,
} from '../support.js';

const MINUTES = Number(process.env.BENCH_MINUTES ?? 60);
const STRETCHES = 6;
/** The stretch during which another connection keeps a transaction open. */
const HELD = 1;
const SETS_A_SECOND = 10;
const A_SET = 50;
const AHEAD = 10_000;

const FILE = `configure({ keep: { for: '1m' } });
const late = [];
job('task', { concurrency: Infinity }, (_, { due }) => void late.push(Date.now() - due));
process.on('message', () => process.send(late.splice(0)));`;

const SIZE = `SELECT sum(pg_total_relation_size(oid)) AS bytes, (SELECT count(*) FROM clockwork.schedules) AS schedules
  FROM pg_class WHERE relnamespace = 'clockwork'::regnamespace AND relkind = 'r'`;

export async function anHour(postgres) {
  if (!postgres) return;
  const [url, cwd] = [await postgres.database(), scratch()];
  writeFileSync(join(cwd, 'clock.mjs'), FILE);
  const client = await connect(url);
  const clock = node([BIN, 'clock.mjs', '--store', url], {
    cwd,
    stdio: ['ignore', openSync(join(cwd, 'log'), 'w'), 'inherit', 'ipc'],
  });

  const other = new pg.Client(url);
  await other.connect();
  await sleep(2000);

  heading(`${MINUTES} minutes of 500 one-offs a second`, [
    'Minutes',
    'Runs',
    'Median lateness',
    'p99',
    'Worst',
    'Schedules kept',
    'Tables',
    'Memory',
  ]);
  const [began, length] = [Date.now(), (MINUTES * 60_000) / STRETCHES];
  const results = [];
  let sets = 0;
  for (let stretch = 0; stretch < STRETCHES; stretch++) {
    if (stretch === HELD) await other.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT txid_current()');
    for (; (sets * 1000) / SETS_A_SECOND < (stretch + 1) * length; sets++) {
      const time = began + (sets * 1000) / SETS_A_SECOND;
      await sleep(time - Date.now());
      const at = new Date(time + AHEAD);
      await client.schedules.set(
        Array.from({ length: A_SET }, (_, n) => ({ id: `task:${sets}:${n}`, job: 'task', at, args: { n } })),
      );
    }
    if (stretch === HELD) await other.query('COMMIT');
    const [late, [{ bytes, schedules }]] = await Promise.all([ask(clock), query(url, SIZE)]);
    results.push({ runs: late.length, p99: percentile(late, 0.99), bytes });
    row(
      `${(stretch * MINUTES) / STRETCHES} to ${((stretch + 1) * MINUTES) / STRETCHES}${stretch === HELD ? ', with the open transaction' : ''}`,
      late.length.toLocaleString('en'),
      ...[median(late), percentile(late, 0.99), percentile(late, 1)].map(duration),
      Number(schedules).toLocaleString('en'),
      megabytes(bytes),
      megabytes(rssOf(clock.pid)),
    );
  }
  await sleep(AHEAD + 3000);
  const runs = results.reduce((sum, result) => sum + result.runs, (await ask(clock)).length);
  await end(clock, 'SIGKILL');
  await Promise.all([client.close(), other.end()]);

  const [first, before, last] = [results[0], ...results.slice(-2)];
  console.log();
  target('as many runs as one-offs', runs === sets * A_SET, `${runs} of ${sets * A_SET}`);
  target(
    'p99 with the open transaction within twice that before it',
    results[HELD].p99 <= 2 * results[HELD - 1].p99,
    `${duration(results[HELD].p99)}, ${duration(results[HELD - 1].p99)}`,
  );
  target(
    'p99 at the end within twice that at the start',
    last.p99 <= 2 * first.p99,
    `${(last.p99 / first.p99).toFixed(2)} times`,
  );
  target(
    'the tables have stopped growing',
    last.bytes <= 1.02 * before.bytes,
    `${(last.bytes / before.bytes).toFixed(3)} times`,
  );
}

export async function idleQueries(postgres) {
  if (!postgres) return;
  const [url, cwd] = [await postgres.database(), scratch()];
  writeFileSync(join(cwd, 'clock.mjs'), `every('1 day', 'report', { at: '01:30' }, () => {});`);
  const clocks = [];
  for (let n = 0; n < 2; n++) {
    clocks.push(node([BIN, 'clock.mjs', '--store', url], { cwd, stdio: ['ignore', 'ignore', 'inherit'] }));
    await sleep(2500);
  }
  const commits = `SELECT xact_commit FROM pg_stat_database WHERE datname = '${new URL(url).pathname.slice(1)}'`;
  const count = async () => (await postgres.admin(commits))[0].xact_commit;
  const before = await count();
  await sleep(SECONDS * 1000);
  const total = (await count()) - before;
  await Promise.all(clocks.map((clock) => end(clock)));
  heading('A leader and a standby with nothing due', ['Transactions in a second']);
  row((total / SECONDS).toFixed(1));
}
