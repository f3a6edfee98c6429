// A clock with very many stored schedules: spread over a month, and all due in one second.
import { openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/index.js';
import { openStore } from '../../dist/store/open.js';
import { freePort } from '../../test/support/machine.ts';
import {
  BIN,
  duration,
  end,
  heading,
  median,
  megabytes,
  node,
  row,
  rssOf,
  scratch,
  sees,
  setMany,
  storesOf,
  target,
  timed,
  whole,
} from '../support.js';

/** How many seconds to wait for the first clock to have read them all. */
const READING = Number(process.env.BENCH_READING ?? Infinity);
const DAY = 86_400_000;

/** Half are monthly reports, and half are reminders in the coming month. None is due today. */
function spread(n) {
  const time = new Date(Date.now() + 2 * DAY + ((n * 7919) % (25 * 1440)) * 60_000);
  if (n % 2) return { id: `reminder:${n}`, job: 'report', at: time, args: { n } };
  const cron = `${time.getUTCMinutes()} ${time.getUTCHours()} ${time.getUTCDate()} * *`;
  return { id: `report:${n}`, job: 'report', cron, tz: 'Asia/Tokyo', args: { n } };
}

/** Starts clocks on a store, whose one job is `report`. */
export function clocksOn(place, client) {
  const cwd = scratch();
  writeFileSync(
    join(cwd, 'clock.js'),
    `job('report', { concurrency: Infinity }, (_, { args, due }) => args?.isWatched && console.log('late', Date.now() - Math.max(due, performance.timeOrigin)));`,
  );
  const start = (...flags) =>
    node([BIN, 'clock.js', '--store', place, ...flags], { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
  let probes = 0;
  /** Stores a one-off that is due, and times a new clock until it has run it. */
  const firstRun = async () => {
    const id = `probe${Date.now()}:${probes++}`;
    await client.schedules.set({ id, job: 'report', at: new Date(Date.now() - 1000) });
    let clock;
    const ms = await timed(() => {
      clock = start();
      return sees(clock, `schedule ${id}`);
    });
    return { clock, ms };
  };
  return { start, firstRun };
}

/** The medians of three rounds of a restart, a failover and a look at the page. */
export async function upkeepOf({ start, firstRun }) {
  const rounds = [];
  for (let round = 0; round < 3; round++) {
    const port = await freePort();
    const { clock, ms: restart } = await firstRun();
    await sleep(3000);
    const memory = rssOf(clock.pid);
    const standby = start('--standby', `--http=${port}`);
    await sees(standby, 'Standing by');
    await sleep(1000 + 170 * round);
    const failover = await timed(async () => {
      clock.kill('SIGKILL');
      await sees(standby, 'Resumed the state');
    });
    const page = await timed(async () => {
      await (await fetch(`http://127.0.0.1:${port}/`)).text();
      // A slow answer comes without its list, and the page asks again.
      let list;
      while (!list) ({ list } = await (await fetch(`http://127.0.0.1:${port}/internal/board`)).json());
      if (list.jobs.length === 0) throw new Error('The page has no rows.');
    });
    await end(standby, 'SIGTERM');
    rounds.push({ restart, memory, failover, page });
  }
  return Object.fromEntries(
    Object.keys(rounds[0]).map((key) => [key, median(rounds.map((round) => round[key]))]),
  );
}

/** Beside the rest, 1,000 are due when the clock starts, and one more comes due in each of its first 30 seconds. */
async function meet(place, count) {
  const client = await connect(place, { create: true });
  const set = await timed(() => setMany(client, count, spread));
  const now = Math.ceil(Date.now() / 1000) * 1000;
  const watched = (n) => ({
    id: `watched:${n}`,
    job: 'report',
    at: new Date(now + (n < 1000 ? -60 : n - 999) * 1000),
    args: { isWatched: true },
  });
  await setMany(client, 1030, watched);
  const clock = clocksOn(place, client).start();
  const late = [];
  createInterface(clock.stdout).on(
    'line',
    (line) => line.startsWith('late ') && late.push(Number(line.slice(5))),
  );
  const store = await openStore(place, 'clock');
  const began = performance.now();
  const isRead = async () => (await store.db.read([['SELECT 1 FROM notices LIMIT 1']]))[0].length === 0;
  while (!(await isRead()) && performance.now() - began < READING * 1000) await sleep(500);
  const reading = (await isRead()) ? performance.now() - began : undefined;
  while (late.length < 1030) await sleep(500);
  const peak = rssOf(clock.pid, 'VmHWM');
  await end(clock, 'SIGTERM');
  await Promise.all([client.close(), store.close()]);
  return {
    set,
    due: Math.max(...late.slice(0, 1000)),
    meanwhile: Math.max(...late.slice(-25)),
    reading,
    peak,
  };
}

export async function millionSchedules(postgres, { size = 1_000_000 }) {
  heading(`A clock meets ${whole(size)} new schedules`, [
    'Store',
    '`set`',
    '1,000 that are due have started after',
    'Worst lateness meanwhile',
    'All read after',
    'Most memory',
  ]);
  let worst = 0;
  for (const [name, place] of storesOf(postgres)) {
    const { set, due, meanwhile, reading, peak } = await meet(await place(), size);
    worst = Math.max(worst, due, meanwhile);
    row(
      name,
      ...[set, due, meanwhile].map(duration),
      reading ? duration(reading) : 'not waited for',
      megabytes(peak),
    );
  }
  console.log();
  target('those that are due start within 2 s', worst <= 2000, duration(worst));
}

export async function sameSecond(postgres, { size = 100_000 }) {
  heading(`${whole(size)} stored schedules due in the same second`, [
    'Store',
    'Started',
    'The last after',
    'A one-second job missed',
    'Its latest start',
  ]);
  const results = [];
  for (const [name, place] of storesOf(postgres)) {
    const [cwd, store] = [scratch(), await place()];
    writeFileSync(
      join(cwd, 'clock.mjs'),
      `import { writeFileSync } from 'node:fs';
      const seen = { started: 0, last: 0, beats: [] };
      job('report', { concurrency: Infinity }, () => { seen.started++; seen.last = Date.now(); });
      cron('* * * * * *', 'beat', (_, { due }) => { seen.beats.push([+due, Date.now() - due]); });
      on('shutdown', () => writeFileSync('seen', JSON.stringify(seen)));`,
    );
    const due = new Date(Math.ceil(Date.now() / 1000) * 1000 + 40_000);
    const cron = `${due.getUTCSeconds()} ${due.getUTCMinutes()} ${due.getUTCHours()} * * *`;
    const client = await connect(store, { create: true });
    await setMany(client, size, (n) => ({ id: `report:${n}`, job: 'report', cron, tz: 'UTC', args: { n } }));
    await client.close();
    const log = openSync(join(cwd, 'log'), 'w');
    const clock = node([BIN, 'clock.mjs', '--store', store], { cwd, stdio: ['ignore', log, 'inherit'] });
    await sleep(due - Date.now() + 16_000);
    await end(clock, 'SIGTERM');
    const { started, last, beats } = JSON.parse(readFileSync(join(cwd, 'seen'), 'utf8'));
    const near = beats.filter(([time]) => time >= due - 5000 && time < +due + 15_000);
    results.push({ name, started, took: last - due, missed: 20 - near.length });
    row(
      name,
      started.toLocaleString('en'),
      duration(last - due),
      20 - near.length,
      duration(Math.max(...near.map(([, late]) => late))),
    );
  }
  console.log();
  for (const { name, started, took } of results) {
    const aim = name === 'SQLite' ? 2000 : 3000;
    target(`all start within ${duration(aim)} on ${name}`, started === size && took <= aim, duration(took));
  }
  target(
    'the one-second job misses nothing',
    results.every(({ missed }) => missed === 0),
    results.map(({ missed }) => missed).join(', '),
  );
}
