// How long a year takes through clockwork/testing: npm run build, then node bench/simulated-year.js
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadClock } from '../dist/testing.js';

const YEAR = { from: '2030-01-01', to: '2031-01-01' };
const ROUNDS = 3;

const ORDINARY = `
handler(async () => {});
every('1 hour', 'cache.warm');
every('1 day', 'reminders.send', { at: ['08:00', '18:00'] });
every('1 day', 'invoices.send', { at: '02:00', tz: 'Europe/Berlin', if: (t) => t.day === 1 });
every('1 week', 'digest.send', { at: 'Monday 16:20' });
cron('*/15 9-17 * * MON-FRI', 'orders.sync');
cron('0 1 * * *', 'db.backup', { timeout: '2h', retries: 2 });
`;
// With no "at", an "if" that says no is asked again and again.
const POLLING = `every('1 day', 'invoices.send', { if: (t) => t.day === 1 }, () => {});`;

const folder = mkdtempSync(join(tmpdir(), 'clockwork-bench-'));

function write(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

const ordinary = write('ordinary.ts', ORDINARY);
const polling = write('polling.ts', POLLING);
const CASES = [
  ['The four events of examples/clock.ts', new URL('../examples/clock.ts', import.meta.url), 'preview'],
  ['An ordinary file of seven events', ordinary, 'preview'],
  ['An ordinary file of seven events', ordinary, 'run'],
  ['One `if` without `at`, true on the 1st', polling, 'preview'],
  ['One `if` without `at`, true on the 1st', polling, 'run'],
];

console.log(`A year in America/New_York. Node ${process.versions.node}, ${cpus()[0]?.model}.\n`);
console.log('| Clock file | Call | Runs | First time | Best time |\n| --- | --- | ---: | ---: | ---: |');
try {
  for (const [name, file, method] of CASES) {
    const clock = await loadClock(file, { tz: 'America/New_York' });
    const times = [];
    let runs;
    for (let round = 0; round < ROUNDS; round++) {
      const start = performance.now();
      runs = (await clock[method](YEAR)).length;
      times.push(Math.round(performance.now() - start));
    }
    const cells = [
      name,
      `\`${method}\``,
      runs.toLocaleString('en'),
      `${times[0]} ms`,
      `${Math.min(...times)} ms`,
    ];
    console.log(`| ${cells.join(' | ')} |`);
  }
} finally {
  rmSync(folder, { recursive: true });
}
