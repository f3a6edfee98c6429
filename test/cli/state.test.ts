// A clock that would forget its state, and a client or a command that would write where no clock reads.
import { existsSync, mkdirSync, readdirSync, renameSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Clock, connect } from '../../src/index.js';
import { clockwork, folder } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';

const WEEKLY = `every('1 week', 'invoice', () => console.log('Sent'));`;
const QUIET = { info() {}, warn() {}, error() {} };
const sent = { status: 0, stdout: expect.stringContaining('Sent') };
const notSent = { status: 0, output: '' };
const refused = (pattern) => ({ status: 2, stdout: '', stderr: expect.stringMatching(pattern) });
const once = (dir, args, env = {}) => clockwork(dir, ['once', ...args], { env }).ended;

describe('a default store that would be lost', () => {
  test.each([
    [{ DYNO: 'clock.1' }, /Heroku wipes.*postgres:/],
    [{ K_SERVICE: 'clock' }, /Cloud Run wipes/],
    [{ AWS_LAMBDA_FUNCTION_NAME: 'clock' }, /Lambda wipes/],
    [{ VERCEL: '1', VERCEL_ENV: 'production' }, /Vercel wipes/],
    [{ CLOCKWORK_STORE: '' }, /CLOCKWORK_STORE is empty/],
  ])('is refused with %j, and one that is named is not', async (env, message) => {
    const dir = folder({ 'clock.mjs': WEEKLY });
    for (const args of [['run'], ['start'], ['pause', 'invoice']])
      expect(await clockwork(dir, args, { env }).ended).toMatchObject(refused(message));
    expect(readdirSync(dir)).toEqual(['clock.mjs']);
    expect(await once(dir, ['--store=memory'], env)).toMatchObject(sent);
  });

  test("is not supposed in CI, or from Vercel's variables on a laptop", async () => {
    const env = { CI: 'true', VERCEL: '1', VERCEL_ENV: 'development' };
    expect(await once(folder({ 'clock.mjs': WEEKLY }), [], env)).toMatchObject(sent);
  });

  test.each(['41', '20270105093000'])(
    'is refused in releases/%s, unless it is linked out',
    async (release) => {
      const dir = folder({ [`releases/${release}/clock.mjs`]: WEEKLY, 'shared/.keep': '' });
      symlinkSync(join(dir, 'releases', release), join(dir, 'current'));
      expect(await once(dir, ['current/clock.mjs'])).toMatchObject(
        refused(/next release.*all releases share/),
      );
      symlinkSync(join(dir, 'shared'), join(dir, 'current/.clockwork'));
      expect(await once(dir, ['current/clock.mjs'])).toMatchObject(sent);
    },
  );

  test('a store that is undefined is refused, though not by check', async () => {
    const dir = folder({ 'clock.mjs': `configure({ store: process.env.UNSET }); ${WEEKLY}` });
    expect(await once(dir, [])).toMatchObject(refused(/store is undefined/));
    expect((await clockwork(dir, ['check']).ended).status).toBe(0);
    expect(await once(dir, [], { CLOCKWORK_STORE: 'state.db' })).toMatchObject(sent);
  });
});

describe('a Clock with no store', () => {
  function weekly(settings = {}) {
    const clock = new Clock({ logger: QUIET, ...settings });
    clock.every('1 week', 'invoice', () => {});
    onTestFinished(() => clock.stop());
    return clock;
  }

  test('is refused in real time, and stays in memory for a time that is given', async () => {
    await expect(weekly().run()).rejects.toThrow(/run\(\) needs a store.*store: "memory"/);
    await expect(weekly().tick()).rejects.toMatchObject({ name: 'UsageError', field: 'store' });
    await expect(weekly({ store: undefined }).run()).rejects.toThrow('store is undefined');
    expect(await weekly().tick('2030-01-01')).toHaveLength(1);
    expect(await weekly({ store: 'memory' }).tick()).toHaveLength(1);
  });

  test('uses CLOCKWORK_STORE, in real time only', async () => {
    const store = join(folder(), 'state.db');
    vi.stubEnv('CLOCKWORK_STORE', store);
    onTestFinished(() => void vi.unstubAllEnvs());
    const first = weekly();
    await first.tick('2020-01-01');
    expect(existsSync(store)).toBe(false);
    expect(await first.tick()).toHaveLength(1);
    expect(await weekly().tick()).toEqual([]);
  });
});

describe('a clock file that is renamed or moved', () => {
  async function moved(from, to, source = WEEKLY, env = {}) {
    const dir = folder({ 'package.json': '{ "name": "shop" }', [from]: source });
    expect((await once(dir, [from], env)).status).toBe(0);
    mkdirSync(dirname(join(dir, to)), { recursive: true });
    renameSync(join(dir, from), join(dir, to));
    const refusal = await once(dir, [to], env);
    expect(refusal).toMatchObject(refused(/has no state/));
    const flags = (pattern) => pattern.exec(refusal.stderr)[1].replaceAll('"', '').split(' ');
    return {
      dir,
      carryOn: () => once(dir, [to, ...flags(/carry on with (.*), or/)], env),
      afresh: () => once(dir, [to, ...flags(/name it: (.*), or/)], env),
    };
  }

  test.each([
    ['clock.mjs', 'jobs.mjs', '', {}],
    ['clock.mjs', 'src/clock.mjs', '', {}],
    ['src/jobs/all.mjs', 'clock.mjs', '', {}],
    ['clock.mjs', 'jobs.mjs', '', { CLOCKWORK_ENV: 'production' }],
    ['clock.mjs', 'src/clock.mjs', `configure({ name: 'shop' });`, {}],
    ['clock.mjs', 'jobs.mjs', `configure({ store: 'state.db' });`, {}],
    ['clock.mjs', 'src/clock.mjs', `configure({ store: 'state.db' });`, {}],
  ])('from %s to %s is refused, and both ways on work %s %j', async (from, to, settings, env) => {
    const { carryOn, afresh } = await moved(from, to, settings + WEEKLY, env);
    expect(await carryOn()).toMatchObject(notSent);
    expect(await afresh()).toMatchObject(sent);
  });

  test.each([`job('remind', () => {});`, 'handler(() => {});'])('is known by %s alone', async (source) => {
    const { dir } = await moved('clock.mjs', 'jobs.mjs', source);
    expect(existsSync(join(dir, '.clockwork/jobs.db'))).toBe(false);
  });

  test.skipIf(!INITDB)('is refused on PostgreSQL', async () => {
    const server = await startPostgres();
    onTestFinished(() => server.remove());
    const env = { CLOCKWORK_STORE: await server.database() };
    const { carryOn } = await moved('clock.mjs', 'jobs.mjs', WEEKLY, env);
    expect(await carryOn()).toMatchObject(notSent);
    const other = folder({ 'package.json': '{ "name": "blog" }', 'blog.mjs': WEEKLY });
    expect(await once(other, ['blog.mjs'], env)).toMatchObject(sent);
  });

  test('is not supposed of a second file, another environment, or other jobs', async () => {
    const dir = folder({
      'package.json': '{}',
      'clock.mjs': WEEKLY,
      'lib/second.mjs': WEEKLY,
      'gone.mjs': `every('1h', 'a', () => {});`,
    });
    await once(dir, ['gone.mjs']);
    renameSync(join(dir, 'gone.mjs'), join(dir, 'gone.txt'));
    for (const args of [['clock.mjs', '-e', 'production'], ['clock.mjs'], ['lib/second.mjs']])
      expect(await once(dir, args)).toMatchObject(sent);
  });
});

describe('a store or a clock that does not exist', () => {
  test('is refused by connect, unless it is to be made', async () => {
    const dir = folder({ 'clock.mjs': WEEKLY });
    await once(dir, []);
    const [store, slip] = [join(dir, '.clockwork/clock.db'), join(dir, '.clockwork/clok.db')];
    await expect(connect(slip)).rejects.toThrow(/no such file.*create: true/);
    expect(existsSync(slip)).toBe(false);
    await expect(connect(store, { name: 'clok' })).rejects.toThrow('connect(store, { name: "clock" })');
    for (const client of [
      await connect(slip, { create: true }),
      await connect(store, { name: 'new', create: true }),
    ])
      await client.close();
    expect(existsSync(slip)).toBe(true);
  });

  test.each([
    ['localhost:5432/app', 'postgres://localhost:5432/app'],
    ['app:hunter2@db/app', 'postgres://app:***@db/app'],
  ])('%s is not taken for a path', async (address, url) => {
    await expect(connect(address, { create: true })).rejects.toThrow(`Write ${url}`);
  });

  test('is refused by a command', async () => {
    const dir = folder({ 'clock.mjs': WEEKLY });
    await once(dir, ['--store=state.db']);
    for (const args of [['status'], ['plan'], ['pause', 'invoice'], ['trigger', 'invoice']]) {
      const [command, ...rest] = args;
      expect(await clockwork(dir, [command, 'clock.mjs', ...rest, '--store=stat.db']).ended).toMatchObject(
        refused(/no store at .*stat\.db/),
      );
    }
    expect(existsSync(join(dir, 'stat.db'))).toBe(false);
    expect(await clockwork(dir, ['pause', 'invoice', '--store=state.db', '--name=clok']).ended).toMatchObject(
      refused(/Pass --name "clock"/),
    );
  });

  test('a command that forgets -e is refused, where only that clock has run', async () => {
    const dir = folder({ 'clock.mjs': WEEKLY });
    await once(dir, ['-e', 'production']);
    expect(await clockwork(dir, ['pause', 'invoice']).ended).toMatchObject(refused(/pass -e production/));
  });
});
