// URLs as providers hand them out, against a server that insists on TLS and has a self-signed certificate.
import { readFileSync, writeFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '../../../src/store/open.js';
import { StoreAway } from '../../../src/store/trouble.js';
import { UsageError } from '../../../src/util/errors.js';
import { freePort, needs } from '../../support/machine.js';
import { INITDB, startPostgres, untilReachable } from '../../support/servers/postgres.js';

const OPENSSL = needs('openssl', 'openssl');

async function connects(url) {
  const store = await openStore(url, 'clock');
  try {
    await store.pauses.put({ target: 'a', resumed: undefined });
    expect(await store.pauses.paused()).toEqual(['a']);
  } finally {
    await store.close();
  }
}

/** The message of a refusal that a starting clock does not wait out. */
async function refusalOf(url) {
  const error = await connects(url).catch((error) => error);
  expect(error).toBeInstanceOf(UsageError);
  expect(error).not.toBeInstanceOf(StoreAway);
  expect(error.message).not.toContain('hunter2');
  return error.message;
}

test.for([
  ['postgres://app:hunter2/x@127.0.0.1/app', '%2F'],
  ['postgres://app:12/hunter2@127.0.0.1/app', '%2F'],
  ['postgres://app:12#hunter2@127.0.0.1/app', '%23'],
  ['postgres://app:12?hunter2@127.0.0.1/app', '%3F'],
  ['postgres://app:hunter2@127.0.0.1:99999/app', 'cannot be read'],
  [
    'postgres://app:hunter2@127.0.0.1/app?connect_timeout=5s',
    'Write postgres://app:***@127.0.0.1/app?connect_timeout=30',
  ],
  ['postgres://127.0.0.1:1,127.0.0.1:2/app?target_session_attrs=standby', 'target_session_attrs=read-write'],
  ['host=db user=app password=hunter2', 'Write it like "postgres://'],
  ['Host=db;Username=app;Password=hunter2', 'Write it like "postgres://'],
  ['jdbc:postgresql://db/app?user=app&password=hunter2', 'Write postgres://db/app?user=app&password=***'],
  ['postgresql+psycopg2://app:hunter2@db/app', 'Write postgres://app:***@db/app'],
  ["psql 'postgresql://app:hunter2@db/app'", 'Write postgres://app:***@db/app'],
  ['"postgres://app:hunter2@db/app"', 'Write postgres://app:***@db/app'],
  ['DATABASE_URL=postgres://app:hunter2@db/app', 'Write postgres://app:***@db/app'],
])('%s is refused', async ([url, advice]) => {
  expect(await refusalOf(url)).toContain(advice);
});

describe.skipIf(!INITDB || !OPENSSL)('on a server', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  let values: Record<string, string>;
  beforeAll(async () => {
    server = await startPostgres(['fsync=off'], { openssl: OPENSSL });
    const { username } = new URL(await server.tenant());
    const [PORT, LOGIN, DB] = [server.port, `${username}:hunter2`, username];
    values = {
      ...{ PORT, LOGIN, DB, DIR: server.dir, CA: `${server.dir}/server.crt`, DEAD: await freePort() },
      URL: `postgres://${LOGIN}@localhost:${PORT}/${DB}`,
      BY_IP: `postgres://${LOGIN}@127.0.0.1:${PORT}/${DB}`,
    };
  });
  afterAll(() => server.remove());
  afterEach(() => vi.unstubAllEnvs());

  const fill = (text) => text.replace(/<(\w+)>/g, (_, name) => values[name]);
  function withVariables(template, variables = {}) {
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, fill(value));
    return fill(template);
  }

  test.for([
    ['Heroku', '<URL>'],
    ['RDS, with its bundle', '<URL>?sslmode=verify-full&sslrootcert=<CA>'],
    ['Neon', '<URL>?sslmode=require&channel_binding=require&options=-c%20timezone%3DUTC&sslrootcert=<CA>'],
    ['Prisma', '<URL>?schema=public&pgbouncer=true&connection_limit=1&pool_timeout=0'],
    ['Cloud SQL', 'postgresql://<LOGIN>@/<DB>?host=<DIR>&port=<PORT>'],
    ['Cloud SQL, as Prisma writes it', '<URL>?host=<DIR>&sslmode=require'],
    ['the system’s authorities', '<URL>?sslrootcert=system', { SSL_CERT_FILE: '<CA>' }],
    ['PGSSLROOTCERT', '<URL>', { PGSSLMODE: 'verify-full', PGSSLROOTCERT: '<CA>' }],
    ['no-verify', '<BY_IP>?sslmode=no-verify'],
    ['require, as psql reads it', '<BY_IP>?sslmode=require&uselibpqcompat=true'],
    [
      'two hosts',
      'postgres://<LOGIN>@localhost:<DEAD>,localhost:<PORT>/<DB>?target_session_attrs=read-write',
    ],
    ['two hosts, as parameters', 'postgres://<LOGIN>@/<DB>?host=localhost,localhost&port=<DEAD>,<PORT>'],
    ['stray spaces and capitals', ' POSTGRES://<LOGIN>@localhost:<PORT>/<DB>\r\n'],
  ])('%s connects, with no warning', async ([, template, variables]) => {
    const warn = vi.spyOn(process, 'emitWarning');
    onTestFinished(() => warn.mockRestore());
    await connects(withVariables(template, variables));
    expect(warn).not.toHaveBeenCalled();
  });

  test.for([
    ...['allow', 'prefer', 'require', 'verify-ca', 'verify-full'].map((mode) => [`<URL>?sslmode=${mode}`]),
    ['<URL>?ssl=true'],
    ['<URL>?sslrootcert=system'],
    ['<URL>?sslrootcert=system&sslmode=require&uselibpqcompat=true'],
    ['<URL>', { PGSSLMODE: 'require' }],
    ['<BY_IP>?sslmode=require&sslrootcert=<CA>'],
    ['<BY_IP>?sslmode=verify-ca&sslrootcert=<CA>'],
  ])('%s %j checks the certificate, and names two URLs that connect', async ([template, variables]) => {
    const message = await refusalOf(withVariables(template, variables));
    expect(message).toMatch(/certificate is (not trusted|for another host)/);
    const urls = [...message.matchAll(/write (postgres:\S+)/g)].map(([, url]) => url);
    expect(urls).toHaveLength(2);
    for (const url of urls) await connects(url.replace('***', 'hunter2').replace('=ca.pem', `=${values.CA}`));
  });

  test.for([
    ['<URL>?sslmode=disable', /pg_hba/],
    ['<URL>?sslrootcert=absent.pem', /sslrootcert cannot be read.*absent\.pem/],
    ['postgres://<DB>:wrong@localhost:<PORT>/<DB>', /password authentication failed/],
    ['postgres://<DB>@localhost:<PORT>/<DB>', /asks for a password/],
  ])('%s is refused', async ([template, reason]) => {
    expect(await refusalOf(fill(template))).toMatch(reason);
  });

  test('Prisma’s ?schema= moves no table', async () => {
    await connects(fill('<URL>?schema=app'));
    const sql = `SELECT schemaname FROM pg_tables WHERE tablename = 'pauses'`;
    expect(await server.admin(sql, values.URL)).toEqual([{ schemaname: 'clockwork' }]);
  });

  describe('a URL that says nothing of TLS', () => {
    /** Whether the store's connections are encrypted, as the server sees them. */
    async function encryptionOf(url) {
      const store = await openStore(url, 'clock');
      onTestFinished(() => store.close());
      return server.admin(`SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
        WHERE application_name = 'clockwork' AND datname = '${new URL(url).pathname.slice(1)}'`);
    }

    test('gets it from a server that would do without', async () => {
      expect(await encryptionOf(await server.database())).toEqual([{ ssl: true }]);
      expect(await encryptionOf(`${await server.database()}?sslmode=disable`)).toEqual([{ ssl: false }]);
    });

    test('goes without it where the rules of the server let in nothing else', async () => {
      const url = await server.tenant();
      const rules = `${server.dir}/pg_hba.conf`;
      const role = new URL(url).username;
      writeFileSync(
        rules,
        `hostssl all ${role} all reject\nhostnossl all ${role} all trust\n${readFileSync(rules)}`,
      );
      await server.admin('SELECT pg_reload_conf()');
      await untilReachable(url);
      expect(await encryptionOf(url)).toEqual([{ ssl: false }]);
    });
  });

  test('a URL that asks for TLS never goes without it', async () => {
    const plain = await startPostgres(['fsync=off']);
    onTestFinished(plain.remove);
    const url = await plain.database();
    for (const mode of ['prefer', 'require', 'no-verify']) {
      expect(await refusalOf(`${url}?sslmode=${mode}`)).toContain(`write ${url}?sslmode=disable`);
    }
    await connects(`${url}?sslmode=disable`);
  });
});
