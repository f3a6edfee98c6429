// How soon runs go on after a broker has failed.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BROKER_FAULTS } from '../../test/support/broker-faults.ts';
import { BIN, duration, end, heading, node, row, scratch, sees, target } from '../support.js';

const PATIENCE = 60_000;

export async function brokerFaults(postgres) {
  heading('A broker fails under a clock and a worker, with a job every second', [
    'Fault',
    'Latest start',
    'Doubled',
    'Lost',
  ]);
  const results = [];
  for (const [name, prepare] of Object.entries(BROKER_FAULTS)) {
    const [cwd, cleanUps] = [scratch(), []];
    const { url, strike } = await prepare((cleanUp) => cleanUps.unshift(cleanUp), postgres);
    writeFileSync(join(cwd, 'starts'), '');
    writeFileSync(
      join(cwd, 'clock.js'),
      `every('1s', 'a', { overlap: 'allow' }, (_, { due }) => require('fs').appendFileSync('starts', +due + ' ' + Date.now() + '\\n'));`,
    );
    const starts = () =>
      readFileSync(join(cwd, 'starts'), 'utf8')
        .split('\n')
        .filter(Boolean)
        .map((line) => line.split(' ').map(Number));
    const start = (...args) =>
      node([BIN, ...args, 'clock.js', '--workers', url], { cwd, stdio: ['ignore', 'pipe', 'ignore'] });
    const clock = start();
    await sees(clock, 'new state');
    const worker = start('work');
    await sees(worker, 'Finished');
    await sleep(2000);
    const struck = Date.now();
    await strike();
    // Until it has kept up for three seconds, and nothing from before that is still to start.
    const since = () => starts().filter(([due]) => due > struck);
    const lost = () =>
      (Math.max(...since().map(([due]) => due)) - Math.floor(struck / 1000) * 1000) / 1000 -
      new Set(since().map(([due]) => due)).size;
    while (
      Date.now() - struck < PATIENCE &&
      (since().filter(([due, at]) => at - due < 1000).length < 3 || lost() > 0)
    )
      await sleep(200);
    const result = {
      late: Math.max(...since().map(([due, at]) => at - due), since().length > 0 ? 0 : PATIENCE),
      doubled: starts().length - new Set(starts().map(([due]) => due)).size,
      lost: lost(),
    };
    results.push(result);
    row(name, duration(result.late), result.doubled, result.lost);
    await Promise.all([end(clock), end(worker)]);
    for (const cleanUp of cleanUps) await cleanUp();
  }
  console.log();
  const latest = Math.max(...results.map(({ late }) => late));
  target(
    'runs go on within 15 s, with none doubled or lost',
    latest <= 15_000 && results.every(({ doubled, lost }) => doubled === 0 && lost === 0),
    duration(latest),
  );
}
