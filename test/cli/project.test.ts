// A project's own settings: which file, which variables, and which of its clocks.
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { clockwork, folder, launch, NODE, ROOT, report } from '../support/process.js';

const event = (job) => `every('1h', '${job}', () => {});`;
const manifest = (clockwork) => ({ 'package.json': JSON.stringify({ clockwork }) });
const jobs = async (cwd) => (await report(cwd, ['check'])).events.map(({ job }) => job);

describe('the file, when left out', () => {
  test.each([
    [{ 'clock.ts': event('found'), 'src/clock.ts': event('no') }],
    [{ 'src/clock.ts': event('found'), 'config/clock.ts': event('no') }],
    [{ 'config/clock.ts': event('found'), crontab: '@daily no' }],
    [{ crontab: '@daily found', 'clock.js': event('no') }],
    [{ ...manifest({ file: 'jobs/all.ts' }), 'jobs/all.ts': event('found'), 'clock.ts': event('no') }],
  ])('is found among %j, from anywhere in the project', async (files) => {
    const dir = folder({ 'package.json': '{}', 'lib/a': '', ...files });
    expect(await jobs(join(dir, 'lib'))).toEqual(['found']);
  });

  test('leaves a lone argument to be the job, even one named like a folder', async () => {
    const dir = folder({ 'clock.ts': event('reports') + event('other'), 'reports/a': '' });
    expect(await report(dir, ['trigger', 'reports'])).toMatchObject({ job: 'reports', outcome: 'succeeded' });
    expect(await report(dir, ['history', 'reports'])).toHaveLength(1);
    expect(await report(dir, ['history', 'other'])).toHaveLength(0);
  });
});

describe('the clockwork key of package.json', () => {
  test('gives the name and the store, below flags and variables', async () => {
    const dir = folder({
      ...manifest({ file: 'src/clock.ts', name: 'shop', store: 'shop.db' }),
      'src/clock.ts': event('a'),
      'src/reports.ts': event('b'),
    });
    const name = async (args, env = {}) => (await report(dir, ['status', ...args], { env })).clock.name;
    await clockwork(join(dir, 'src'), ['once']).ended;
    expect(existsSync(join(dir, 'shop.db'))).toBe(true);
    expect(await name([])).toBe('shop');
    expect(await name(['-e', 'test'])).toBe('shop.test');
    expect(await name([], { CLOCKWORK_NAME: 'variable' })).toBe('variable');
    expect(await name(['src/reports.ts'])).toBe('reports');
  });

  test.each([
    ['clock.ts', /is not an object/],
    [{ envfile: '.env' }, /Did you mean "envFile"/],
    [{ file: 3 }, /file 3 is not a path/],
  ])('refuses %j', async (key, message) => {
    const { status, stderr } = await clockwork(folder({ ...manifest(key), 'clock.ts': '' }), ['check']).ended;
    expect([status, stderr]).toEqual([2, expect.stringMatching(/^package\.json: "clockwork": /)]);
    expect(stderr).toMatch(message);
  });
});

describe('variables', () => {
  const PRINT = "console.log([...'ABCDEF'].map((name) => process.env[name]).join());";
  const printed = async (files, args, env = {}) =>
    (
      await clockwork(folder({ 'src/clock.ts': PRINT, ...files }), ['check', ...args], { env }).ended
    ).stderr.trim();

  test("-e reads the local files too, beside the clock file and then at the project's root", async () => {
    const set = (names, value) => [...names].map((name) => `${name}=${value}`).join('\n');
    const files = {
      'package.json': '{}',
      'src/.env': set('A', 'beside'),
      '.env.production.local': set('AB', 'both'),
      '.env.local': set('ABC', 'local'),
      '.env.production': set('ABCD', 'named'),
      '.env': set('ABCDEF', 'base'),
    };
    expect(await printed(files, ['-e', 'production'], { F: 'set' })).toBe('beside,both,local,named,base,set');
  });

  test('of --env-file, a later file wins, and takes the place of envFile', async () => {
    const files = {
      ...manifest({ envFile: ['key', 'absent'] }),
      key: 'D=key',
      one: 'A=1\nB=1\nC=1',
      two: 'B=2',
    };
    expect(await printed(files, ['--env-file', 'one', '--env-file=two'], { C: 'set' })).toBe('1,2,set,,,');
    expect(await printed(files, [], { CLOCKWORK_ENV_FILE: 'two' })).toBe(',2,,,,');
    expect(await printed(files, [])).toBe(',,,key,,');
    expect(await printed(files, [], { CLOCKWORK_ENV_FILE: 'absent' })).toMatch(/^absent cannot be read/);
  });

  test('a daemon gets each --env-file', async () => {
    const dir = folder({ 'clock.ts': PRINT, one: 'A=1', two: 'B=2' });
    await clockwork(dir, ['start', '--env-file=one', '--env-file=two']).ended;
    expect((await clockwork(dir, ['stop']).ended).stdout).toContain('Stopped');
    expect(readFileSync(join(dir, '.clockwork/clock.log'), 'utf8')).toContain('1,2,,,,');
  });

  test('a .env that was not loaded is named when loading fails, and the advice works', async () => {
    const dir = folder({
      'package.json': '{}',
      'src/clock.ts': 'process.env.SECRET.length;',
      '.env': 'SECRET=x',
    });
    const { status, stderr } = await clockwork(dir, ['check']).ended;
    expect([status, stderr]).toEqual([
      2,
      expect.stringMatching(/^src\/clock\.ts:1: .*\n\.env was not loaded/),
    ]);
    for (const advice of /pass (.*), or (.*)\.$/m.exec(stderr).slice(1)) {
      expect((await clockwork(dir, ['check', ...advice.split(' ')]).ended).status).toBe(0);
    }
  });
});

describe.each([
  ['its default store', []],
  ['one shared store', ['--store=all.db']],
])('with -e production running on %s', (_, store) => {
  test('status, pause and a start without -e each name that clock', async () => {
    const dir = folder({ 'clock.ts': event('a'), 'clock.reports.ts': event('b') });
    await clockwork(dir, ['once', 'clock.reports.ts', ...store]).ended;
    const production = clockwork(dir, ['clock.ts', '-e', 'production', ...store]);
    await production.sees('Finished a');
    const named = new RegExp(`"clock.production".* is running, as pid ${production.pid}.*pass -e production`);
    for (const args of [
      ['status', 'clock.ts'],
      ['pause', 'clock.ts', 'a'],
      ['trigger', 'clock.ts', 'a'],
    ]) {
      const { stderr } = await clockwork(dir, [...args, ...store]).ended;
      expect(stderr).toMatch(named);
      expect(stderr).not.toContain('clock.reports');
    }
    const second = clockwork(dir, ['clock.ts', ...store]);
    await second.sees(named);
    await second.stop();
    expect((await clockwork(dir, ['status', 'clock.ts', '-e', 'production', ...store]).ended).stderr).toBe(
      '',
    );
    await production.stop();
  });
});

describe('init', () => {
  test('writes a file that runs, and a script, in the style of package.json', async () => {
    const dir = folder({
      'package.json': '{\r\n\t"name": "shop"\r\n}\r\n',
      'src/a.ts': '',
      'tsconfig.json': '{}',
    });
    expect((await clockwork(dir, ['init']).ended).stdout).toMatch(/Wrote src\/clock\.ts.*npm run clock/s);
    expect(readFileSync(join(dir, 'package.json'), 'utf8')).toBe(
      '{\r\n\t"name": "shop",\r\n\t"scripts": {\r\n\t\t"clock": "clockwork"\r\n\t}\r\n}\r\n',
    );
    expect((await clockwork(dir, ['once']).ended).stdout).toContain('Hello from the clock');
  });

  test('overwrites nothing', async () => {
    const files = { 'package.json': '{"scripts":{"clock":"mine"}}', 'config/clock.ts': '// mine' };
    const dir = folder(files);
    expect((await clockwork(dir, ['init']).ended).status).toBe(0);
    for (const [name, text] of Object.entries(files))
      expect(readFileSync(join(dir, name), 'utf8')).toBe(text);
    expect(existsSync(join(dir, 'clock.ts'))).toBe(false);
  });

  test('puts a file that would not be found into the script', async () => {
    const dir = folder({ 'package.json': '{}' });
    await clockwork(dir, ['init', 'my jobs/all.js']).ended;
    expect(JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8')).scripts.clock).toBe(
      'clockwork "my jobs/all.js"',
    );
    expect((await report(dir, ['check', 'my jobs/all.js'])).events).toHaveLength(2);
  });
});

describe('node on a file that declares events', () => {
  function start(source, file = 'jobs.mjs') {
    const head = "import { every, run, tick } from 'clockwork';";
    const dir = folder({ 'jobs.mjs': `${head}\n${event('a')}\n${source}` });
    writeFileSync(join(dir, 'app.mjs'), "import './jobs.mjs';");
    mkdirSync(join(dir, 'node_modules'));
    symlinkSync(ROOT, join(dir, 'node_modules/clockwork'));
    return launch(NODE, [file], { cwd: dir });
  }
  const ADVICE = 'Start it with "npx clockwork jobs.mjs"';

  test('says how to start it, even if something keeps it alive', async () => {
    expect(await start('').ended).toMatchObject({ status: 0, stderr: expect.stringContaining(ADVICE) });
    await start('setInterval(() => {}, 1000);').sees(ADVICE);
  });

  test('says nothing if it ticks, or is only imported', async () => {
    expect((await start("await tick('2030-01-01');").ended).stderr).toBe('');
    expect((await start('', 'app.mjs').ended).stderr).toBe('');
  });
});
