// The packed package in the tools that applications are built and tested with.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { folder, launch, NODE, ROOT } from '../support/process.js';
import { env as npmEnv } from '../support/project/npm.js';
import { INITDB, query, startPostgres } from '../support/servers/postgres.js';
import { CHROMIUM, useBrowser } from '../support/web/browser.js';

const TOOLS = [
  'next@16',
  'react@19',
  'react-dom@19',
  'webpack@5',
  'esbuild',
  'jest@30',
  'hono@4',
  '@hono/node-server',
];
const SLOW = 400_000;

let app: string;
let server: Awaited<ReturnType<typeof startPostgres>>;
const env = { ...npmEnv, NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: undefined };

async function sh(program, args, more = {}, cwd = app) {
  const { stdout, stderr } = await promisify(execFile)(program, args, {
    cwd,
    env: { ...process.env, ...env, ...more },
  }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return { stdout, output: stdout + stderr };
}
const tool = (name) => join(app, 'node_modules/.bin', name);

function write(files) {
  for (const [name, text] of Object.entries<string>(files)) {
    mkdirSync(dirname(join(app, name)), { recursive: true });
    writeFileSync(join(app, name), text);
  }
}

const PROGRAM = `import { Clock, connect, UsageError } from 'clockwork';
import * as alone from 'clockwork/client';
async function main() {
  for (const open of [connect, alone.connect]) {
    const client = await open(process.env.STORE);
    await client.schedules.set({ id: 'x', job: 'a', at: '2099-01-01 09:00', tz: 'Tokyo' });
    const error = await client.schedules.set({ id: 'y', job: 'a', in: '1h', tz: 'Asia/Tokio' }).catch((thrown) => thrown);
    console.log((await client.schedules.get('x')).next, error instanceof UsageError, error.message);
    await client.close();
  }
  const lines = [];
  const note = (line) => lines.push(line);
  const served = new Clock({ store: 'memory', http: 0, logger: { info: note, warn: note, error: note } });
  await served.run().then(async () => {
    const [url] = /http:\\S+/.exec(lines.join(' '));
    for (const path of ['/', '/metrics', '/internal/board']) console.log(path, (await fetch(url + path)).status);
    await served.stop();
  }, (error) => console.log(error.message));

  // It blocks for longer than its lease, beside a clock that would take it for dead.
  const clock = new Clock({ store: process.env.STORE, lease: '2s' });
  clock.every('1h', 'blocks', { retries: 1 }, async (_job, run) => {
    await new Promise((resolve) => setTimeout(resolve, 1500));
    for (const end = Date.now() + 3500; Date.now() < end; );
    await new Promise((resolve) => setTimeout(resolve, 100));
    console.log('aborted:', run.signal.aborted);
  });
  await clock.run().then(() => clock.stop(), (error) => console.log(error.message));
}
main();`;

const WEBPACK = `const [, , kind] = process.argv;
require('webpack')({
  mode: 'production', target: 'node20', entry: './program.mjs', optimization: { minimize: false },
  experiments: { outputModule: kind === 'mjs' },
  output: { path: __dirname + '/out/webpack-' + kind, filename: 'main.' + kind, module: kind === 'mjs' },
}, (error, stats) => {
  if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only'));
});`;

describe.skipIf(!INITDB)('the packed package', { timeout: SLOW }, () => {
  beforeAll(async () => {
    app = realpathSync(mkdtempSync(join(tmpdir(), 'clockwork-bundles-')));
    server = await startPostgres();
    const [{ filename }] = JSON.parse(
      (await sh('npm', ['pack', '--json', '--ignore-scripts', '--pack-destination', app], {}, ROOT)).stdout,
    );
    write({ 'package.json': '{ "private": true }', 'program.mjs': PROGRAM, 'bundle.cjs': WEBPACK });
    await sh('npm', ['install', `./${filename}`, ...TOOLS]);
  }, SLOW);
  afterAll(async () => {
    await server?.remove();
    rmSync(app, { recursive: true, force: true, maxRetries: 5 });
  });

  test.each([
    ['esbuild', 'cjs'],
    ['esbuild', 'mjs'],
    ['webpack', 'cjs'],
    ['webpack', 'mjs'],
  ])('works in a bundle of %s, as .%s', async (bundler, kind) => {
    const out = join(app, `out/${bundler}-${kind}`);
    if (bundler === 'webpack') await sh(NODE, ['bundle.cjs', kind]);
    else
      await sh(tool('esbuild'), [
        'program.mjs',
        '--bundle',
        '--platform=node',
        `--format=${kind === 'mjs' ? 'esm' : 'cjs'}`,
        `--outfile=${out}/main.${kind}`,
      ]);
    const run = async (dir) =>
      (await sh(NODE, [`main.${kind}`], { STORE: await server.database() }, dir)).stdout;
    const works = /(2099-01-01T00:00:00.000Z true .*Did you mean "Asia\/Tokyo"\?\n){2}/;

    const alone = folder();
    cpSync(out, alone, { recursive: true });
    const [beside, apart] = await Promise.all([run(out), run(alone)]);
    for (const output of [beside, apart]) expect(output).toMatch(works);
    expect(beside).toMatch(/(\S+ 200\n){3}/);
    expect(apart).toMatch(/Cannot open the store in memory: .*install clockwork beside the bundle/);
    expect(beside.match(/aborted: \w+/g)).toEqual(['aborted: false']);
    expect(apart).toMatch(/A clock on PostgreSQL needs.*Leave clockwork out of the bundle/);
  });

  const visit = CHROMIUM ? useBrowser() : undefined;

  /** Opens the page at `url`, and removes the schedule "main" from it. */
  async function removeFromPage(url) {
    const { page, texts, press, complaints } = await visit(`${url}#job=trial.end&q=main`, {
      extraHTTPHeaders: { 'x-role': 'control' },
    });
    await page.click('.row');
    await press('Remove', 'Yes, remove');
    await texts('.notice').toEqual(['Removed main.']);
    expect(complaints).toEqual([]);
  }

  test.skipIf(!CHROMIUM).for(['', '/'])(
    "the status page works under Hono's mount, at /admin/clock%s",
    async (slash) => {
      write({
        'hono.mjs': `import { serve } from '@hono/node-server';
import { connect } from 'clockwork/client';
import { statusPage } from 'clockwork/web';
import { Hono } from 'hono';
const client = await connect(process.env.STORE);
await client.schedules.set({ id: 'main', job: 'trial.end', in: '1 day' });
const app = new Hono().mount('/admin/clock', statusPage(client, { authorize: ({ headers }) => headers.get('x-role') }).fetch);
serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 }, ({ port }) => console.log('Port', port));`,
      });
      const hono = launch(NODE, ['hono.mjs'], { cwd: app, env: { STORE: await server.database() } });
      await hono.sees(/Port .*\n/);
      await removeFromPage(`http://127.0.0.1:${/\d{4,}/.exec(hono.stdout)[0]}/admin/clock${slash}`);
    },
  );

  test.skipIf(!CHROMIUM).for([false, true])(
    'Next.js sets a schedule and has the page, with trailingSlash: %s',
    async (trailingSlash) => {
      const route = (from, id) => `import { connect } from '${from}';
export async function POST() {
  const clock = await connect(process.env.STORE);
  await clock.schedules.set({ id: '${id}', job: 'trial.end', at: '2099-01-01 09:00', tz: 'UTC' });
  return Response.json(await clock.schedules.get('${id}').finally(clock.close));
}`;
      write({
        'next.config.mjs': `export default { trailingSlash: ${trailingSlash} };`,
        'app/main/route.js': route('clockwork', 'main'),
        'app/alone/route.js': route('clockwork/client', 'alone'),
        'app/admin/clock/[[...path]]/route.js': `import { connect } from 'clockwork/client';
import { statusPage } from 'clockwork/web';
let page;
async function handle(request) {
  page ??= statusPage(await connect(process.env.STORE), { authorize: (request) => request.headers.get('x-role') });
  return page.fetch(request);
}
export { handle as GET, handle as POST };`,
      });
      await sh(tool('next'), ['build']);
      const STORE = await server.database();
      const next = launch(tool('next'), ['start', '--hostname', '127.0.0.1', '--port', '0'], {
        cwd: app,
        env: { ...env, STORE },
      });
      await next.sees('Ready');
      const [origin] = /http:\/\/127.0.0.1:\d+/.exec(next.output);
      for (const id of ['alone', 'main'])
        expect(await (await fetch(`${origin}/${id}`, { method: 'POST' })).json()).toMatchObject({
          id,
          next: '2099-01-01T09:00:00.000Z',
        });
      expect(await query(STORE, 'SELECT id FROM clockwork.schedules ORDER BY id')).toEqual([
        { id: 'alone' },
        { id: 'main' },
      ]);
      const ask = (path, method, role = 'control') =>
        fetch(`${origin}/admin/clock${path}`, { method, headers: { 'x-role': role, origin } });
      expect((await ask('/internal/schedule/remove?id=main', 'POST', 'view')).status).toBe(403);
      await removeFromPage(`${origin}/admin/clock`);
      expect((await (await ask('/internal/board?job=trial.end')).json()).list.rows).toMatchObject([
        { stored: 'alone' },
      ]);
      await next.stop();
    },
  );

  test('loads under Jest, with no configuration', async () => {
    write({
      'client.test.js': `const { Clock, connect, UsageError } = require('clockwork');
const { simulateClock } = require('clockwork/testing');
test.each([connect, require('clockwork/client').connect])('the client', async (open) => {
  for (const store of [process.env.STORE, 'jest.db']) {
    const client = await open(store, { create: true });
    await client.schedules.set({ id: 'x', job: 'a', at: new Date('2099-01-01T09:00Z') });
    expect((await client.schedules.get('x')).next).toBe('2099-01-01T09:00:00.000Z');
    await expect(client.schedules.set({ id: 'x', job: 'a', in: 'soon' })).rejects.toBeInstanceOf(UsageError);
    await client.close();
  }
});
test('a calendar file is read', async () => {
  const day = 'BEGIN:VCALENDAR\\nBEGIN:VEVENT\\nDTSTART;VALUE=DATE:20990101\\nEND:VEVENT\\nEND:VCALENDAR';
  require('node:fs').writeFileSync('off.ics', '\\uFEFF' + day, 'utf16le');
  const [clock, action] = [new Clock({ tz: 'UTC' }), jest.fn()];
  clock.cron('0 9 * * *', 'a', { except: 'off.ics' }, action);
  for (const day of [1, 2]) await clock.tick(new Date(Date.UTC(2099, 0, day, 9)));
  expect(action).toHaveBeenCalledTimes(1);
});
test('a trial ends', async () => {
  const [jobs, end] = [new Clock(), jest.fn()];
  jobs.job('trial.end', end);
  const { client, pass } = await simulateClock(jobs);
  await client.schedules.set({ id: 'x', job: 'trial.end', in: '14 days' });
  await pass('14 days');
  expect(end).toHaveBeenCalledTimes(1);
});
test('a clock with no store ticks', async () => {
  const clock = new Clock();
  clock.every('1h', 'a', () => {});
  expect(await clock.tick(new Date('2030-01-01T00:00Z'))).toHaveLength(1);
  await clock.stop();
});`,
    });
    expect((await sh(tool('jest'), ['client.test.js'], { STORE: await server.database() })).output).toMatch(
      /5 passed, 5 total/,
    );
  });

  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'node16', '--target', 'es2023'];

  test.each(['mts', 'cts'])('Jobs types the names that it has, in .%s', async (kind) => {
    write({
      [`types.${kind}`]: `import { connect, upcoming } from 'clockwork/client';
declare module 'clockwork' {
  interface Jobs { 'trial.end': { account: number }; sweep: undefined }
}
export async function main({ job }: typeof import('clockwork'), name: string) {
  const { schedules, trigger, enqueue } = await connect('clock.db', { create: true });
  await Promise.all([enqueue('trial.end', { account: 1 }), enqueue('sweep'), enqueue('other', 5), enqueue(name)]);
  // @ts-expect-error
  await enqueue('trial.end');
  // @ts-expect-error
  await enqueue('trial.end', { account: '1' });
  job('parent', (_job, run) => {
    run.fanOut('trial.end', [{ account: 1 }]);
    run.fanOut('other', [5]);
    // @ts-expect-error
    run.fanOut('trial.end', [{ acount: 1 }]);
    // @ts-expect-error
    run.fanOut('trial.end', { account: 1 });
  });
  job('trial.end', (_job, run) => run.args.account.toFixed());
  // @ts-expect-error
  job('trial.end', { retries: 1 }, (_job, run) => run.args.acount);
  job('other', (_job, run) => run.args.anything);
  const schema = { '~standard': { validate: (_: unknown) => ({ value: { id: 'text' } }) } };
  job('checked', { schema }, (_job, run) => run.args.id.trim());
  // @ts-expect-error
  job('checked', { schema }, (_job, run) => run.args.id.toFixed());
  await schedules.set([{ id: 'a', job: 'trial.end', in: '1h', args: { account: 1 } }, { id: 'b', job: 'sweep', cron: '@daily' }, { id: 'c', job: 'other', in: '1h', args: 5 }]);
  await schedules.set({ id: 'a', job: name, in: '1h', args: 5 });
  // @ts-expect-error
  await schedules.set({ id: 'a', job: 'trial.end', in: '1h', args: { account: '1' } });
  // @ts-expect-error
  await schedules.set([{ id: 'a', job: 'trial.end', in: '1h' }, { id: 'c', job: 'other', in: '1h' }]);
  // @ts-expect-error
  await schedules.set([{ id: 'a', job: 'trial.end', cron: '@daily' }, { id: 'c', job: 'other', cron: '@daily' }]);
  // @ts-expect-error
  await trigger('trial.end', { args: {} });
  await Promise.all(['a'].map(schedules.remove));
  for (const schedule of await schedules.list()) await schedules.set(schedule).then(() => upcoming(schedule, { count: 1 }));
}`,
    });
    expect((await sh(join(ROOT, 'node_modules/.bin/tsc'), [...flags, `types.${kind}`])).output).toBe('');
  });

  test('TypeScript says that it is the args that a one-off lacks', async () => {
    write({
      'lacking.mts': `import { connect } from 'clockwork/client';
declare module 'clockwork' { interface Jobs { remind: { user: number } } }
await (await connect('clock.db', { create: true })).schedules.set({ id: 'a', job: 'remind', in: '3 days' });`,
    });
    const checked = sh(join(ROOT, 'node_modules/.bin/tsc'), [...flags, 'lacking.mts']);
    await expect(checked).rejects.toThrow("Property 'args' is missing");
  });
});
