// What a deploy shows: `plan`, the lines at a start, where the state lives, and whose it is.
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { warningOnContainer } from '../../src/api/startup/state-place.js';
import { Declarations } from '../../src/define/declarations.js';
import { clockwork, folder } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';
import { siteOf } from '../support/web/site.js';

const disk = vi.hoisted(() => ({ type: 0xef53 }));
vi.mock('node:fs', async (original) => ({ ...(await original()), statfsSync: () => disk }));

const WEEKLY = `every('1 week', 'weekly', () => {});`;

/** Starts a clock, and stops it after its first tick. */
async function started(dir, args, env = {}) {
  const clock = clockwork(dir, args, { env });
  await clock.sees(/ state in /);
  return clock.stop();
}

test('plan shows the changes first, among 10,000 events that have none, and writes nothing', async () => {
  const rest = `handler(() => {}); for (let n = 0; n < 10000; n++) cron('0 0 1 1 *', 'job' + n);`;
  const site = siteOf(
    `${rest} ${WEEKLY} every('2h', 'invoice.send'); every('3h', 'old'); cron('0 3 1 1 *', 'gone');`,
  );
  await site.start('once', 'clock.mjs').ended;
  site.deploy(
    `${rest} every('8 days', 'weekly'); every('2h', 'invoices.send'); every('3h', 'new', { formerly: 'old' });`,
  );
  const before = readFileSync(join(site.dir, '.clockwork/clock.db'));
  const plan = await site.json('plan');
  const last = expect.stringMatching(/:00.000Z$/);
  expect(plan.slice(0, 6)).toMatchObject([
    { job: 'weekly', change: 'edited', was: 'every 1 week', schedule: 'every 8 days', last, atOnce: false },
    { job: 'new', change: 'edited', formerly: 'old', atOnce: false },
    {
      job: 'invoices.send',
      change: 'added',
      was: null,
      last: null,
      atOnce: true,
      seemsRenamedFrom: 'invoice.send',
    },
    { job: 'gone', change: 'removed', schedule: null, next: null },
    { job: 'invoice.send', change: 'removed', last },
    { job: 'job0', change: 'same', last: null },
  ]);
  expect(plan).toHaveLength(10_005);
  const lines = (await site.start('plan', 'clock.mjs').ended).stdout.split('\n');
  expect(lines[0]).toBe('2 edited, 1 added, 2 removed, 10000 the same. 1 would run at once.');
  expect(lines[3]).toMatch(/^weekly +edited +every 8 days .* \(in 8 days\)$/);
  expect(lines.at(-2)).toContain('add { formerly: "invoice.send" }');
  expect(lines.length).toBeLessThan(40);
  expect(readFileSync(join(site.dir, '.clockwork/clock.db')).equals(before)).toBe(true);
});

test('an edited crontab keeps its place, and the start says so', async () => {
  const dir = folder({ crontab: '0 0 1 1 * true\n' });
  expect((await started(dir, ['crontab'])).stdout.split('\n')[1]).toMatch(
    /new state in .clockwork.crontab.db. Next is true, at 2\d+-01-01T/,
  );
  writeFileSync(join(dir, 'crontab'), '0 0 1 2 * true\n');
  expect((await started(dir, ['crontab'])).stdout.split('\n').slice(1, 3)).toEqual([
    expect.stringContaining('Resumed the state in'),
    expect.stringMatching(
      /Edited true: "0 0 1 1 \*" is now "0 0 1 2 \*". Last run: never. Next run: 2\d+-02-01T/,
    ),
  ]);
});

test.each([
  [`every('1h', 'old');\nevery('1h', 'new', { formerly: 'old' });`, /clock.mjs:3: .*"old" is still a job/],
  [
    `every('1h', 'new', { formerly: 'old' });\njob('old', () => {});`,
    /clock.mjs:3: "new" \(clock.mjs:2\) .*still a job/,
  ],
  [
    `every('1h', 'a', { formerly: 'old' });\nevery('1h', 'b', { formerly: ['x', 'old'] });`,
    /clock.mjs:3: "b" and "a" \(clock.mjs:2\) both/,
  ],
  [`every('1h', 'a', { formerly: 'a' });`, /clock.mjs:2: .*still a job/],
])('a bad formerly is refused with its line: %#', async (body, message) => {
  const dir = folder({ 'clock.mjs': `handler(() => {});\n${body}` });
  expect(await clockwork(dir, ['clock.mjs']).ended).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
});

test('check and a start warn that twins are told apart by their order', async () => {
  const site = siteOf(`every('1 week', () => {}); every('7 days', () => {});`);
  expect((await site.json('check')).warnings).toEqual([
    expect.stringMatching(/unnamed: .*told apart by their order/),
  ]);
  expect((await started(site.dir, ['clock.mjs'])).stderr).toMatch(/unnamed: .*told apart by their order/);
});

describe('where state lives', () => {
  test.each([
    ['dist', {}],
    ['build/server', { 'build/package.json': '{}' }],
    [
      'lib',
      {
        'tsconfig.json': '{ "extends": "./base" }',
        'base.json': '{ // built\n"compilerOptions": { "outDir": "./lib" } }',
      },
    ],
  ])('it survives a clean build of %s', async (out, files) => {
    const dir = folder({ 'package.json': '{}', [`${out}/clock.mjs`]: WEEKLY, ...files });
    expect((await clockwork(dir, ['once', `${out}/clock.mjs`]).ended).stdout).toContain('Finished weekly');
    rmSync(join(dir, out), { recursive: true });
    mkdirSync(join(dir, out), { recursive: true });
    writeFileSync(join(dir, out, 'clock.mjs'), WEEKLY);
    expect((await clockwork(dir, ['once', `${out}/clock.mjs`]).ended).output).toBe('');
    expect(existsSync(join(dir, '.clockwork/clock.db'))).toBe(true);
  });

  test('a store that is in a build folder already is refused, and goes on once it is moved', async () => {
    const dir = folder({ 'package.json': '{}', 'dist/clock.mjs': WEEKLY });
    await clockwork(dir, ['once', 'dist/clock.mjs', '--store=dist/.clockwork/clock.db']).ended;
    expect(await clockwork(dir, ['dist/clock.mjs']).ended).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(`move ${dir}/dist/.clockwork to ${dir}.`),
    });
    renameSync(join(dir, 'dist/.clockwork'), join(dir, '.clockwork'));
    expect((await started(dir, ['dist/clock.mjs'])).stdout).toContain('Resumed the state');
  });

  test.each([
    [0xef53, undefined],
    [0x794c7630, expect.stringMatching(/container's own layer.*volume/)],
  ])('a default store on a file system of the type %i', (type, warning) => {
    disk.type = type;
    expect(warningOnContainer(new Declarations({ folder: '/app' }))).toEqual(warning);
    expect(
      warningOnContainer(new Declarations({ folder: '/app', overrides: { store: 'mine.db' } })),
    ).toBeUndefined();
  });
});

test.skipIf(!INITDB)("another application's clock is refused", async ({ onTestFinished }) => {
  const server = await startPostgres();
  onTestFinished(() => server.remove());
  const env = { CLOCKWORK_STORE: await server.database() };
  const app = (name, job) =>
    folder({ 'package.json': JSON.stringify({ name }), 'clock.mjs': `every('1h', '${job}', () => {});` });
  await clockwork(app('shop', 'orders'), ['clock.mjs'], { env }).sees('Finished orders');
  const blog = app('blog', 'posts');
  for (const command of ['run', 'once']) {
    const { status, stderr } = await clockwork(blog, [command, 'clock.mjs'], { env }).ended;
    expect([status, stderr]).toEqual([2, expect.stringMatching(/belongs to the application "shop".*--name/)]);
  }
  await clockwork(blog, ['clock.mjs', '--name=blog'], { env }).sees('Finished posts');
  await clockwork(app(undefined, 'posts'), ['clock.mjs'], { env }).sees(/no job in common.*--name/);
  const renamed = clockwork(app('store', 'orders'), ['clock.mjs'], { env });
  await renamed.sees('Standing by');
  expect(renamed.stderr).toBe('');
});
