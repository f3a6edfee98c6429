// How soon a clock runs again after each fault of its connection to PostgreSQL.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { needs } from '../../test/support/machine.ts';
import { startProxy } from '../../test/support/servers/fault-proxy.ts';
import { INITDB, startPostgres } from '../../test/support/servers/postgres.ts';
import { BIN, duration, end, heading, node, row, scratch, sees, target } from '../support.js';

const ROUND_TRIPS = [0, 300];
const OUTAGE = 7000;

/** Each ends at the moment from which a new connection would work. */
const FAULTS = {
  'Connections dropped': (proxy) => proxy.drop(),
  'Open connections silent': (proxy) => proxy.silenceOpen(),
  'Refused for 7 s': async (proxy) => {
    proxy.down();
    await sleep(OUTAGE);
    await proxy.up();
  },
  'A black hole for 7 s': async (proxy) => {
    proxy.blackHole();
    await sleep(OUTAGE);
    await proxy.up();
  },
};

async function recovery(server, roundTrip, fault) {
  const proxy = await startProxy(server.port, () => {});
  proxy.delay(roundTrip);
  const url = (await server.tenant()).replace(`:${server.port}`, `:${proxy.port}`);
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.js'), `every('1s', 'a', () => {});`);
  const store = `${url}?sslrootcert=${server.dir}/server.crt`;
  const clock = node([BIN, 'clock.js', '--store', store], { cwd, stdio: ['ignore', 'pipe', 'ignore'] });
  for (let runs = 0; runs < 5; runs++) await sees(clock, 'Finished');
  await fault(proxy);
  const began = performance.now();
  await sees(clock, 'Triggering');
  const took = performance.now() - began;
  await end(clock);
  proxy.down();
  return took;
}

export async function storeFaults() {
  const openssl = needs('openssl', 'openssl');
  if (!INITDB || !openssl) return;
  const server = await startPostgres([], { openssl });
  try {
    const columns = ROUND_TRIPS.map((ms) => `Round trip of ${ms} ms`);
    heading('Until the next run of a job that is due each second, with TLS and SCRAM', ['Fault', ...columns]);
    const all = [];
    for (const [name, fault] of Object.entries(FAULTS)) {
      all.push(await Promise.all(ROUND_TRIPS.map((ms) => recovery(server, ms, fault))));
      row(name, ...all.at(-1).map(duration));
    }
    console.log();
    const slowest = Math.max(...all.map(([nearby]) => nearby));
    target('a nearby database is in use again within 7 s of any fault', slowest < 7000, duration(slowest));
  } finally {
    await server.remove();
  }
}
