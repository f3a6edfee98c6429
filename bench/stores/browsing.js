// The page of a clock with very many schedules and runs: how long each view takes, and what that does to its runs.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/index.js';
import { openStore } from '../../dist/store/open.js';
import {
  BIN,
  duration,
  end,
  heading,
  median,
  node,
  numbers,
  row,
  SECONDS,
  scratch,
  storesOf,
  target,
  whole,
} from '../support.js';

const DAY = 86_400_000;
const LOT = 10_000;
const FILE = `import { appendFileSync, existsSync } from 'node:fs';
job('report', () => {});
job('remind', () => {});
job('trial.end', (_, { args }) => {
  if (!existsSync('mended')) throw new Error('no luck');
  appendFileSync('retried', args + '\\n');
});
cron('* * * * * *', 'probe', (_, run) => console.log('late', Date.now() - run.due));`;

const VIEWS = {
  Jobs: 'board',
  'Search for a customer': 'board?q=account:777:',
  "A job's schedules": 'board?job=report',
  'A later page of them': 'board?job=report&after=account:5',
  "A job's runs": 'board?job=report&show=runs',
  'Its failures': 'board?job=trial.end&show=runs&state=failed',
  'Its runs of three days ago': `board?job=report&show=runs&until=${Date.now() - 3 * DAY}`,
  "A customer's runs": 'board?job=report&show=runs&q=account:777:',
  'The next 24 hours': 'day',
};

/** Schedules that a clock has read, each with a run in the last week. They are written in SQL, which saves many minutes. */
async function fill(place, count) {
  const store = await openStore(place, 'clock');
  const now = Math.floor(Date.now() / 1000) * 1000;
  for (let from = 0; from < count; from += LOT) {
    const rows = `${numbers(from, Math.min(count, from + LOT))},
      named AS (SELECT n, 'account:' || n || ':x' AS id, CASE n % 3 WHEN 0 THEN 'report' WHEN 1 THEN 'remind' ELSE 'trial.end' END AS job FROM numbers),
      input AS (SELECT id, job, job || '~' || (1000000000000000 + n * 2654435761 % 8999999999 * 1000000 + n % 1000000) AS event,
        ${now - 60_000} - n * ${Math.floor((7 * DAY) / count)} AS due, ${now + 2 * DAY} + n * 1000 AS next FROM named)`;
    await store.db.write([
      [
        `${rows} INSERT INTO schedules (clock, id, job, definition) SELECT 'clock', id, job, '{"cron":"0 9 1 * *","tz":"UTC"}' FROM input`,
      ],
      [
        `${rows} INSERT INTO events (clock, id, removed, job, schedule, tz, stored, kind, through, last, next, since)
        SELECT 'clock', event, 0, job, '0 9 1 * *', 'UTC', id, 'cron', due, due, next, due FROM input`,
      ],
      [
        `${rows} INSERT INTO runs (clock, due, event, job, stored, outcome, state, attempt, started, finished, host)
        SELECT 'clock', due, event, job, id, 'succeeded', 'succeeded', 1, due, due + 5, 'web-1' FROM input`,
      ],
    ]);
  }
  await store.close();
}

async function start(cwd, place) {
  const clock = node([BIN, 'clock.mjs', '--store', place, '--http', '0', '--http-control'], {
    cwd,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const seen = { clock, late: [] };
  createInterface(clock.stdout).on('line', (line) => {
    seen.url ??= /Serving on (\S+)/.exec(line)?.[1];
    if (line.startsWith('late ')) seen.late.push(Number(line.slice(5)));
  });
  while (seen.late.length < 2 && clock.exitCode === null) await sleep(100);
  return seen;
}

async function measure(place, count, failures) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.mjs'), FILE);
  await end((await start(cwd, place)).clock, 'SIGTERM');
  await fill(place, count - failures);
  const seen = await start(cwd, place);
  const ask = async (path, method) => {
    const response = await fetch(`${seen.url}/internal/${path}`, { method });
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.json();
  };
  const client = await connect(place, { create: true });
  await client.schedules.set(
    Array.from({ length: failures }, (_, n) => ({
      id: `trial:${n}`,
      job: 'trial.end',
      at: new Date(Date.now() - 5000),
      args: n,
    })),
  );
  await client.close();
  while ((await ask('failures?job=trial.end')).count < failures) await sleep(500);
  await sleep(3000);
  seen.late = [];
  await sleep(SECONDS * 1000);
  const alone = Math.max(...seen.late.splice(0));

  const times = Object.values(VIEWS).map(() => []);
  for (const until = performance.now() + SECONDS * 1000; performance.now() < until; ) {
    for (const [index, path] of Object.values(VIEWS).entries()) {
      const began = performance.now();
      const answer = await ask(path);
      if (path !== 'day' && !answer.list) throw new Error(`${path} came without its list.`);
      times[index].push(performance.now() - began);
      await sleep(40);
    }
  }
  const browsed = Math.max(...seen.late);

  writeFileSync(join(cwd, 'mended'), '');
  const { asked } = await ask('failures?job=trial.end');
  const began = performance.now();
  while (!(await ask(`failures/retry?job=trial.end&asked=${asked}`, 'POST')).isOver) await sleep(250);
  const retrying = performance.now() - began;
  await end(seen.clock, 'SIGTERM');
  const runs = readFileSync(join(cwd, 'retried'), 'utf8').trim().split('\n');
  return { times, alone, browsed, retrying, failures, runs: runs.length, distinct: new Set(runs).size };
}

export async function browsing(postgres, { size = 1_000_000 }) {
  for (const [name, place] of storesOf(postgres)) {
    const few = await measure(await place(), 1000, 100);
    const many = await measure(await place(), size, Math.ceil(size / 100));
    heading(`The page on ${name}`, ['View', 'Median among 1,000', `Among ${whole(size)}`, 'Slowest']);
    for (const [index, view] of Object.keys(VIEWS).entries())
      row(
        view,
        ...[median(few.times[index]), median(many.times[index]), Math.max(...many.times[index])].map(
          (ms) => `${ms.toFixed(1)} ms`,
        ),
      );
    console.log();
    const slowest = Math.max(...many.times.flat());
    const ratio = Math.max(...many.times.map((times, index) => median(times) / median(few.times[index])));
    target('every view within 300 ms', slowest < 300, duration(slowest));
    target('and within twice its time among a thousand', ratio <= 2, `${ratio.toFixed(2)} times`);
    target(
      'no run over 20 ms later for it',
      many.browsed - many.alone <= 20,
      `at worst ${duration(many.browsed)} late, and ${duration(many.alone)} with nobody looking`,
    );
    target(
      'each failure retried once',
      many.runs === many.failures && many.distinct === many.failures,
      `${many.runs} runs of ${many.distinct} in ${duration(many.retrying)}`,
    );
  }
}
