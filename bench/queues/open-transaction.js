// A steady flow of one-offs on PostgreSQL, while an old transaction keeps the server from removing dead rows.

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
  scratch,
  target,
} from '../support.js';

const MINUTES = Number(process.env.BENCH_MINUTES ?? 10);
/** The length of each stretch, in ms. */
const STRETCHES = {
  Before: MINUTES * 12_000,
  'With the open transaction': MINUTES * 60_000,
  After: MINUTES * 6000,
};
const SETS_A_SECOND = 10;
const A_SET = 50;
const AHEAD = 10_000;

const FILE = `configure({ keep: { for: '1m' } });
const late = [];
job('task', { concurrency: Infinity }, (_, { due }) => void late.push(Date.now() - due));
process.on('message', () => process.send(late.splice(0)));`;

const SIZE = `SELECT sum(pg_total_relation_size(oid)) AS bytes, (SELECT count(*) FROM clockwork.schedules) AS schedules
  FROM pg_class WHERE relnamespace = 'clockwork'::regnamespace AND relkind = 'r'`;

export async function openTransaction(postgres) {
  if (!postgres) return;
  const [url, cwd] = [await postgres.database(), scratch()];
  writeFileSync(join(cwd, 'clock.mjs'), FILE);
  const client = await connect(url, { create: true });
  const clock = node([BIN, 'clock.mjs', '--store', url], {
    cwd,
    stdio: ['ignore', openSync(join(cwd, 'log'), 'w'), 'inherit', 'ipc'],
  });

  const other = new pg.Client(url);
  await other.connect();
  await sleep(2000);

  heading(`500 one-offs a second, and a transaction that stays open for ${MINUTES} minutes`, [
    'Stretch',
    'Runs',
    'Median lateness',
    'p99',
    'Worst',
    'Schedules kept',
    'Tables',
    'Memory',
  ]);
  const began = Date.now();
  const results = [];
  let [sets, until] = [0, 0];
  for (const [name, length] of Object.entries(STRETCHES)) {
    const isHeld = results.length === 1;
    if (isHeld) await other.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT txid_current()');
    for (until += length; (sets * 1000) / SETS_A_SECOND < until; sets++) {
      const time = began + (sets * 1000) / SETS_A_SECOND;
      await sleep(time - Date.now());
      const at = new Date(time + AHEAD);
      await client.schedules.set(
        Array.from({ length: A_SET }, (_, n) => ({ id: `task:${sets}:${n}`, job: 'task', at, args: { n } })),
      );
    }
    if (isHeld) await other.query('COMMIT');
    const [late, [{ bytes, schedules }]] = await Promise.all([ask(clock), query(url, SIZE)]);
    results.push({ runs: late.length, p99: percentile(late, 0.99) });
    row(
      name,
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

  const [before, during] = results;
  console.log();
  target('as many runs as one-offs', runs === sets * A_SET, `${runs} of ${sets * A_SET}`);
  target(
    'p99 with the open transaction within twice that before it',
    during.p99 <= 2 * before.p99,
    `${duration(during.p99)}, ${duration(before.p99)}`,
  );
}
