// A server as it is rented: its settings, its roles and its version.
import { existsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../../src/index.js';
import { missing } from '../../support/machine.js';
import { clockwork, folder } from '../../support/process.js';
import { INITDB, query, startPostgres } from '../../support/servers/postgres.js';

const OLD = join(tmpdir(), 'clockwork-postgres-11');
const OLD_INITDB = existsSync(join(OLD, 'bin/initdb'))
  ? join(OLD, 'bin/initdb')
  : missing(
      `PostgreSQL 11 is not installed. Get it with: micromamba create -p ${OLD} -c conda-forge postgresql=11`,
    );

const schedule = (id) => ({ id: String(id), job: 'a', every: '1 hour' });
const CLOCK = { 'clock.mjs': `every('1h', 'a', () => {});` };

async function open(url) {
  const client = await connect(url);
  onTestFinished(() => client.close());
  return client;
}

describe.skipIf(!INITDB)('PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres(['fsync=off']);
  });
  afterAll(() => server.remove());

  async function tenantWith(setting, attributes) {
    const url = await server.tenant(attributes);
    await server.admin(`ALTER ROLE ${new URL(url).username} SET ${setting}`);
    return url;
  }

  test.for([
    ["default_transaction_isolation = 'serializable'", ''],
    ["default_transaction_isolation = 'repeatable read'", ''],
    ['search_path = public', 'CONNECTION LIMIT 1'],
  ])('with %s %s, none of 20 schedules that are set at once is rejected', async ([setting, attributes]) => {
    const url = await tenantWith(setting, attributes);
    const clients = await Promise.all(Array.from({ length: attributes ? 1 : 4 }, () => open(url)));
    await Promise.all(
      Array.from({ length: 20 }, (_, id) => clients[id % clients.length].schedules.set(schedule(id))),
    );
    expect(await clients[0].schedules.list()).toHaveLength(20);
  });

  test.for(['statement_timeout', 'lock_timeout', 'transaction_timeout'])(
    'a write outlasts the server’s own %s, and others queue behind it within the limit on connections',
    async (setting, { skip }) => {
      if ((await server.admin(`SELECT FROM pg_settings WHERE name = '${setting}'`)).length === 0) skip();
      const url = await tenantWith(`${setting} = 300`, 'CONNECTION LIMIT 1');
      const client = await open(url);
      const holder = new pg.Client(url.replace(/\/\/.*@/, '//postgres@'));
      await holder.connect();
      onTestFinished(() => holder.end());
      await holder.query('BEGIN; LOCK clockwork.notices');
      const writes = Promise.all([1, 2].map((id) => client.schedules.set(schedule(id))));
      const waited = `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND now() - query_start > '600 ms'`;
      await Promise.race([writes, expect.poll(() => server.admin(waited)).toHaveLength(1)]);
      await holder.query('COMMIT');
      await writes;
      expect(await client.schedules.list()).toHaveLength(2);
    },
  );

  test.for([
    ['off', 'on'],
    ['remote_apply', 'remote_apply'],
  ])('with synchronous_commit = %s, a write commits with %s', async ([given, used]) => {
    const url = await tenantWith(`synchronous_commit = ${given}`);
    const client = await open(url);
    await query(
      url,
      `ALTER TABLE clockwork.pauses ADD seen TEXT DEFAULT current_setting('synchronous_commit')`,
    );
    await client.pause('a');
    expect(await query(url, 'SELECT seen FROM clockwork.pauses')).toEqual([{ seen: used }]);
  });

  test('a database that was made read-only for a while is written to again', async () => {
    const url = await server.tenant();
    await (await connect(url)).close();
    const alter = (how) => server.admin(`ALTER ROLE ${new URL(url).username} ${how}`);
    await alter('SET default_transaction_read_only = on');
    const client = await open(url);
    await expect(client.schedules.set(schedule(1))).rejects.toThrow('read-only');
    expect(await client.schedules.list()).toEqual([]);
    await alter('RESET default_transaction_read_only');
    await client.schedules.set(schedule(1));
    expect(await client.schedules.list()).toHaveLength(1);
  });

  test.for([
    ['no schema', () => {}, /may not create the schema/],
    ['a schema of another’s', (url) => query(url, 'CREATE SCHEMA clockwork'), /may not create tables/],
    ['tables of another’s', async (url) => (await connect(url)).close(), /may not use the tables/],
    [
      'tables that it may only read',
      async (url) => {
        await (await connect(url)).close();
        await query(
          url,
          'GRANT USAGE ON SCHEMA clockwork TO PUBLIC; GRANT SELECT ON ALL TABLES IN SCHEMA clockwork TO PUBLIC',
        );
      },
      /may not use the tables/,
    ],
  ])('a role with %s is told what to run, and that is enough', async ([, prepare, reason]) => {
    const adminUrl = await server.database();
    const role = `Web-${new URL(adminUrl).pathname.slice(1)}`;
    await server.admin(`CREATE ROLE "${role}" LOGIN`);
    await prepare(adminUrl);
    const args = ['clock.mjs', '--store', adminUrl.replace('postgres@', `${role}@`)];
    const dir = folder(CLOCK);
    const { status, stderr } = await clockwork(dir, args).ended;
    expect([status, stderr]).toEqual([2, expect.stringMatching(reason)]);
    await query(adminUrl, /run: (.*;)/.exec(stderr)[1]);
    await clockwork(dir, args).sees('Finished a');
  });

  test('a database that is not there, or not in UTF8, is refused and not waited for', async () => {
    await server.admin(`CREATE DATABASE latin ENCODING LATIN1 TEMPLATE template0`);
    for (const [name, reason] of [
      ['absent', /"absent" does not exist\. Create it/],
      ['latin', /encoding is LATIN1/],
    ]) {
      const url = `postgres://postgres@127.0.0.1:${server.port}/${name}`;
      const { status, stderr } = await clockwork(folder(CLOCK), ['clock.mjs', '--store', url]).ended;
      expect([status, stderr]).toEqual([2, expect.stringMatching(reason)]);
    }
  });
});

test.skipIf(!OLD_INITDB)('PostgreSQL 11 is refused untouched, with the least version', async () => {
  const server = await startPostgres(['fsync=off'], { initdb: OLD_INITDB });
  onTestFinished(server.remove);
  const url = await server.database();
  const { status, stderr } = await clockwork(folder(CLOCK), ['clock.mjs', '--store', url]).ended;
  expect([status, stderr]).toEqual([
    2,
    expect.stringMatching(/is PostgreSQL 11\.\d+, and clockwork needs 12 or later/),
  ]);
  expect(await query(url, `SELECT FROM pg_namespace WHERE nspname = 'clockwork'`)).toEqual([]);
});
