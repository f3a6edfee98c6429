// How soon a standby takes over on PostgreSQL.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BIN, duration, end, heading, node, row, scratch, sees, target } from '../support.js';

function project(source) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.js'), source);
  return (store, ...args) =>
    node([BIN, ...args, '--store', store], { cwd, stdio: ['ignore', 'pipe', 'ignore'] });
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
