import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { connect } from '../../dist/client.js';
import { notes } from './clock-files.js';
import { folder } from './process.js';
import { served } from './web/served.js';

/** `trial.end` fails until `mend` is called, and after that only for the account 13. */
const FILE = `
  import { appendFileSync, existsSync } from 'node:fs';
  let going = 0;
  job('trial.end', { concurrency: 3 }, async (_, { args }) => {
    if (!existsSync('mended')) throw new Error('<b>no</b> luck for ' + args.account);
    appendFileSync('notes', args.account + ' ' + ++going + '\\n');
    await new Promise(setImmediate).finally(() => going--);
    if (args.account === 13) throw new Error('still none');
  });
  job('report', () => {});
  job('slow', (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)));
  every('1 day', 'tidy', { args: { password: 'hunter2', keep: 3 }, jitter: '1h', skipFirstRun: true }, () => {});`;

/** A running clock on which `count` customers' trials have failed to end, a minute apart. Each also has a report to come. */
export async function customers(count, { store: place = undefined, args = ['--http-control'] } = {}) {
  const dir = folder({ 'clock.mjs': FILE });
  const store = place ?? join(dir, 'state.db');
  const client = await connect(store, { create: true });
  onTestFinished(() => client.close());
  const first = Math.floor(Date.now() / 60_000 - count - 1) * 60_000;
  await client.schedules.set(
    Array.from({ length: count }, (_, account) => [
      {
        id: `account:${account}:trial`,
        job: 'trial.end',
        at: new Date(first + account * 60_000),
        args: { account, token: 'hunter2' },
      },
      { id: `account:${account}:report`, job: 'report', cron: '0 9 1 1 *', tz: 'Asia/Tokyo' },
    ]).flat(),
  );
  const serve = (...more) =>
    served(dir, { command: ['clock.mjs'], args: ['--store', store, ...args, ...more] });
  const clock = await serve();
  await expect
    .poll(
      async () =>
        (await client.history({ failed: true, limit: count + 1 })).filter(({ finished }) => finished).length,
    )
    .toBe(count);
  return {
    ...{ dir, store, client, clock, serve, first },
    mend: () => writeFileSync(join(dir, 'mended'), ''),
    /** The account of each run since `mend`, with how many were going. */
    runs: () => notes(dir).map((note) => note.split(' ').map(Number)),
  };
}
