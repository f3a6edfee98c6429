// How soon an alert follows a failure, and what many failures cost.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { BIN, duration, end, heading, median, node, row, scratch, target } from '../support.js';

const SINGLES = 10;
const MANY = 10_000;

/** Runs a clock until `count` alerts have come, and for three seconds more. Gives them, with when each came. */
async function alertsOf(source, store, count) {
  const alerts = [];
  const server = createServer(async (request, response) => {
    alerts.push({ ...(await json(request)), arrived: Date.now() });
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.mjs'), source);
  const notify = `http://127.0.0.1:${server.address().port}`;
  const args = [BIN, 'clock.mjs', '--store', store, '--notify', notify, '--log-level', 'silent'];
  const clock = node(args, { cwd, stdio: 'inherit' });
  for (const deadline = Date.now() + 60_000; alerts.length < count && Date.now() < deadline; )
    await sleep(50);
  await sleep(3000);
  await end(clock);
  server.close();
  return alerts;
}

export async function alerts(postgres) {
  heading('Alerts', [
    'Store',
    'One failure: median',
    'Worst',
    `${MANY.toLocaleString('en')} failures: messages`,
    'After',
  ]);
  const stores = { SQLite: async () => 'clock.db', ...(postgres && { PostgreSQL: postgres.database }) };
  const results = [];
  for (const [name, store] of Object.entries(stores)) {
    const singles = await alertsOf(
      `for (let n = 0; n < ${SINGLES}; n++)
        every('1 day', 'job' + n, () => new Promise((_, reject) => setTimeout(reject, 1370 * n, new Error('no'))));`,
      await store(),
      SINGLES,
    );
    const delays = singles.map(({ arrived, run }) => arrived - Date.parse(run.finished));
    const digests = await alertsOf(
      `for (let n = 0; n < ${MANY}; n++) every('1 day', 'job' + n, () => { throw new Error(Date.now()); });`,
      await store(),
      1,
    );
    const after = digests[0].arrived - Number(/Error: (\d+)/.exec(digests[0].message)[1]);
    const worst = singles.length === SINGLES ? Math.max(...delays) : Infinity;
    row(name, duration(median(delays)), duration(worst), digests.length, duration(after));
    results.push({
      worst,
      isOneDigest: digests.length === 1 && digests[0].count === MANY,
      messages: digests.length,
    });
  }
  const worst = Math.max(...results.map((result) => result.worst));
  console.log();
  target('an alert within 2 s of the failure', worst <= 2000, duration(worst));
  target(
    '10,000 jobs that fail together give one digest',
    results.every(({ isOneDigest }) => isOneDigest),
    `${Math.max(...results.map(({ messages }) => messages))} at most`,
  );
}
