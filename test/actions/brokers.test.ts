// The brokers of workers, on real servers that fail, insist on TLS, or belong to the application too.
import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import PgBoss from 'pg-boss';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { brokerFor } from '../../src/actions/workers/brokers.js';
import { Declarations } from '../../src/define/declarations.js';
import { messageOf } from '../../src/util/errors.js';
import { BROKER_FAULTS } from '../support/broker-faults.js';
import { expectAccountedFor } from '../support/clock-files.js';
import { freePort, needs } from '../support/machine.js';
import { folder, ROOT } from '../support/process.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { INITDB, query, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';
import { BOSS_MAJOR, BOSS_PACKAGE } from './queues/kinds.js';

const OPENSSL = needs('openssl', 'openssl');
const SCHEMA = `clockwork_pgboss${BOSS_MAJOR}`;

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = INITDB && (await startPostgres([], { openssl: OPENSSL }));
});
afterAll(() => postgres?.remove());

/** A clock and a worker, with a job for each second. */
async function deployment(url, env = {}, preamble = '') {
  const site = siteOf(`${preamble}every('1s', 'fast', { overlap: 'allow' }, (job, run) => note(run.id));`, {
    CLOCKWORK_WORKERS: url,
    ...env,
  });
  mkdirSync(join(site.dir, 'node_modules'));
  symlinkSync(join(ROOT, 'node_modules', BOSS_PACKAGE), join(site.dir, 'node_modules/pg-boss'));
  symlinkSync(join(ROOT, 'node_modules/pg'), join(site.dir, 'node_modules/pg'));
  const clock = site.start('clock.mjs');
  await clock.sees('new state');
  const worker = site.start('work', 'clock.mjs');
  const runsGoOn = async () => {
    const now = Date.now();
    const isLater = (id) => Date.parse(id.replace(/.*@(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:')) > now;
    await expect.poll(() => site.notes().some(isLater)).toBe(true);
  };
  return { ...site, clock, worker, runsGoOn };
}

/** A broker in this process, and what it has had to say. */
function brokerAt(workers) {
  const troubles = [];
  const parts = { trouble: (error) => troubles.push(messageOf(error)) };
  const broker = brokerFor(new Declarations({ folder: ROOT, overrides: { workers } }), 'app', parts);
  onTestFinished(() => broker.close());
  return Object.assign(broker, { troubles });
}

async function expectToCarry(broker) {
  const taken = [];
  await broker.send('default', [{ job: 'a' }]);
  const stop = await broker.work('default', 2, async (message) => void taken.push(message));
  await expect.poll(() => taken).toEqual([{ job: 'a' }]);
  stop();
}

describe.skipIf(!INITDB || !REDIS)('after a fault', () => {
  test.each(Object.keys(BROKER_FAULTS))('%s: runs go on, and none is doubled or lost', async (name) => {
    const { url, strike } = await BROKER_FAULTS[name](onTestFinished, postgres);
    const site = await deployment(url);
    await site.runsGoOn();
    await strike();
    await site.runsGoOn();
    const until = new Date().toISOString();
    const earlier = async () => (await site.history('fast')).filter(({ due }) => due < until);
    await expect
      .poll(async () => (await earlier()).filter(({ outcome }) => outcome !== 'succeeded'))
      .toEqual([]);
    await Promise.all([site.clock.stop(), site.worker.stop()]);
    expectAccountedFor(site.notes(), await site.history('fast'));
    for (const { output } of [site.clock, site.worker]) {
      expect(output).not.toMatch(/^ +at |\[object|rejection|CROSSSLOT/m);
      expect(output.split('Cannot use').length).toBeLessThan(3);
    }
  });
});

describe.skipIf(!REDIS)('Redis', () => {
  test('that may evict has nothing printed beside our log', async () => {
    const redis = await startRedis(['--maxmemory-policy', 'allkeys-lru']);
    onTestFinished(redis.remove);
    const warn = vi.spyOn(console, 'warn');
    onTestFinished(() => warn.mockRestore());
    const broker = brokerAt(`redis://127.0.0.1:${redis.port}`);
    await expectToCarry(broker);
    expect([warn.mock.calls, broker.troubles]).toEqual([[], []]);
  });

  test.skipIf(!OPENSSL)(
    'with a certificate of its own is refused with two ways out, which both work',
    async () => {
      const [dir, port] = [folder(), await freePort()];
      const request =
        'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem';
      execFileSync(OPENSSL, request.split(' '), { cwd: dir, stdio: 'ignore' });
      const files = ['--tls-cert-file', join(dir, 'ca.pem'), '--tls-key-file', join(dir, 'key.pem')];
      const redis = await startRedis([
        '--tls-port',
        String(port),
        '--tls-auth-clients',
        'no',
        '--requirepass',
        'hunter2',
        ...files,
      ]);
      onTestFinished(redis.remove);
      const url = `rediss://:hunter2@127.0.0.1:${port}`;
      await expect(brokerAt(url).send('default', [])).rejects.toThrow(
        /^its certificate is not trusted.*\?sslrootcert=ca.pem.*\?sslmode=no-verify$/,
      );
      await expectToCarry(brokerAt(`${url}/1?sslmode=no-verify`));
      await expectToCarry(brokerAt(`${url}/2?sslrootcert=${join(dir, 'ca.pem')}`));
      await expect(
        brokerAt(`${url.replace('hunter2', 'wrong')}?sslmode=no-verify`).send('default', []),
      ).rejects.toThrow('WRONGPASS');
    },
  );

  test('that is a Sentinel is refused in words, by a clock and by a worker', async () => {
    const redis = await startRedis(['--sentinel'], join(folder({ 'sentinel.conf': '' }), 'sentinel.conf'));
    onTestFinished(redis.remove);
    const broker = brokerAt(`redis://127.0.0.1:${redis.port}`);
    const words = /^it is a Sentinel.*always leads to the primary$/;
    await expect(broker.send('default', [{ job: 'a' }])).rejects.toThrow(words);
    await expect(broker.work('default', 1, async () => {})).rejects.toThrow(words);
  });

  test.each([
    ['redis://:pa/ss@host', /^workers cannot be read(?!.*pa\/ss)/],
    ['redis://host?sslmode=no-verify', /Write rediss:/],
    ['rediss://host?sslrootcert=none.pem', /sslrootcert of workers cannot be read/],
  ])('%s is refused at once', (url, message) => expect(() => brokerAt(url)).toThrow(message));
});

describe.skipIf(!INITDB)('pg-boss', () => {
  async function databaseOfApp() {
    const url = await postgres.database();
    const boss = new PgBoss({ connectionString: url, supervise: false, schedule: false });
    await boss.start();
    await boss.createQueue('mail');
    await boss.send('mail', {});
    await boss.stop();
    return url;
  }

  async function asRole(url, name, grant = '') {
    await query(url, `CREATE ROLE ${name} LOGIN PASSWORD 'hunter2'; ${grant}`);
    return url.replace('//postgres@', `//${name}:hunter2@`);
  }

  test.runIf(BOSS_MAJOR === 10)(
    "its upkeep clears away our messages, and leaves the application's jobs as they are",
    async () => {
      const url = await databaseOfApp();
      vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
      onTestFinished(() => vi.useRealTimers());
      await brokerAt(url).send('default', [{ job: 'a' }]);
      for (const schema of ['pgboss', SCHEMA]) {
        await query(
          url,
          `UPDATE ${schema}.job SET state = 'completed', completed_on = now() - interval '9 days';
        INSERT INTO ${schema}.archive SELECT *, now() - interval '8 days' FROM ${schema}.job;
        UPDATE ${schema}.archive SET id = gen_random_uuid()`,
        );
      }
      const tables = ['job', 'archive', 'queue', 'version'];
      const theirs = () => Promise.all(tables.map((table) => query(url, `SELECT * FROM pgboss.${table}`)));
      const before = await theirs();
      vi.advanceTimersByTime(120_000);
      vi.useRealTimers();
      const old = `SELECT FROM ${SCHEMA}.job UNION ALL SELECT FROM ${SCHEMA}.archive WHERE archived_on < now() - interval '1 day'`;
      await expect.poll(() => query(url, old)).toEqual([]);
      expect([before[0].length, before[1].length, await theirs()]).toEqual([1, 1, before]);
    },
  );

  test('runs go on when the application has node-postgres parse types in its own way', async () => {
    const preamble = `import pg from 'pg';
for (const type of ['JSON', 'JSONB', 'BOOL', 'INT4', 'TIMESTAMPTZ']) pg.types.setTypeParser(pg.types.builtins[type], String);
pg.types.setTypeParser(pg.types.builtins.INT8, BigInt);`;
    const url = await postgres.database();
    const site = await deployment(url, { CLOCKWORK_STORE: url }, preamble);
    await site.runsGoOn();
    expect(site.clock.output + site.worker.output).not.toMatch(/Cannot use|no job/);
  });

  test.skipIf(!OPENSSL)('one URL serves as store and broker, on a server that insists on TLS', async () => {
    const owner = await postgres.database();
    const url = await asRole(
      owner,
      'tenant',
      `GRANT CREATE ON DATABASE ${new URL(owner).pathname.slice(1)} TO tenant`,
    );
    await (await deployment(url, { CLOCKWORK_STORE: url })).runsGoOn();
  });

  test.runIf(OPENSSL)(
    'a role that may make no schema is told what to grant, and that is enough',
    async () => {
      const owner = await postgres.database();
      const url = await asRole(owner, 'guest');
      await expect(brokerAt(url).send('default', [])).rejects.toThrow('GRANT CREATE');
      await query(owner, `GRANT CREATE ON DATABASE ${new URL(owner).pathname.slice(1)} TO guest`);
      await expectToCarry(brokerAt(url));
    },
  );

  test('a table that fails is one line in the log of a worker, whose runs then go on', async () => {
    const url = await postgres.database();
    const site = await deployment(url);
    await site.runsGoOn();
    await query(url, `ALTER SCHEMA ${SCHEMA} RENAME TO away`);
    await site.worker.sees(/Cannot use pg-boss: relation "\S+" does not exist/);
    await query(url, `ALTER SCHEMA away RENAME TO ${SCHEMA}`);
    await site.runsGoOn();
    expect(site.worker.stderr.trim().split('\n')).toHaveLength(1);
  });
});

test('an error that a library has copied into a plain object is told by its message', () => {
  expect([{ message: 'no queues', stack: '' }, 'text', null].map(messageOf)).toEqual([
    'no queues',
    'text',
    'null',
  ]);
});
