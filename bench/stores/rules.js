// Recurrence rules: the cost of one due time, and of many in the store.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import rrule from 'rrule';
import { connect } from '../../dist/index.js';
import { parseWhen } from '../../dist/time/when.js';
import {
  BIN,
  duration,
  end,
  heading,
  megabytes,
  node,
  row,
  rssOf,
  scratch,
  target,
  whole,
} from '../support.js';

const DAY = 86_400_000;
const USUAL = [
  'FREQ=DAILY',
  'FREQ=WEEKLY;INTERVAL=2;BYDAY=TU,TH',
  'FREQ=MONTHLY;BYDAY=2TU',
  'FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1',
  'FREQ=YEARLY;BYMONTH=11;BYDAY=4TH',
];
const stamp = (time) => new Date(time).toISOString().replace(/[-:]|\.\d+Z/g, '');
const upTo = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/** Each call asks from another moment of the coming year, so that no answer can be remembered. */
function microseconds(next) {
  const [now, began] = [Date.now(), performance.now()];
  let calls = 0;
  while (performance.now() - began < 300) next(now + ((calls++ * 97) % 365) * DAY);
  return ((performance.now() - began) * 1000) / calls;
}

export function ruleTimes() {
  heading('µs for the next time of a rule in America/New_York', [
    'Rule',
    'Begun a day ago',
    '20 years ago',
    '`rrule`, a day ago',
    '`rrule`, 20 years ago',
  ]);
  let worst = 0;
  for (const rule of USUAL) {
    const texts = [1, 7305].map(
      (days) => `DTSTART;TZID=America/New_York:${stamp(Date.now() - days * DAY)}\nRRULE:${rule}`,
    );
    const ours = texts
      .map((text) => parseWhen({ rrule: text })[0])
      .map((schedule) => microseconds((time) => schedule.next(time)));
    const theirs = texts
      .map((text) => rrule.rrulestr(text))
      .map((parsed) => microseconds((time) => parsed.after(new Date(time))));
    worst = Math.max(worst, ...ours);
    row(
      `\`${rule}\``,
      ...ours.map((cost) => cost.toFixed(2)),
      ...theirs.map((cost) => Math.round(cost).toLocaleString('en')),
    );
  }
  console.log();
  target('under 10 µs', worst < 10, `${worst.toFixed(2)} at worst`);
}

/** Each is due at `due`, and then not for a week. Every rule has a start of its own, as a picker gives it. */
const KINDS = {
  cron: (due) => ({
    cron: `${due.getUTCSeconds()} ${due.getUTCMinutes()} ${due.getUTCHours()} * * ${due.getUTCDay()}`,
    tz: 'UTC',
  }),
  rrule: (due, n) => ({ rrule: `DTSTART:${stamp(due - 7 * DAY * Math.floor(n / 10))}Z\nRRULE:FREQ=WEEKLY` }),
};

export async function storedRules(_postgres, { size = 100_000 }) {
  heading(`${whole(size)} stored schedules on SQLite`, [
    'Kind',
    '`set`',
    "The clock's CPU, until all have run",
    'Its most memory',
  ]);
  const costs = [];
  for (const [kind, timing] of Object.entries(KINDS)) {
    const cwd = scratch();
    writeFileSync(
      join(cwd, 'clock.mjs'),
      `let left = ${size}; job('a', { concurrency: Infinity }, () => { if (--left === 0) process.stdout.write(JSON.stringify(process.cpuUsage())); });`,
    );
    const client = await connect(join(cwd, 'clock.db'), { create: true });
    const first = Math.ceil(Date.now() / 1000) * 1000 + 20_000;
    const schedules = upTo(size).map((n) => ({
      id: `a:${n}`,
      job: 'a',
      ...timing(new Date(first + 1000 * (n % 10)), n),
    }));
    const began = performance.now();
    await client.schedules.set(schedules);
    const set = performance.now() - began;
    await client.close();
    const clock = node([BIN, 'clock.mjs', '--store', 'clock.db', '--log-level', 'error'], {
      cwd,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const { user, system } = JSON.parse(await new Promise((resolve) => clock.stdout.once('data', resolve)));
    const cost = { set, cpu: (user + system) / 1000, memory: rssOf(clock.pid, 'VmHWM') };
    await end(clock);
    costs.push(cost);
    row(kind, duration(cost.set), duration(cost.cpu), megabytes(cost.memory));
  }
  console.log();
  for (const key of ['set', 'cpu', 'memory']) {
    const ratio = costs[1][key] / costs[0][key];
    target(`${key} within twice that of cron expressions`, ratio <= 2, `${ratio.toFixed(2)} times`);
  }
}
