import { openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../dist/index.js';
import { openStore } from '../dist/store/open.js';
import { BIN, node, scratch } from './support.js';

/** A folder with a clock file, and a client of its store. An action can tell the benchmark something with `process.send`. */
export async function siteOf(source, place) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'clock.mjs'), source);
  const client = await connect(place, { create: true });
  const store = await openStore(place, 'clock');
  const log = openSync(join(cwd, 'log'), 'a');
  let clock;
  const select = async (sql) => (await store.db.read([[sql]]))[0];
  return {
    client,
    store,
    select,
    start(options) {
      clock = node([BIN, 'clock.mjs', '--store', place], {
        cwd,
        stdio: ['ignore', log, log, 'ipc'],
        ...options,
      });
      return clock;
    },
    /** How many runs meet a condition in SQL. */
    count: async (condition) => Number((await select(`SELECT count(*) FROM runs WHERE ${condition}`))[0][0]),
    /** Waits for what the latest clock is to bring about. */
    async until(isSo, pause = 200) {
      while (!(await isSo())) {
        if (clock.exitCode !== null || clock.signalCode !== null)
          throw new Error(`The clock has ended, with ${clock.exitCode ?? clock.signalCode}.`);
        await sleep(pause);
      }
    },
    close: () => Promise.all([client.close(), store.close()]),
  };
}
