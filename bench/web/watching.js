// How late a job starts on a clock of 10,000 events while six clients watch it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { BIN, duration, end, heading, median, node, row, SECONDS, scratch } from '../support.js';

const PATHS = [
  '/internal/board',
  '/metrics',
  '/internal/board?q=job+99',
  '/api/status',
  '/api/history?limit=1000',
  '/internal/day',
];
const FILE = `
for (let n = 1; n < 10000; n++) every('1 day', 'job.' + n, () => { if (n % 100 === 0) throw new Error('no'); });
every('1s', 'probe', (_, run) => console.log('late', Date.now() - run.due));`;

/** Gives how long each answer took. */
async function poll(url, pause) {
  const times = [];
  for (const until = performance.now() + SECONDS * 1000; performance.now() < until; await sleep(pause)) {
    const began = performance.now();
    const response = await fetch(url);
    await response.arrayBuffer();
    if (!response.ok) throw new Error(`${url} answered ${response.status}`);
    times.push(performance.now() - began);
  }
  return times;
}

export async function watching() {
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.js'), FILE);
  const clock = node([BIN, 'clock.js', '--http', '0'], { cwd, stdio: ['ignore', 'pipe', 'ignore'] });
  let url;
  let late = [];
  createInterface(clock.stdout).on('line', (line) => {
    url ??= /Serving on (\S+)/.exec(line)?.[1];
    if (line.startsWith('late ')) late.push(Number(line.slice(5)));
  });
  while (late.length < 5 && clock.exitCode === null) await sleep(100);

  heading('Watching 10,000 events on SQLite', [
    'Clients',
    'Median lateness',
    'Worst',
    "The page's data",
    '`/metrics`',
  ]);
  for (const [name, pause] of [['None'], ['Each every 2 s', 2000], ['Each without pause', 0]]) {
    late = [];
    const polls = pause === undefined ? [] : PATHS.map((path) => poll(url + path, pause));
    const [, page, metrics] = await Promise.all([sleep(SECONDS * 1000), ...polls]);
    const answers = [page, metrics].map((times) => (times ? duration(median(times)) : ''));
    row(name, duration(median(late)), duration(Math.max(...late)), ...answers);
  }
  await end(clock);
}
