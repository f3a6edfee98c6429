// A copy of the store runs nothing until it is accepted, and the true store is never taken for one.
import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../../src/api/client.js';
import { folder } from '../../support/process.js';
import { pgTool, psql } from '../../support/released-stores.js';
import { PGBOUNCER, pooled } from '../../support/servers/pgbouncer.js';
import { INITDB, query, serverUser, startPostgres } from '../../support/servers/postgres.js';
import { siteOf } from '../../support/web/site.js';

const FILE = `job('remind', (job, run) => note('sent ' + run.args)); on('alert', (alert) => note('alert ' + alert.message.replaceAll('\\n', ' ')));`;
const HELD = /Every job is paused: this store is a copy.*resume --all/;
const nameOf = (url) => new URL(url).pathname.slice(1);
/** CI installs these. */
const [OLDEST, NEWEST] = ['12', 'newest'].map((version) =>
  join(tmpdir(), `clockwork-postgres-${version}/bin/initdb`),
);

describe.skipIf(!INITDB)('PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.remove());

  const on = (url, env = {}) => siteOf(FILE, { CLOCKWORK_STORE: url, ...env });

  async function remind(url, args) {
    const client = await connect(url);
    await client.enqueue('remind', args).finally(client.close);
  }

  /** A store that a clock has run on, with a reminder that is due. */
  async function production(url, env = {}) {
    expect((await on(url, env).start('once', 'clock.mjs').ended).status).toBe(0);
    await remind(url, 1);
    return url;
  }

  /** The reminders that one `once` sends. */
  async function sentOn(url) {
    const site = on(url);
    expect((await site.start('once', 'clock.mjs').ended).stderr).not.toContain('Cannot open');
    return site.notes('sent');
  }

  const restore = (dump, url, ...flags) => pgTool('pg_restore', [...flags, '-d', url, dump]);
  function dumpOf(url) {
    const file = join(folder(), 'dump');
    pgTool('pg_dump', ['-Fc', '-f', file, url]);
    return file;
  }
  const COPIES = {
    async 'a plain dump'(url) {
      const copy = await server.database();
      psql(copy, pgTool('pg_dump', [url]));
      return copy;
    },
    async 'a custom dump'(url) {
      const copy = await server.database();
      restore(dumpOf(url), copy);
      return copy;
    },
    async TEMPLATE(url) {
      await server.admin(`CREATE DATABASE ${nameOf(url)}_copy TEMPLATE ${nameOf(url)}`);
      return `${url}_copy`;
    },
  };

  test.each(Object.keys(COPIES))(
    'a copy by %s is held until it is accepted, and the original is not',
    async (kind) => {
      const url = await production(await server.database(), { NODE_ENV: 'production' });
      const staging = on(await COPIES[kind](url), { NODE_ENV: 'development' });
      const clock = staging.start('clock.mjs');
      await clock.sees(HELD);
      await expect.poll(() => staging.notes('alert')).toEqual([expect.stringMatching(HELD)]);
      expect((await staging.start('status', 'clock.mjs').ended).stdout).toMatch(HELD);
      expect((await staging.start('trigger', 'clock.mjs', 'remind').ended).stderr).toMatch(HELD);
      await staging.start('pause', 'clock.mjs', '--all', '--until=1s').ended;
      await staging.shows('remind', { outcome: 'pending' });
      expect([(await staging.json('status')).clock.held, staging.notes('sent')]).toEqual([
        expect.any(String),
        [],
      ]);
      await staging.start('resume', 'clock.mjs', '--all').ended;
      await staging.shows('remind', { outcome: 'succeeded' });
      const original = on(url, { NODE_ENV: 'production' });
      await original.start('once', 'clock.mjs').ended;
      expect(original.notes()).toEqual(['sent 1']);
    },
  );

  test('a copy may be accepted before a clock has started on it', async () => {
    const copy = await COPIES.TEMPLATE(await production(await server.database()));
    expect((await on(copy).start('resume', 'clock.mjs', '--all').ended).stdout).toContain('Resumed');
    expect(await sentOn(copy)).toEqual(['sent 1']);
  });

  test.each([[[]], [['--single-transaction']]])(
    'a restore %j under a running clock is noticed',
    async (flags) => {
      const url = await server.database();
      const site = on(url);
      const clock = site.start('clock.mjs');
      await clock.sees('Nothing is scheduled');
      await site.start('pause', 'clock.mjs', 'remind').ended;
      await remind(url, 1);
      await site.shows('remind', { outcome: 'pending' });
      restore(dumpOf(url), url, '--clean', ...flags);
      await clock.sees(HELD);
      await site.start('resume', 'clock.mjs', 'remind').ended;
      expect(site.notes('sent')).toEqual([]);
      await site.start('resume', 'clock.mjs', '--all').ended;
      await site.shows('remind', { outcome: 'succeeded' });
    },
  );

  test('a promoted replica is not held', async () => {
    const url = await production(await server.database());
    const replica = await startPostgres([], { standbyOf: server });
    onTestFinished(replica.remove);
    await replica.admin('SELECT pg_promote()');
    expect(await sentOn(url.replace(`:${server.port}/`, `:${replica.port}/`))).toEqual(['sent 1']);
  });

  test('nor is the store of a role with no special rights, after a full vacuum and a new name', async () => {
    const url = await production(await server.tenant());
    await query(url, 'VACUUM (FULL, FREEZE) clockwork.homes');
    await server.admin(`ALTER DATABASE ${nameOf(url)} RENAME TO ${nameOf(url)}_new`);
    expect(await sentOn(`${url}_new`)).toEqual(['sent 1']);
  });

  test.skipIf(!PGBOUNCER)('nor is one that is reached through PgBouncer', async () => {
    const url = await production(await server.database());
    expect(await sentOn(await pooled(url))).toEqual(['sent 1']);
  });

  test.skipIf(!process.env.CI && !(existsSync(OLDEST) && existsSync(NEWEST)))(
    'nor is one that pg_upgrade has moved',
    async () => {
      const old = await startPostgres([], { initdb: OLDEST });
      onTestFinished(old.remove);
      const url = await production(await old.database());
      await old.stop();
      const user = serverUser();
      const dir = mkdtempSync(join(tmpdir(), 'clockwork-pg-'));
      if (user.uid) chownSync(dir, user.uid, user.gid);
      const run = (program, words) =>
        execFileSync(join(dirname(NEWEST), program), words.split(' '), { ...user, cwd: dir });
      run('initdb', '-D . -U postgres -A trust -E UTF8 --no-locale -N --no-data-checksums');
      run('pg_upgrade', `-U postgres -N -b ${dirname(OLDEST)} -d ${old.dir} -D ${dir}`);
      const upgraded = await startPostgres([], { initdb: NEWEST, folder: dir });
      onTestFinished(upgraded.remove);
      expect(await sentOn(url.replace(`:${old.port}/`, `:${upgraded.port}/`))).toEqual(['sent 1']);
    },
    180_000,
  );

  test.each([
    [['clock.mjs'], { NODE_ENV: 'development' }],
    [['once', 'clock.mjs'], { NODE_ENV: 'test' }],
    [['clock.mjs', '--watch'], { NODE_ENV: '' }],
  ])("%j with %j is refused on production's store", async (args, env) => {
    const site = on(await production(await server.database(), { NODE_ENV: 'production' }), env);
    await site.start(...args).sees('last ran with NODE_ENV=production');
    expect(site.notes()).toEqual([]);
  });
});
