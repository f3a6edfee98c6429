// Handovers, by the lateness that actions see.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BIN, duration, end, heading, node, row, scratch, sees, target } from '../support.js';

/** Gathers "job due lateness" in memory, and appends it to `notes` now and then. */
const NOTING = `import { appendFileSync } from 'node:fs';
let notes = '';
const note = (job, due) => { notes += job + ' ' + due + ' ' + (Date.now() - due) + '\\n'; };
const flush = () => { if (notes) appendFileSync('notes', notes); notes = ''; };
setInterval(flush, 300).unref();
process.on('exit', flush);
const noted = (job, run) => note(job, run.due.toMillis());`;

function site(body, env = {}) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'notes'), '');
  writeFileSync(join(cwd, 'clock.mjs'), `${NOTING}\n${body}`);
  return {
    clock: (...args) => node([BIN, 'clock.mjs', ...args], { cwd, env, stdio: ['ignore', 'pipe', 'ignore'] }),
    notes: (wanted, from = 0, until = Infinity) =>
      readFileSync(join(cwd, 'notes'), 'utf8')
        .split('\n')
        .map((line) => line.split(' '))
        .filter(([job, due]) => job.startsWith(wanted) && Number(due) >= from && Number(due) < until)
        .map(([, due, late]) => ({ due: Number(due), late: Number(late) })),
  };
}

const lateOf = (notes) => notes.map(({ late }) => late);
const nextSecond = (ms) => Math.ceil((Date.now() + ms) / 1000) * 1000;

export async function rollingDeploy(postgres) {
  heading('Ten handovers under a one-minute job', [
    'Store',
    'Due times of a one-second job missed',
    'Latest start',
    'Starts of the long job',
  ]);
  const results = [];
  for (const [name, store] of [
    ['SQLite', 'clock.db'],
    ...(postgres ? [['PostgreSQL', await postgres.database()]] : []),
  ]) {
    const { clock, notes } = site(
      `configure({ grace: '2m' }); cron('* * * * * *', 'fast', noted);
      every('1h', 'long', (job, run) => (noted(job, run), new Promise((resolve) => setTimeout(resolve, 60_000))));`,
      { CLOCKWORK_STORE: store },
    );
    const all = [clock()];
    await sees(all[0], 'Triggering long');
    const from = nextSecond(0);
    for (let round = 0; round < 10; round++) {
      all.push(clock('--standby'));
      await sees(all.at(-1), 'Standing by');
      // Ever nearer to a due time, and across it.
      await sleep(nextSecond(600) - Date.now() - 200 + 25 * round);
      all.at(-2).kill('SIGTERM');
      await sleep(1200);
    }
    const until = nextSecond(0);
    await sleep(1500);
    await Promise.all(all.map((child) => child.exitCode === null && end(child)));
    const fast = notes('fast', from, until);
    results.push({
      missed: (until - from) / 1000 - new Set(fast.map(({ due }) => due)).size,
      latest: Math.max(...lateOf(fast)),
    });
    row(name, results.at(-1).missed, duration(results.at(-1).latest), notes('long').length);
  }
  console.log();
  target(
    'none missed, and none over 0.5 s late',
    results.every(({ missed, latest }) => missed === 0 && latest <= 500),
    duration(Math.max(...results.map(({ latest }) => latest))),
  );
}
