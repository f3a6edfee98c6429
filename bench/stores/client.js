// What the client costs an application: to load and use it once, and to read among many schedules.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect } from '../../dist/client.js';
import { heading, median, node, ROOT, row, scratch, target } from '../support.js';

const PROGRAMS = {
  'clockwork/client': `import { connect } from 'clockwork/client';
const clock = await connect(process.env.STORE, { create: true });
await clock.schedules.set({ id: 'trial:' + process.pid, job: 'trial.end', in: '14 days', args: { account: 1 } });
await clock.close();`,
  // With its upkeep and its cron turned off, as suits a process that only sends.
  'pg-boss': `import PgBoss from 'pg-boss';
const boss = new PgBoss({ connectionString: process.env.STORE, supervise: false, schedule: false });
await boss.start();
if (process.env.FIRST) await boss.createQueue('trial.end');
await boss.send('trial.end', { account: 1 }, { startAfter: 14 * 86400 });
await boss.stop({ graceful: false });`,
};
// Not `resourceUsage().maxRSS`, which a child inherits from its parent.
const REPORT = `const took = performance.now();
const status = (await import('node:fs')).readFileSync('/proc/self/status', 'utf8');
console.log(JSON.stringify([took, /VmHWM:\\s+(\\d+)/.exec(status)[1] / 1024]));`;

export async function clientStart(postgres) {
  if (!postgres) return;
  const [cwd, STORE] = [scratch(), await postgres.database()];
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/clockwork'));
  symlinkSync(join(ROOT, 'node_modules/pg-boss'), join(cwd, 'node_modules/pg-boss'));
  const samples = Object.keys(PROGRAMS).map(() => []);
  for (let round = 0; round < 22; round++) {
    for (const [index, program] of Object.values(PROGRAMS).entries()) {
      writeFileSync(join(cwd, 'app.mjs'), `${program}\n${REPORT}`);
      const child = node(['app.mjs'], {
        cwd,
        env: { STORE, FIRST: round === 0 ? '1' : '' },
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      const sample = JSON.parse(await text(child.stdout));
      if (round > 0) samples[index].push(sample);
    }
  }
  heading('Import the client, and set one schedule', ['Client', 'Time', 'Peak memory']);
  const [ours, theirs] = samples.map((all) =>
    [0, 1].map((figure) => median(all.map((sample) => sample[figure]))),
  );
  for (const [index, [ms, mb]] of [ours, theirs].entries())
    row(Object.keys(PROGRAMS)[index], `${ms.toFixed(0)} ms`, `${mb.toFixed(1)} MB`);
  target(
    'No more time or memory than pg-boss',
    ours[0] <= theirs[0] && ours[1] <= theirs[1],
    'medians of 21, in turn',
  );
}

export async function clientReads(postgres) {
  const sizes = [1000, Number(process.env.BENCH_SCHEDULES ?? 1_000_000)];
  const idOf = (n) => `account:${String(n).padStart(7, '0')}`;
  const READS = {
    '`get`': (schedules, n) => schedules.get(idOf(n)),
    '`list`, 100 after an id': (schedules, n) => schedules.list({ after: idOf(n), limit: 100 }),
    '`list`, 100 by prefix': (schedules, n) => schedules.list({ prefix: idOf(n).slice(0, -2), limit: 100 }),
    '`list`, 100 of a rare job': (schedules) => schedules.list({ job: 'rare', limit: 100 }),
  };
  heading('Reading among many schedules', ['Store', 'Schedules', ...Object.keys(READS)]);
  let worst = 0;
  for (const name of postgres ? ['SQLite', 'PostgreSQL'] : ['SQLite']) {
    const clients = [];
    for (const size of sizes) {
      const client = await connect(
        name === 'SQLite' ? join(scratch(), 'clock.db') : await postgres.database(),
        { create: true },
      );
      for (let from = 0; from < size; from += 10_000) {
        const some = Array.from({ length: Math.min(10_000, size) }, (_, n) => from + n);
        await client.schedules.set(
          some.map((n) => ({
            id: idOf(n),
            job: n % (size / 100) ? 'report' : 'rare',
            cron: '0 9 * * MON',
            tz: 'UTC',
          })),
        );
      }
      clients.push(client);
    }
    const times = sizes.map(() => Object.values(READS).map(() => []));
    for (let round = 0; round < 300; round++) {
      for (const [index, size] of sizes.entries()) {
        for (const [which, read] of Object.values(READS).entries()) {
          const began = performance.now();
          await read(clients[index].schedules, Math.floor(Math.random() * (size - 101)));
          times[index][which].push(performance.now() - began);
        }
      }
    }
    const medians = times.map((reads) => reads.map(median));
    for (const [index, size] of sizes.entries())
      row(name, size.toLocaleString('en'), ...medians[index].map((ms) => `${ms.toFixed(2)} ms`));
    worst = Math.max(worst, ...medians[1].map((ms, which) => ms / medians[0][which]));
    await Promise.all(clients.map((client) => client.close()));
  }
  target(
    'At most twice as long with a million as with a thousand',
    worst <= 2,
    `${worst.toFixed(2)} times at worst`,
  );
}
