import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { clockFile, moreNotes, notes } from '../support/clock-files.js';
import { BIN, clockwork, folder, launch, NODE, ROOT, report } from '../support/process.js';

const EXAMPLE = readFileSync(join(ROOT, 'examples/clock.ts'), 'utf8');
const TIME = String.raw`\d{4}-\d\d-\d\dT[\d:.]+Z`;
const SLOW = clockFile(`every('1h', 'slow', (job, run) => gate(run).then(() => note('done')));
on('shutdown', () => note('shutdown'));`);

describe('output', () => {
  test('the four-event file: banner, runs, exit', async () => {
    const clock = clockwork(folder({ 'clock.ts': EXAMPLE }), ['clock.ts']);
    await clock.sees('Finished hourly.job');
    const { status, stdout, stderr } = await clock.stop();
    const [banner, state, first, second, third] = stdout.split('\n');
    expect(banner).toBe(
      'Starting clock for 4 events: [ frequent.job less.frequent.job hourly.job midnight.job ]',
    );
    expect(state).toMatch(/ Starting with new state in .clockwork.clock.db. Next is frequent.job, now$/);
    expect(first).toMatch(new RegExp(`^${TIME} Triggering frequent.job`));
    expect(second).toBe('Running frequent.job');
    expect(third).toMatch(new RegExp(`^${TIME} Finished frequent.job in \\d+ ms$`));
    expect(stdout).toMatch(/Exiting\n$/);
    expect([status, stderr]).toEqual([0, '']);
  });

  test('an action that ends the process leaves a line that says so', async () => {
    const dir = folder({ 'clock.js': `every('1h', 'a', () => process.exit(0));` });
    expect((await clockwork(dir, ['clock.js']).ended).stderr).toContain('process.exit() was called');
  });

  test('past 50 names, the rest are counted', async () => {
    const dir = folder({ 'clock.js': `for (let n = 0; n < 60; n++) cron('0 0 1 1 *', 'j' + n, () => {});` });
    await clockwork(dir, ['clock.js']).sees(/^Starting clock for 60 events: \[ j0 .* j49 and 10 more \]\n/);
  });

  test("a failure shows the user's frames on stderr, and no password or forged line", async () => {
    const dir = folder({
      'jobs/clock.ts': `function send(): never {\n  throw new TypeError('postgres://me:hunter2@db\\nExiting');\n}\nevery('1h', 'a', () => send());`,
    });
    const clock = clockwork(dir, ['jobs/clock.ts']);
    await clock.sees('Failed a after');
    const [message, ...frames] = clock.stderr.split('\n').slice(0, -2);
    expect(message).toMatch(/ Exception TypeError -> postgres:\/\/me:\*\*\*@db\\nExiting$/);
    expect(frames).toEqual([
      expect.stringMatching(/^ {4}at send \(jobs\/clock.ts:2:\d+\)$/),
      expect.stringMatching(/jobs\/clock.ts:4:\d+\)?$/),
    ]);
  });

  test('JSON logs are one object a line', async () => {
    const dir = folder({
      'clock.js': `every('1h', 'a', () => {}); every('1h', 'b', () => { throw new Error('no'); });`,
    });
    const clock = clockwork(dir, ['clock.js'], { env: { CLOCKWORK_LOG_FORMAT: 'json' } });
    await clock.sees('Failed b');
    const entries = (await clock.stop()).output
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const run = { runId: expect.any(String), due: expect.any(String), durationMs: expect.any(Number) };
    expect(entries).toContainEqual(expect.objectContaining({ level: 30, job: 'a', ...run }));
    expect(entries.find(({ err }) => err)).toMatchObject({
      level: 50,
      job: 'b',
      err: { message: 'no' },
      ...run,
    });
    expect(entries.at(-1).msg).toBe('Exiting');
  });

  test('--log-level silent prints nothing', async () => {
    const dir = folder({ 'clock.mjs': clockFile(`every('1h', 'a', () => { note('ran'); throw 1; });`) });
    const clock = clockwork(dir, ['clock.mjs', '--log-level', 'silent']);
    await moreNotes(dir);
    expect((await clock.stop()).output).toBe('');
  });

  test('a closed pipe does not crash the clock', async () => {
    const dir = folder({
      'clock.mjs': clockFile(`every('1s', 'a', () => { console.log('x'); note('ran'); });`),
    });
    const clock = clockwork(dir, ['clock.mjs']);
    clock.child.stdout.destroy();
    clock.child.stderr.destroy();
    await moreNotes(dir, 2);
    expect((await clock.stop()).status).toBe(0);
  });

  test('nothing is lost at exit, though the reader is behind', async () => {
    const body = `every('1h', 'a', (job, run) => { for (let n = 0; n < 20000; n++) run.log.info('line ' + n); });
on('shutdown', () => note('stopped'));`;
    const dir = folder({ 'clock.mjs': clockFile(body) });
    const clock = clockwork(dir, ['once', 'clock.mjs']);
    clock.child.stdout.pause();
    await moreNotes(dir);
    clock.child.stdout.resume();
    expect((await clock.ended).stdout).toMatch(/line 19999\n.* Finished a/);
  });
});

describe('usage', () => {
  test.each([
    [['--version'], 0, /^\d+\.\d+\.\d+\n$/],
    [['--help'], 0, /^Usage: clockwork/],
    [['stauts'], 2, /Did you mean "status"\?/],
    [['pause', 'clock.ts'], 2, /missing required argument 'job'/],
    [['status', 'clock.ts', 'more'], 2, /too many arguments/],
    [['stauts', 'clock.ts'], 2, /Did you mean "status"\?/],
    [['clock.ts', '--stor', 'x'], 2, /Did you mean --store\?/],
    [['clock.ts', '--grace', '5'], 2, /^--grace: grace "5" has no unit/],
    [['clock.ts', '--concurrency', '0'], 2, /^--concurrency: .* 1 or more/],
    [['clock.ts', '--tz', 'Europe/Berln'], 2, /^--tz: .*Did you mean "Europe\/Berlin"\?/],
    [['clock.ts', '--log-level', 'loud'], 2, /^--log-level: /],
  ])('%j', async (args, status, output) => {
    const ended = await clockwork(folder({ 'clock.ts': EXAMPLE }), args).ended;
    expect(ended).toMatchObject({ status, output: expect.stringMatching(output) });
  });

  test('with no file named and none to find, it shows the usage', async () => {
    const ended = await clockwork(folder(), []).ended;
    expect(ended).toMatchObject({
      status: 2,
      output: expect.stringMatching(/^Usage: clockwork.*No clock file/s),
    });
  });

  test('a flag wins over its variable, which wins over configure', async () => {
    const dir = folder({ 'clock.js': `configure({ name: 'file' });` });
    const name = async (args, env) =>
      (await report(dir, ['status', 'clock.js', ...args], { env })).clock.name;
    expect(await name([], {})).toBe('file');
    expect(await name([], { CLOCKWORK_NAME: 'variable' })).toBe('variable');
    expect(await name(['--name', 'flag'], { CLOCKWORK_NAME: 'variable' })).toBe('flag');
  });

  test('-e sets NODE_ENV, loads both files without overriding, and names the clock', async () => {
    const dir = folder({
      'app/clock.js': `const { NODE_ENV, A, B, C } = process.env; console.log([NODE_ENV, A, B, C].join());`,
      'app/.env': 'A=base\r\nB=base\r\nC=base',
      'app/.env.staging': Buffer.from('\uFEFFA = staging\nC=staging\n', 'utf16le'),
    });
    const { stdout, stderr } = await clockwork(dir, ['-e', 'staging', 'status', 'app/clock.js'], {
      env: { C: 'real' },
    }).ended;
    expect(stderr).toBe('staging,staging,base,real\n');
    expect(stdout).toContain('"clock.staging"');
  });

  test('a .env file in UTF-16 with no mark is refused, and not taken for an empty one', async () => {
    const dir = folder({ 'clock.js': '', '.env': Buffer.from('A=1\n', 'utf16le') });
    const { status, stderr } = await clockwork(dir, ['check', 'clock.js', '--env-file', '.env']).ended;
    expect([status, stderr]).toEqual([2, expect.stringMatching(/\.env has NUL bytes, as UTF-16/)]);
  });
});

describe('stopping', () => {
  test.each(['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'])(
    '%s waits for the run, whatever is left open',
    async (signal) => {
      const dir = folder({ 'clock.mjs': `${SLOW}setInterval(() => {}, 1000);` });
      const clock = clockwork(dir, ['clock.mjs']);
      await clock.sees('Triggering slow');
      clock.child.kill(signal);
      await clock.sees(`Waiting ${signal === 'SIGQUIT' ? 'as long as it takes' : 'up to 25 s'} for 1 run`);
      writeFileSync(join(dir, 'open'), '');
      expect((await clock.ended).status).toBe(0);
      expect(notes(dir)).toEqual(['done', 'shutdown']);
    },
  );

  test('the end of the grace period interrupts it, with status 1', async () => {
    const dir = folder({ 'clock.mjs': SLOW });
    const clock = clockwork(dir, ['clock.mjs', '--grace', '100ms']);
    await clock.sees('Triggering slow');
    expect((await clock.stop()).status).toBe(1);
    expect(notes(dir)).toEqual(['shutdown']);
    expect(await report(dir, ['history', 'clock.mjs'])).toMatchObject([{ outcome: 'interrupted' }]);
  });

  test('a later Ctrl-C ends the wait, and one that comes twice does not', async () => {
    const clock = clockwork(folder({ 'clock.mjs': SLOW }), ['clock.mjs', '--grace', '60d']);
    await clock.sees('Triggering slow');
    const signals = setInterval(() => clock.child.kill('SIGINT'), 25);
    const { output } = await clock.ended.finally(() => clearInterval(signals));
    expect(output).toContain('Interrupted slow');
    const time = (text) => Date.parse(new RegExp(`(${TIME}) ${text}`).exec(output)[1]);
    expect(time('Interrupted') - time('Got SIGINT')).toBeGreaterThan(990);
  });

  test('a second SIGTERM does not end the wait', async () => {
    const dir = folder({ 'clock.mjs': SLOW });
    const clock = clockwork(dir, ['clock.mjs', '--grace', '2s']);
    await clock.sees('Triggering slow');
    const signals = setInterval(() => clock.child.kill('SIGTERM'), 25);
    const { output } = await clock.ended.finally(() => clearInterval(signals));
    const time = (text) => Date.parse(new RegExp(`(${TIME}) ${text}`).exec(output)[1]);
    expect(time('Interrupted') - time('Got SIGTERM')).toBeGreaterThan(1990);
  });

  test.each([
    [[], 'as long as it takes'],
    [['--grace=2h'], 'up to 2 h'],
  ])("a crontab's job starts in the user's home, and with %j a stop waits %s", async (flags, wait) => {
    const dir = folder({ crontab: '@reboot pwd > notes; until [ -e open ]; do sleep 0.05; done' });
    const HOME = folder();
    const clock = clockwork(dir, ['crontab', ...flags], { env: { HOME } });
    await expect.poll(() => notes(HOME)).toEqual([HOME]);
    clock.child.kill('SIGTERM');
    await clock.sees(`Waiting ${wait} for 1 run`);
    writeFileSync(join(HOME, 'open'), '');
    expect((await clock.ended).status).toBe(0);
  });

  test.each([
    ['interrupted', true],
    ['failed', false],
  ])(
    'a command that SIGTERM kills is %s, where it is %s that the clock gets one too',
    async (outcome, both) => {
      const dir = folder({ 'clock.mjs': `every('1h', 'a', shell('echo $$ > notes; sleep 60'));` });
      const clock = clockwork(dir, ['clock.mjs']);
      await expect.poll(() => notes(dir)).toHaveLength(1);
      process.kill(-notes(dir)[0], 'SIGTERM');
      if (!both) await clock.sees('Failed a');
      await clock.stop();
      expect(await report(dir, ['history', 'clock.mjs'])).toMatchObject([{ outcome }]);
    },
  );

  test('an unhandled rejection is logged, and an uncaught exception drains with status 1', async () => {
    const dir = folder({
      'clock.mjs': `${SLOW}let n = 0;
every('1s', 'stray', () => {
  if (++n === 1) Promise.reject(new Error('ignored'));
  else setTimeout(() => { throw new Error('fatal'); });
});`,
    });
    const clock = clockwork(dir, ['clock.mjs']);
    await clock.sees(/-> ignored[\s\S]*-> fatal/);
    writeFileSync(join(dir, 'open'), '');
    expect((await clock.ended).status).toBe(1);
    expect(notes(dir)).toEqual(['done', 'shutdown']);
  });

  test('stop() in the file stops the binary, and run() there does nothing', async () => {
    const dir = folder({
      'clock.mjs': `import { run, stop } from 'clockwork'; every('1h', 'a', () => void stop()); await run();`,
    });
    const { status, stdout } = await clockwork(dir, ['clock.mjs']).ended;
    expect([status, stdout.match(/Starting clock|Exiting/g)]).toEqual([0, ['Starting clock', 'Exiting']]);
  });

  test('under nohup, a hangup does not stop it', async () => {
    const dir = folder({ 'clock.mjs': clockFile(`every('1s', 'a', () => note('ran'));`) });
    // A shell sets this to the command that it runs.
    const clock = launch('nohup', [NODE, BIN, 'clock.mjs'], { cwd: dir, env: { _: '/usr/bin/nohup' } });
    await moreNotes(dir);
    clock.child.kill('SIGHUP');
    await moreNotes(dir, 2);
    expect((await clock.stop()).stdout).toContain('Got SIGTERM');
  });
});

describe('with no binary', () => {
  const INDEX = pathToFileURL(join(ROOT, 'dist/index.js'));

  test('run() acts as the binary would on the entry script', async () => {
    const dir = folder({
      'app/jobs.mjs': `import * as C from '${INDEX}'; C.every('1h', 'a', () => {}); C.run();`,
      'none.js': '',
    });
    for (const runs of [['Triggering a'], null]) {
      const clock = launch(NODE, ['app/jobs.mjs'], { cwd: dir });
      await clock.sees('Starting clock for 1 events: [ a ]');
      await expect
        .poll(
          async () =>
            (await report(dir, ['history', 'none.js', '--name=jobs', '--store=app/.clockwork/jobs.db']))
              .length,
        )
        .toBe(1);
      const { status, stdout } = await clock.stop();
      expect([status, stdout.match(/Triggering a/g)]).toEqual([0, runs]);
    }
  });

  test('stop() lets the process end by itself', async () => {
    const script = `import { every, run, stop } from '${INDEX}';
every('1h', 'a', () => {}); await run(); await stop(); console.log(process.listenerCount('SIGTERM'));`;
    const { status, stdout } = await launch(NODE, ['jobs.mjs'], { cwd: folder({ 'jobs.mjs': script }) })
      .ended;
    expect([status, stdout]).toEqual([0, expect.stringMatching(/Finished a.*\n0\n$/)]);
  });
});
