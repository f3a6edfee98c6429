// The cost of a due time on a calendar, and the life of 100,000 stored one-offs.
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { connect } from '../../dist/index.js';
import { forwards } from '../../dist/time/schedule.js';
import { parseWhen } from '../../dist/time/when.js';
import { BIN, duration, end, heading, megabytes, node, row, scratch, target } from '../support.js';

const CLOSED = { tz: 'Europe/Berlin', except: ['weekends', 'holidays:DE-BY', '12-24..12-31'] };
const CALENDARS = {
  'Daily, shifted to the next day': { every: '1 day', at: '09:00', shift: 'next' },
  'Daily from a start, shifted to the day before': {
    every: '1 day',
    at: '02:30',
    startAt: '2020-01-01',
    shift: 'previous',
  },
  'Every second Saturday, shifted': { every: '2 weeks', at: 'Sat 09:00', shift: 'next' },
  'The 15th, shifted': { every: '1 month', at: '09:00', on: 15, shift: 'previous' },
  'The last business day': { every: '1 month', at: '09:00', on: 'last business day', shift: 'previous' },
  '`0 9,17 1,15 * *`, shifted': { cron: '0 9,17 1,15 * *', shift: 'next' },
};
const YEARS = [Date.UTC(2027, 0), Date.UTC(2037, 0)];

const cpuTime = () => process.cpuUsage().user;

/** Each searches from one due time to the next, as a running clock does. A year's holidays are worked out once. */
export function calendars() {
  heading('µs for one due time with `except` and `shift`', ['Schedule', 'µs']);
  const costs = Object.entries(CALENDARS).map(([name, when]) => {
    const [schedule] = parseWhen({ ...CLOSED, ...when });
    const rounds = Array.from({ length: 6 }, () => {
      const start = cpuTime();
      let count = 0;
      while (cpuTime() - start < 100_000) {
        for (const due of forwards(schedule, YEARS[0])) {
          count++;
          if (due > YEARS[1]) break;
        }
      }
      return (cpuTime() - start) / count;
    });
    row(name, Math.min(...rounds).toFixed(2));
    return Math.min(...rounds);
  });
  console.log();
  const worst = Math.max(...costs);
  target(
    'a due time with `except` and `shift` takes under 5 µs',
    worst < 5,
    `at worst ${worst.toFixed(2)} µs`,
  );
}

const COUNT = 100_000;
const SPREAD_SECONDS = 20;
const LEAD_SECONDS = 15;

const CLOCK_FILE = `import { openSync, writeSync } from 'node:fs';
const calls = openSync('calls', 'a');
configure({ keep: { for: process.env.KEEP } });
job('remind', (_, run) => void writeSync(calls, 'trial:' + run.args + '\\n'));`;

export async function oneOffs(postgres) {
  heading('100,000 stored one-offs, and a `kill -9` when half have run', [
    'Store',
    '`set`',
    'Called once',
    'Called twice',
    'Cut off before the call, and on record as interrupted',
    'Size',
    'Once pruned',
  ]);
  const places = {
    SQLite: join(scratch(), 'clock.db'),
    ...(postgres && { PostgreSQL: await postgres.database() }),
  };
  const results = [];
  for (const [name, place] of Object.entries(places)) {
    const { set, ran, doubled, cutOff, before, after } = await lifeOfOneOffs(place);
    row(name, duration(set), ran, doubled, cutOff, megabytes(before), megabytes(after));
    results.push({ name, set, ran, doubled, cutOff, before, after });
  }
  console.log();
  for (const { name, set, ran, doubled, cutOff, before, after } of results) {
    target(`100,000 one-offs are set in under 3 s on ${name}`, set < 3000, duration(set));
    target(
      `each runs exactly once on ${name}`,
      ran === COUNT && doubled === 0,
      `${ran} once, ${doubled} twice, ${cutOff} interrupted, ${COUNT - ran - doubled - cutOff} lost`,
    );
    target(
      `${name} shrinks once they are pruned`,
      after < before / 10,
      `${megabytes(before)} to ${megabytes(after)}`,
    );
  }
}

async function lifeOfOneOffs(place) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.mjs'), CLOCK_FILE);
  writeFileSync(join(cwd, 'calls'), '');
  const start = (KEEP) =>
    node([BIN, 'clock.mjs', '--store', place, '--log-level', 'silent'], {
      cwd,
      env: { KEEP },
      stdio: 'inherit',
    });
  const calls = () => readFileSync(join(cwd, 'calls'), 'utf8').split('\n').slice(0, -1);

  const client = await connect(place, { create: true });
  const first = Date.now() + LEAD_SECONDS * 1000;
  const schedules = Array.from({ length: COUNT }, (_, n) => ({
    id: `trial:${n}`,
    job: 'remind',
    at: new Date(first + (n % SPREAD_SECONDS) * 1000),
    args: n,
  }));
  const began = performance.now();
  await client.schedules.set(schedules);
  const set = performance.now() - began;

  let clock = start('30d');
  await until(() => calls().length >= COUNT / 2, 100);
  // Half-way between two due times, as most kills are. One that falls on a tick interrupts the runs of that tick.
  await sleep(1000 - ((Date.now() + 500) % 1000));
  await end(clock, 'SIGKILL');
  clock = start('30d');
  const interrupted = async () =>
    (await client.history({ failed: true, limit: COUNT })).map(({ schedule }) => schedule);
  await until(async () => new Set([...calls(), ...(await interrupted())]).size === COUNT, 2000);
  await end(clock, 'SIGTERM');
  const counts = new Map();
  for (const id of calls()) counts.set(id, (counts.get(id) ?? 0) + 1);
  const ran = [...counts.values()].filter((count) => count === 1).length;
  const cutOff = (await interrupted()).filter((id) => !counts.has(id)).length;
  const before = await sizeOf(place);

  clock = start('1s');
  await until(async () => (await client.history({ limit: 1 })).length === 0, 1000);
  await client.close();
  // SQLite gives its pages back a share at a time.
  await until(async () => (await sizeOf(place, true)) < before / 10, 1000);
  await end(clock, 'SIGTERM');
  return { set, ran, doubled: counts.size - ran, cutOff, before, after: await sizeOf(place) };
}

/** Gives up after three minutes, and the figures then show what is missing. */
async function until(condition, pause = 500) {
  for (const began = performance.now(); performance.now() - began < 180_000 && !(await condition()); )
    await sleep(pause);
}

/** On PostgreSQL it is the tables without their indexes, whose pages a vacuum keeps for use again. */
async function sizeOf(place, vacuum = false) {
  if (!place.startsWith('postgres')) {
    return ['', '-wal'].reduce(
      (sum, end) => sum + (statSync(place + end, { throwIfNoEntry: false })?.size ?? 0),
      0,
    );
  }
  const client = new pg.Client(place);
  await client.connect();
  // What autovacuum does within a minute.
  if (vacuum) await client.query('VACUUM');
  const { rows } = await client.query('SELECT sum(pg_table_size(relid)) AS bytes FROM pg_stat_user_tables');
  await client.end();
  return Number(rows[0].bytes);
}
