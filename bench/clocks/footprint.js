// What a clock costs to start and to keep: time, memory and processes. It reads /proc, so it needs Linux.
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  BIN,
  duration,
  end,
  heading,
  median,
  megabytes,
  node,
  ROOT,
  row,
  rssOf,
  scratch,
  sees,
  target,
} from '../support.js';

const childrenOf = (pid) =>
  readdirSync(`/proc/${pid}/task`).flatMap(
    (task) => readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8').match(/\d+/g) ?? [],
  );

async function startUp(args, options, settle) {
  const began = performance.now();
  const child = node(args, options);
  await sees(child, 'Starting');
  const ms = performance.now() - began;
  await sleep(settle);
  const result = { ms, rss: rssOf(child.pid), children: childrenOf(child.pid).length };
  await end(child, 'SIGTERM');
  return result;
}

export async function fourEvents() {
  const cwd = scratch();
  copyFileSync(join(ROOT, 'examples/clock.ts'), join(cwd, 'clock.ts'));
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(cwd, 'bare.cjs'), `console.log('Starting'); setInterval(() => {}, 1000);`);
  writeFileSync(join(cwd, 'importer.ts'), `import './clock.js';`);
  const subjects = {
    'bare Node': (settle) => startUp(['bare.cjs'], { cwd }, settle),
    clockwork: (settle) => startUp([BIN, 'clock.ts'], { cwd }, settle),
    'clockwork, with an import of its own': (settle) => startUp([BIN, 'importer.ts'], { cwd }, settle),
  };
  const samples = Object.keys(subjects).map(() => []);
  for (let round = 0; round < 21; round++) {
    for (const [index, subject] of Object.values(subjects).entries())
      samples[index].push(await subject(round < 20 ? 0 : 3000));
  }
  heading('The four-event clock file, on SQLite', [
    'Process',
    'Time to first line',
    'Memory',
    'Child processes',
  ]);
  const results = samples.map((runs) => ({
    ...runs.at(-1),
    ms: median(runs.map(({ ms }) => ms)),
  }));
  for (const [index, { ms, rss, children }] of results.entries())
    row(Object.keys(subjects)[index], duration(ms), megabytes(rss), children);
  console.log();
  const [bare, ours] = results;
  target(
    "at most twice bare Node's memory",
    ours.rss <= 2 * bare.rss,
    `${(ours.rss / bare.rss).toFixed(2)} times`,
  );
  target('no compiler left running', ours.children === 0, `${ours.children} left`);
  target(
    "the banner within 5 times Node's start-up",
    ours.ms <= 5 * bare.ms,
    `${(ours.ms / bare.ms).toFixed(1)} times`,
  );
}

export async function flood() {
  heading('A job that floods its output', ['Output', 'Time', "The clock's peak memory"]);
  const sources = {
    'short lines': 'yes',
    'one line': 'tr -c x x < /dev/zero',
    'binary data': 'cat /dev/urandom',
  };
  for (const [name, source] of Object.entries(sources)) {
    for (const gigabytes of [0.5, 4]) {
      const cwd = scratch();
      writeFileSync(
        join(cwd, 'clock.js'),
        `every('1h', 'flood', shell('${source} | head -c ${gigabytes * 2 ** 30}'));`,
      );
      const began = performance.now();
      const child = node([BIN, 'clock.js'], { cwd });
      await sees(child, 'Finished flood');
      row(
        `${gigabytes} GB, ${name}`,
        duration(performance.now() - began),
        megabytes(rssOf(child.pid, 'VmHWM')),
      );
      await end(child);
    }
  }
}

export async function leak() {
  heading('A million ticks of zoned events', ['Ticks', 'Memory']);
  await node([join(ROOT, 'bench/subjects/ticks.mjs')], { stdio: 'inherit' }).exited;
}
