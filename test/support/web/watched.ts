import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished } from 'vitest';
import { connect } from '../../../dist/client.js';
import { clockFile, notes } from '../clock-files.js';
import { clockwork, folder } from '../process.js';
import { INITDB, startPostgres } from '../servers/postgres.js';
import { served } from './served.js';

/** Declares `tests` for each store. They are given a function that makes a new one, or gives nothing for SQLite. */
export function useStores(tests) {
  describe('on SQLite', () => tests(() => undefined));
  describe.skipIf(!INITDB)('on PostgreSQL', () => {
    let server: Awaited<ReturnType<typeof startPostgres>>;
    beforeAll(async () => {
      server = await startPostgres();
    });
    afterAll(() => server.remove());
    tests(() => server.database());
  });
}

/** A clock that runs `body` and serves its page with buttons, and a client of it. */
export async function watched(body, place?) {
  const dir = folder({ 'clock.mjs': clockFile(body) });
  const store = place ?? join(dir, 'state.db');
  const clock = await served(dir, { command: ['clock.mjs'], args: ['--store', store, '--http-control'] });
  const client = await connect(store);
  onTestFinished(() => client.close());
  async function command(name, ...args) {
    const { status, stdout, stderr } = await clockwork(dir, [name, 'clock.mjs', '--store', store, ...args])
      .ended;
    expect(status, stderr).toBe(0);
    return stdout;
  }
  return { clock, client, command, status: (...args) => command('status', ...args), notes: () => notes(dir) };
}
