import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { clockFile, moreNotes, notes } from '../support/clock-files.js';
import { clockwork, folder, report } from '../support/process.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';

const FILE = clockFile(`console.log('noise from the clock file');
job('report.send', (job, run) => note(JSON.stringify(run.args)));
cron('0 0 1 1 *', 'slow', (job, run) => gate(run));
every('1h', 'good', () => note('good ' + process.pid));
every('1h', 'bad', { tz: 'Asia/Tokyo' }, function explode() { throw new RangeError('no'); });`);

/** Every command, on a store that `newStore` makes. */
function commands(newStore) {
  async function project(file = FILE) {
    const dir = folder({ 'clock.mjs': file });
    const store = await newStore(dir);
    const options = { env: { CLOCKWORK_STORE: store } };
    const start = (command, ...args) =>
      clockwork(dir, [...command.split(' '), 'clock.mjs', ...args], options);
    return {
      dir,
      store,
      start,
      cli: (...args) => start(...args).ended,
      json: (command, ...args) => report(dir, [...command.split(' '), 'clock.mjs', ...args], options),
    };
  }

  test('once runs what is due, and status and history tell of it', async () => {
    const { dir, cli, json } = await project();
    expect(await json('history')).toEqual([]);
    expect((await json('status')).events[1]).toMatchObject({ job: 'good', last: null });
    expect((await cli('once')).status).toBe(1);
    expect((await cli('once')).status).toBe(0);
    expect(notes(dir)).toHaveLength(1);

    const [good] = await json('history', 'good');
    const time = expect.stringMatching(/^\d{4}-.*Z$/);
    expect(good).toEqual({
      id: expect.stringMatching(/^good~/),
      job: 'good',
      due: expect.stringMatching(/:00\.000Z$/),
      started: time,
      finished: time,
      outcome: 'succeeded',
      attempt: 1,
      error: null,
      host: expect.any(String),
    });
    const { clock, events } = await json('status');
    expect(clock).toEqual({ name: 'clock', running: false, host: null, pid: null });
    const next = new Date(Date.parse(good.due) + 3_600_000).toISOString();
    expect(events[1]).toEqual({ job: 'good', schedule: 'every 1 hour', paused: false, last: good, next });

    const table = (await cli('status')).stdout.split('\n');
    expect(table[4]).toMatch(/^good +every 1 hour +(now|\d+ s ago) +succeeded +in \d+ min$/);
    expect(table[4].indexOf('succeeded')).toBe(table[2].indexOf('OUTCOME'));
    expect((await cli('history', '--failed')).stdout).toMatch(
      /bad +failed .*RangeError: no\n +at explode \(clock.mjs:13/,
    );
    expect(await json('history', '--limit', '1', '--since', '2h')).toHaveLength(1);
    expect(await json('history', '--since', '2999-01-01')).toEqual([]);
  });

  test('once says so when the last one is still going', async () => {
    const { dir, cli, start } = await project(clockFile(`every('1m', 'slow', (job, run) => gate(run));`));
    const first = start('once');
    await first.sees('Triggering slow');
    const second = await cli('once');
    expect([second.status, second.stderr]).toEqual([
      1,
      expect.stringMatching(`pid ${first.pid}.*"clockwork once".*still going`),
    ]);
    writeFileSync(join(dir, 'open'), '');
    expect((await first.ended).status).toBe(0);
  });

  test('trigger runs a job here when no clock is up, and leaves the schedule alone', async () => {
    const { dir, cli, json } = await project();
    expect(await json('trigger', 'good')).toMatchObject({ job: 'good', outcome: 'succeeded' });
    expect(await cli('trigger', 'bad')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('bad failed'),
    });
    expect((await cli('trigger', 'report.send')).status).toBe(0);
    await cli('once');
    expect(notes(dir).filter((note) => note.startsWith('good'))).toHaveLength(2);
  });

  test('trigger runs a job in the live clock, under its overlap rule', async () => {
    const { dir, cli, json, start } = await project();
    const clock = start('run');
    await moreNotes(dir);
    expect((await json('status')).clock).toMatchObject({ running: true, pid: clock.pid });
    expect((await cli('trigger', 'good')).status).toBe(0);
    expect(notes(dir)).toEqual([`good ${clock.pid}`, `good ${clock.pid}`]);
    const first = start('trigger', 'slow');
    await clock.sees('Triggering slow');
    expect(await cli('trigger', 'slow')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('slow skipped'),
    });
    writeFileSync(join(dir, 'open'), '');
    expect((await first.ended).status).toBe(0);
  });

  test('a run that a killed clock left is not passed off as going', async () => {
    const { cli, start } = await project(
      clockFile(`configure({ lease: '1s' }); every('1h', 'slow', (job, run) => gate(run));`),
    );
    const clock = start('run');
    await clock.sees('Triggering slow');
    await clock.stop('SIGKILL');
    await expect.poll(async () => (await cli('status')).stdout).toContain('were cut off');
    expect((await cli('history')).stdout).toContain('were cut off');
    expect(await cli('once')).toMatchObject({ status: 0, output: expect.stringContaining('the clock died') });
  });

  test("a schedule's pause goes with it", async () => {
    const { store } = await project();
    const client = await connect(store, { create: true });
    onTestFinished(() => client.close());
    const schedule = { id: 'one', job: 'report.send', every: '1h' };
    await client.schedules.set(schedule);
    await client.pause('one');
    await client.schedules.remove('one');
    await client.schedules.set(schedule);
    const dir = folder({ 'clock.mjs': FILE });
    await clockwork(dir, ['once', 'clock.mjs', '--store', store]).ended;
    expect(await client.history({ schedule: 'one', since: '1h' })).toMatchObject([{ outcome: 'succeeded' }]);
  });

  test('pause holds across a restart, and resume reaches the live clock', async () => {
    const { dir, cli, json, start } = await project(
      clockFile(`every('1s', 'a', () => note('a')); every('1s', 'b', () => note('b'));`),
    );
    expect((await cli('pause', 'a')).status).toBe(0);
    start('run');
    await moreNotes(dir, 2);
    expect(notes(dir)).not.toContain('a');
    expect((await json('status')).events[0]).toMatchObject({ paused: true, next: null });
    expect((await cli('resume', 'a')).stdout).toContain('Resumed a');
    expect(await cli('resume', 'b')).toMatchObject({
      status: 0,
      stdout: 'There is no pause on b to lift.\n',
    });
    await expect.poll(() => notes(dir)).toContain('a');
    expect((await json('history', 'a')).at(-1)).toMatchObject({ outcome: 'skipped', error: 'it was paused' });
  });

  test.each(['history', 'trigger', 'pause', 'resume'])('%s suggests the nearest job', async (command) => {
    const { status, stderr } = await (await project()).cli(command, 'godo');
    expect([status, stderr]).toEqual([2, expect.stringContaining('Did you mean "good"?')]);
  });

  test('schedule add, list and remove', async () => {
    const { dir, cli, json, start } = await project();
    const weekly = [
      '--cron',
      '0 9 * * MON',
      '--tz',
      'Asia/Tokyo',
      '--args',
      '{"account":42}',
      '--id',
      'r:42',
    ];
    expect((await cli('schedule add', 'report.send', ...weekly)).status).toBe(0);
    expect(await json('schedule list')).toEqual([
      { id: 'r:42', job: 'report.send', cron: '0 9 * * MON', tz: 'Asia/Tokyo', args: { account: 42 } },
    ]);
    expect(await json('schedule list', '--job', 'report.send')).toHaveLength(1);
    expect(await json('schedule list', '--job', 'good')).toEqual([]);
    expect((await json('status')).events.at(-1)).toMatchObject({
      id: 'r:42',
      next: expect.stringMatching(/T00:00:00/),
    });
    expect((await cli('schedule add', 'report.sned', '--every', '1h')).stderr).toContain(
      'Did you mean "report.send"?',
    );
    expect((await cli('schedule add', 'report.send', '--cron', '0 25 * * *')).status).toBe(2);
    await start('run').sees('Finished good');
    await cli('schedule add', 'report.send', '--every', '1h', '--args', '7');
    await expect.poll(() => notes(dir)).toContain('7');
    await cli('trigger', 'r:42');
    expect(notes(dir)).toContain('{"account":42}');
    expect((await cli('schedule remove', 'r:42')).status).toBe(0);
    expect((await cli('schedule remove', 'r:42')).status).toBe(2);
    expect(await json('history', 'r:42')).toMatchObject([{ schedule: 'r:42', outcome: 'succeeded' }]);
  });

  test('connect() steers a live clock', async () => {
    const { dir, store, start } = await project();
    const client = await connect(store, { create: true });
    onTestFinished(client.close);
    await expect(client.trigger('good')).rejects.toThrow(/No clock named "clock" is running/);
    await start('run').sees('Finished good');
    const report = (id) => ({
      id,
      job: 'report.send',
      every: { hours: 1 },
      args: id,
      timeout: { seconds: 5 },
    });
    await expect(client.schedules.set([report('a'), { ...report('b'), if: () => true }])).rejects.toThrow(
      /"b".*no option "if"/,
    );
    await expect(client.schedules.set({ ...report('a'), command: 'ls' })).rejects.toThrow(
      /no option "command"/,
    );
    expect(await client.schedules.list()).toEqual([]);

    await client.schedules.set([report('a'), report('b')]);
    await expect.poll(() => notes(dir).slice(1).sort()).toEqual(['"a"', '"b"']);
    await expect.poll(() => client.history({ schedule: 'a' })).toMatchObject([{ outcome: 'succeeded' }]);
    expect(await client.trigger('bad')).toMatchObject({ outcome: 'failed', error: 'RangeError: no' });
    await client.pause('a');
    await expect(client.pause('godo')).rejects.toThrow('Did you mean "good"?');
    const { events } = await client.status();
    expect(events.filter(({ paused }) => paused)).toMatchObject([{ id: 'a' }]);
    expect([await client.schedules.remove('a'), await client.schedules.remove('a')]).toEqual([true, false]);
    expect(await client.schedules.list({ job: 'report.send' })).toMatchObject([{ id: 'b', every: '1 hour' }]);
  });
}

describe('on SQLite', () =>
  commands((dir) => {
    writeFileSync(join(dir, 'state.db'), '');
    return join(dir, 'state.db');
  }));

describe.skipIf(!INITDB)('on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.remove());
  commands(() => server.database());
});

test('reports leave no store behind', async () => {
  const dir = folder({ 'clock.mjs': FILE });
  for (const command of ['status', 'history', 'check', 'next']) await report(dir, [command, 'clock.mjs']);
  expect(existsSync(join(dir, '.clockwork'))).toBe(false);
});

test('once --concurrency 1 records all that is due, then runs one at a time', async () => {
  const dir = folder({
    'clock.mjs': clockFile(`handler((job, run) => gate(run)); every('1m', 'a'); cron('* * * * *', 'b');`),
  });
  const once = clockwork(dir, ['once', 'clock.mjs', '--concurrency', '1']);
  await once.sees('Triggering a');
  expect(await report(dir, ['history', 'clock.mjs'])).toMatchObject([
    { outcome: 'pending' },
    { outcome: 'running' },
  ]);
  writeFileSync(join(dir, 'open'), '');
  expect((await once.ended).stdout).toMatch(/Finished a.*\n.*Triggering b/);
});
