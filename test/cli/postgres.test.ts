import { execFileSync } from 'node:child_process';
import { chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { clockFile, expectAccountedFor, moreNotes, notes } from '../support/clock-files.js';
import { FAKETIME, fakeTime } from '../support/faketime.js';
import { freePort, needs } from '../support/machine.js';
import { clockwork, folder, report } from '../support/process.js';
import { startProxy } from '../support/servers/fault-proxy.js';
import { PGBOUNCER, pooled } from '../support/servers/pgbouncer.js';
import { INITDB, query, serverUser, startPostgres, untilReachable } from '../support/servers/postgres.js';

const OPENSSL = needs('openssl', 'openssl');
const EACH_SECOND = `every('1s', 'a', (job, run) => note(run.id));`;

describe.skipIf(!INITDB)('on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.remove());

  /** A deployment whose clocks share a folder, and so the notes of what they ran. */
  async function deployment(body = EACH_SECOND) {
    const url = await server.database();
    const dir = folder({ 'clock.mjs': clockFile(`configure({ lease: '2s' }); ${body}`) });
    const clocks = [];
    const json = (...args) => report(dir, [...args, '--store', url]);
    const start = (store = url, env = {}) => {
      clocks.push(clockwork(dir, ['clock.mjs', '--store', store], { env }));
      return clocks.at(-1);
    };
    return {
      url,
      dir,
      start,
      history: (job) => json('history', 'clock.mjs', job, '--limit=10000'),
      async pair(leaderStore = url) {
        const leader = start(leaderStore);
        await leader.sees('Triggering');
        const standby = start();
        await standby.sees('Standing by');
        return [leader, standby];
      },
      async through() {
        const proxy = await startProxy(server.port);
        return [proxy, url.replace(`:${server.port}`, `:${proxy.port}`)];
      },
      /** Waits to see the clock go on, stops it, and checks the record. */
      async audit() {
        await moreNotes(dir, 2);
        await Promise.all(clocks.map((clock) => clock.stop()));
        expectAccountedFor(notes(dir), await this.history('a'));
      },
    };
  }

  test('three clocks on an empty database migrate it once, in their own schema, and survive rolling restarts', async () => {
    const site = await deployment();
    const clocks = [site.start(), site.start(), site.start()];
    for (let round = 0; round < 6; round++) {
      await Promise.all(clocks.map((clock) => clock.sees(/Standing by|Triggering/)));
      expect((await clocks.shift().stop()).status).toBe(0);
      clocks.push(site.start());
    }
    await clocks[2].sees('Starting');
    await site.audit();
    expect(await query(site.url, 'SELECT version::int FROM clockwork.migrations')).toEqual([
      { version: 1 },
      { version: 2 },
      { version: 3 },
      { version: 4 },
    ]);
    expect(await query(site.url, `SELECT FROM pg_tables WHERE schemaname = 'public'`)).toEqual([]);
  });

  test('a standby takes over after kill -9, and catches up', async () => {
    const site = await deployment();
    const [leader, standby] = await site.pair();
    await leader.stop('SIGKILL');
    await standby.sees('Taking over');
    await site.audit();
  });

  test('a leader frozen past its lease starts nothing when it wakes, and aborts its runs', async () => {
    const site = await deployment(`${EACH_SECOND} every('1h', 'slow', (job, run) => gate(run));`);
    const [leader, standby] = await site.pair();
    leader.child.kill('SIGSTOP');
    await standby.sees('Finished a');
    // The heartbeat may outlast the lease. A process that woke between the two would rightly keep its run.
    await standby.sees('Interrupted slow');
    leader.child.kill('SIGCONT');
    await leader.sees('Interrupted slow');
    await leader.sees('Standing by');
    await site.audit();
    expect(await site.history('slow')).toMatchObject([{ outcome: 'interrupted', attempt: 1 }]);
  });

  test('Slow job, short lease: the lease is renewed, and there is no second start', async () => {
    const site = await deployment(`every('1h', 'slow', { retries: 1 }, (job, run) => gate(run));`);
    const [leader, standby] = await site.pair();
    const term = () => query(site.url, 'SELECT term FROM clockwork.clocks');
    const before = await term();
    await sleep(4 * 2000);
    writeFileSync(join(site.dir, 'open'), '');
    await leader.sees('Finished slow');
    expect(await term()).toEqual(before);
    expect(standby.output).not.toContain('Triggering');
  });

  test('Database away: the clock stays up and unhealthy, then catches up', async () => {
    const site = await deployment();
    const port = await freePort();
    const clock = site.start(site.url, { CLOCKWORK_HTTP: String(port) });
    const health = async () => (await fetch(`http://127.0.0.1:${port}/healthz`)).status;
    await moreNotes(site.dir);
    await server.stop('SIGQUIT');
    onTestFinished(() => untilReachable(site.url));
    try {
      await clock.sees(/Cannot use the store[\s\S]*no longer leads/);
      expect(await health()).toBe(503);
    } finally {
      await server.start();
    }
    await expect.poll(health).toBe(200);
    await site.audit();
  });

  test('Database away: idle connections that are killed are replaced', async () => {
    const site = await deployment();
    await site.pair();
    const sql = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'clockwork'`;
    for (let round = 0; round < 3; round++) {
      expect((await query(site.url, sql)).length).toBeGreaterThan(0);
      await moreNotes(site.dir, 2);
    }
    await site.audit();
  });

  test('a connection that goes silent is given up on', async () => {
    const site = await deployment();
    const [proxy, url] = await site.through();
    site.start(url);
    await moreNotes(site.dir);
    const { accepted } = proxy;
    proxy.silenceOpen();
    await expect.poll(() => proxy.accepted).toBeGreaterThan(accepted);
    await site.audit();
  });

  test('a claim whose commit has no reply runs exactly once', async () => {
    const site = await deployment(`configure({ lease: '30s' }); ${EACH_SECOND}`);
    const [proxy, url] = await site.through();
    const clock = site.start(url);
    await moreNotes(site.dir);
    proxy.loseReplyTo("E'running'");
    await clock.sees('The store is back');
    await site.audit();
    expect((await site.history('a')).filter(({ outcome }) => outcome === 'interrupted')).toEqual([]);
  });

  test.skipIf(!FAKETIME)('hosts whose clocks differ by a minute', async () => {
    const site = await deployment();
    const onTime = site.start();
    await onTime.sees('Finished a');
    const ahead = site.start(site.url, fakeTime({ FAKETIME: '+60' }));
    await ahead.sees('Standing by');
    await moreNotes(site.dir, 3);
    expect(ahead.output).not.toContain('Taking over');
    await onTime.stop('SIGKILL');
    await ahead.sees('Finished a');
    const behind = site.start();
    await behind.sees('Standing by');
    await ahead.stop();
    await behind.sees('Taking over');
    site.start(site.url, fakeTime({ FAKETIME: '+60' }));
    expect((await behind.stop()).stdout).not.toContain('Triggering');
    await site.audit();
  });

  test.skipIf(!PGBOUNCER)('through PgBouncer in transaction mode', async () => {
    const site = await deployment();
    const url = await pooled(site.url, 2);
    const leader = site.start(url);
    await leader.sees('Finished a');
    const standby = site.start(url);
    await standby.sees('Standing by');
    await leader.stop('SIGKILL');
    await standby.sees('Finished a');
    await site.audit();
    expect(standby.stderr).not.toContain('Cannot use the store');
  });

  test("a standby whose events differ from the leader's says so", async () => {
    const site = await deployment(`${EACH_SECOND} if (process.env.EXTRA) cron('@daily', 'b', () => {});`);
    const [, same] = await site.pair();
    await site.start(site.url, { EXTRA: '1' }).sees("events differ from the leader's");
    expect(same.output).not.toContain('differ');
  });

  test('a store from a newer release, or one out of reach, is refused without showing the password', async () => {
    const site = await deployment();
    await clockwork(site.dir, ['migrate', '--store', site.url]).ended;
    await query(site.url, 'INSERT INTO clockwork.migrations VALUES (99)');
    const withPassword = site.url.replace('postgres@', 'postgres:hunter2@');
    const nowhere = withPassword.replace(`:${server.port}`, `:${await freePort()}`);
    for (const [command, url, reason] of [
      ['run', withPassword, /version 99/],
      ['once', nowhere, /ECONNREFUSED/],
    ]) {
      const { status, stderr } = await clockwork(site.dir, [command, 'clock.mjs', '--store', url]).ended;
      expect([status, stderr]).toEqual([2, expect.stringMatching(reason)]);
      expect(stderr).toContain('postgres:***@');
    }
  });

  test.skipIf(!OPENSSL)('PG* variables and TLS parameters', async () => {
    const site = await deployment();
    const [cert, key] = [join(server.dir, 'server.crt'), join(server.dir, 'server.key')];
    const request =
      'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost';
    execFileSync(OPENSSL, [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
    const { uid, gid } = serverUser();
    if (uid) chownSync(key, uid, gid);
    await query(site.url, 'ALTER SYSTEM SET ssl = on');
    await query(site.url, 'SELECT pg_reload_conf()');
    await expect.poll(() => query(site.url, 'SHOW ssl')).toEqual([{ ssl: 'on' }]);

    const env = {
      PGHOST: 'localhost',
      PGPORT: String(server.port),
      PGUSER: 'postgres',
      PGDATABASE: site.url.split('/').at(-1),
    };
    expect((await site.start('postgres://?sslmode=verify-full', env).ended).stderr).toMatch(
      /self.signed certificate/,
    );
    await site.start(`postgres://?sslmode=verify-full&sslrootcert=${cert}`, env).sees('Finished a');
    const sql = `SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'clockwork'`;
    expect(await query(site.url, sql)).toEqual([{ ssl: true }]);
  });
});
