// Measures how late a job starts on a clock of 10,000 events while it is watched: node test/watch/lateness.js
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const SECONDS = Number(process.argv[2] ?? 30);
const PATHS = [
  '/internal/board',
  '/internal/board?q=job+99',
  '/metrics',
  '/api/status',
  '/api/history?limit=1000',
];
const BIN = fileURLToPath(new URL('../../bin/clockwork.js', import.meta.url));

const dir = mkdtempSync(join(tmpdir(), 'clockwork-lateness-'));
writeFileSync(
  join(dir, 'clock.js'),
  `for (let n = 1; n < 10000; n++) every('1 day', 'job.' + n, () => { if (n % 100 === 0) throw new Error('no'); });
   every('1s', 'probe', (_, run) => console.log('late', Date.now() - run.due));`,
);
const clock = spawn(process.execPath, [BIN, 'clock.js', '--http', '0'], {
  cwd: dir,
  stdio: ['ignore', 'pipe', 'ignore'],
});
let url;
let late = [];
createInterface(clock.stdout).on('line', (line) => {
  url ??= /Serving on (\S+)/.exec(line)?.[1];
  if (line.startsWith('late ')) late.push(Number(line.slice(5)));
});

function spread(values) {
  const sorted = values.map(Math.round).sort((a, b) => a - b);
  return `median ${sorted[sorted.length >> 1]} ms, worst ${sorted.at(-1)} ms, of ${sorted.length}`;
}

async function poll(path, pause, until) {
  const times = [];
  while (performance.now() < until) {
    const began = performance.now();
    const response = await fetch(url + path);
    for await (const _ of response.body);
    if (!response.ok) throw new Error(`${path} answered ${response.status}`);
    times.push(performance.now() - began);
    await sleep(pause);
  }
  return `  ${path}: ${spread(times)}`;
}

async function measure(name, paths, pause) {
  late = [];
  const until = performance.now() + SECONDS * 1000;
  const [, ...answers] = await Promise.all([
    sleep(SECONDS * 1000),
    ...paths.map((path) => poll(path, pause, until)),
  ]);
  console.log([`${name}: late by ${spread(late)}`, ...answers].join('\n'));
}

try {
  while (late.length < 5 && clock.exitCode === null) await sleep(100);
  await measure('Not watched', []);
  await measure('Each path every 2 s', PATHS, 2000);
  await measure('Each path without pause', PATHS, 0);
} finally {
  if (clock.kill()) await once(clock, 'exit');
  rmSync(dir, { recursive: true });
}
