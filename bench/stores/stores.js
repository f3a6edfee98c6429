// The commands on a large store, and failover.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openStore } from '../../dist/store/open.js';
import { emptyBatch } from '../../dist/store/store.js';
import { BIN, duration, end, heading, median, node, row, scratch, sees, target } from '../support.js';

async function places(postgres) {
  return Object.entries({
    SQLite: join(scratch(), 'clock.db'),
    ...(postgres && { PostgreSQL: await postgres.database() }),
  });
}

function project(source) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.js'), source);
  return (store, ...args) =>
    node([BIN, ...args, '--store', store], { cwd, stdio: ['ignore', 'pipe', 'ignore'] });
}

async function timed(start) {
  const began = performance.now();
  const child = start();
  child.stdout.resume();
  const [status] = await child.exited;
  if (status !== 0) throw new Error(`${child.spawnargs.join(' ')} exited with ${status}`);
  return performance.now() - began;
}

export async function millionRuns(postgres) {
  const cli = project(`for (let n = 0; n < 1000; n++) cron('0 * * * *', 'job' + n, () => {});`);
  const commands = [
    ['status'],
    ['history'],
    ['history', 'job500'],
    ['history', '--failed'],
    ['history', '--since', '2h'],
  ];
  heading('A million recorded runs, of 1,000 events', [
    'Store',
    ...commands.map((words) => `\`${words.join(' ')}\``),
  ]);
  let slowest = 0;
  for (const [name, place] of await places(postgres)) {
    await timed(() => cli(place, 'once', 'clock.js'));
    const store = await openStore(place, 'clock');
    const events = await store.events();
    const lease = await store.acquire({}, 3_600_000);
    for (let age = 1000; age > 0; age -= 20) {
      const claims = Array.from({ length: 20_000 }, (_, n) => {
        const { id: event, job } = events[n % 1000];
        const due = Math.floor(Date.now() / 3_600_000 - age + Math.floor(n / 1000)) * 3_600_000;
        const outcome = age === 1000 && n < 10 ? 'failed' : 'succeeded';
        return {
          event,
          job,
          due,
          outcome,
          open: false,
          attempt: 1,
          started: due,
          finished: due + 5,
          host: 'web-1',
        };
      });
      await lease.commit({ ...emptyBatch(), claims });
    }
    await lease.release();
    await store.close();
    const times = [];
    for (const [command, ...rest] of commands) {
      const samples = [];
      for (let round = 0; round < 3; round++)
        samples.push(await timed(() => cli(place, command, 'clock.js', ...rest)));
      times.push(median(samples));
    }
    slowest = Math.max(slowest, ...times);
    row(name, ...times.map(duration));
  }
  console.log();
  target('each answers in under a second', slowest < 1000, duration(slowest));
}

export async function failover(postgres) {
  if (!postgres) return;
  const cli = project(`every('1s', 'a', () => {});`);
  heading('Failover on PostgreSQL, with a lease of 5 s', ['The leader gets', 'Slowest takeover of five']);
  let crash;
  for (const signal of ['SIGTERM', 'SIGKILL', 'SIGSTOP']) {
    const place = await postgres.database();
    let leader = cli(place, 'clock.js');
    await sees(leader, 'Triggering');
    let slowest = 0;
    for (let round = 0; round < 5; round++) {
      const standby = cli(place, 'clock.js');
      await sees(standby, 'Standing by');
      await sleep(600 + round * 230);
      const began = performance.now();
      leader.kill(signal);
      await sees(standby, 'Taking over');
      slowest = Math.max(slowest, performance.now() - began);
      await end(leader);
      leader = standby;
    }
    await end(leader);
    row(signal, duration(slowest));
    if (signal === 'SIGKILL') crash = slowest;
  }
  console.log();
  target('takeover within 1 s of kill -9', crash < 1000, duration(crash));
}
