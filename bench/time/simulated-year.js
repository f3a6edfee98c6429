// How long a year takes through clockwork/testing.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadClock } from '../../dist/testing.js';
import { duration, heading, row, scratch } from '../support.js';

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

const folder = scratch();

function write(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

const ordinary = write('ordinary.ts', ORDINARY);
const polling = write('polling.ts', POLLING);
const CASES = [
  ['The four events of examples/clock.ts', new URL('../../examples/clock.ts', import.meta.url), 'preview'],
  ['An ordinary file of seven events', ordinary, 'preview'],
  ['An ordinary file of seven events', ordinary, 'run'],
  ['One `if` without `at`, true on the 1st', polling, 'preview'],
  ['One `if` without `at`, true on the 1st', polling, 'run'],
];

heading('A year in America/New_York', ['Clock file', 'Call', 'Runs', 'First time', 'Best time']);
for (const [name, file, call] of CASES) {
  const clock = await loadClock(file, { tz: 'America/New_York' });
  const times = [];
  let count = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const began = performance.now();
    count = (await clock[call](YEAR)).length;
    times.push(performance.now() - began);
  }
  row(name, `\`${call}\``, count.toLocaleString('en'), duration(times[0]), duration(Math.min(...times)));
}
