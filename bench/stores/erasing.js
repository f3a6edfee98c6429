// Erasing one customer in a large store, and restoring a backup, each under a running clock.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { siteOf } from '../site.js';
import { duration, end, heading, median, row, storesOf, target, timed, whole } from '../support.js';
import { multiply } from './waiting.js';

const ROUNDS = 10;
const SOURCE = `job('charge', () => {});
every('1s', 'pulse', (job, run) => process.send(Date.now() - run.due));`;

/** A customer has ten one-offs, which have run. */
export async function erasing(postgres, { size = 1_000_000 }) {
  heading(`Erasing one customer among ${whole(size)} schedules and as many runs`, [
    'Store',
    'Median',
    'Worst',
    'A one-second job: worst lateness before',
    'Meanwhile',
  ]);
  const verdicts = [];
  for (const [name, place] of storesOf(postgres)) {
    const site = await siteOf(SOURCE, await place());
    await site.client.schedules.set({
      id: 'first',
      job: 'charge',
      at: new Date(),
      args: { name: 'someone' },
    });
    const first = site.start();
    await site.until(async () => (await site.count("job = 'charge' AND state = 'succeeded'")) === 1);
    await end(first, 'SIGTERM');
    await multiply(site, size, "job = 'charge'");
    const [clock, late, times] = [site.start(), [], []];
    clock.on('message', (ms) => typeof ms === 'number' && late.push(ms));
    await sleep(3000);
    late.length = 0;
    await sleep(5000);
    const before = Math.max(...late.splice(0));
    for (let round = 1; round <= ROUNDS; round++) {
      const prefix = `customer:${100_000_000 + Math.floor((round * size) / 10 / (ROUNDS + 1))}`;
      const began = performance.now();
      const erased = await site.client.erase({ prefix });
      times.push(performance.now() - began);
      if (erased.schedules !== 10 || erased.runs !== 10)
        throw new Error(`It erased ${JSON.stringify(erased)}.`);
      await sleep(470);
    }
    row(name, ...[median(times), Math.max(...times), before, Math.max(...late)].map(duration));
    verdicts.push([`under 300 ms on ${name}`, Math.max(...times) < 300, duration(Math.max(...times))]);
    await end(clock, 'SIGTERM');
    await site.close();
  }
  console.log();
  for (const verdict of verdicts) target(...verdict);
}

export async function restoring(postgres) {
  const url = await postgres.database();
  const site = await siteOf(SOURCE, url);
  const clock = site.start();
  await site.until(async () => (await site.count("state = 'succeeded'")) > 0);
  const times = [];
  for (let round = 0; round < 5; round++) {
    execFileSync('pg_restore', ['--clean', '--single-transaction', '-d', url], {
      input: execFileSync('pg_dump', ['-Fc', url]),
    });
    times.push(await timed(() => site.until(() => site.store.pauses.hold())));
    await site.store.pauses.put({ target: '', resumed: Date.now() });
    await sleep(2300);
  }
  target(
    'a restore under a running clock is noticed within 5 s',
    Math.max(...times) < 5000,
    duration(Math.max(...times)),
  );
  await end(clock, 'SIGTERM');
  await site.close();
}
