import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, renameSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import Database from 'libsql';
import { describe, expect, test } from 'vitest';
import { clockFile, expectAccountedFor, moreNotes, notes } from '../support/clock-files.js';
import { FAKETIME, fakeTime } from '../support/faketime.js';
import { BIN, clockwork, folder, launch, NODE, report } from '../support/process.js';

const EACH_SECOND = clockFile(`every('1s', 'a', (job, run) => note(run.id));`);
const history = (dir, ...args) => report(dir, ['history', 'clock.mjs', ...args, '--limit=10000']);

describe('the default store', () => {
  test('is beside the file, private, and ignored by git', async () => {
    const dir = folder({ 'app/clock.mjs': EACH_SECOND });
    execFileSync('git', ['init', '-q'], { cwd: dir });
    await clockwork('/', ['once', join(dir, 'app/clock.mjs')]).ended;
    expect(statSync(join(dir, 'app/.clockwork')).mode & 0o777).toBe(0o700);
    expect(statSync(join(dir, 'app/.clockwork/clock.db')).size).toBeGreaterThan(0);
    expect(execFileSync('git', ['status', '-uall'], { cwd: dir, encoding: 'utf8' })).not.toContain(
      '.clockwork',
    );
  });

  test('is migrated once when many open it at once', async () => {
    const dir = folder({ 'clock.js': `job('a', () => {});` });
    const add = (id) =>
      clockwork(dir, ['schedule', 'add', 'clock.js', 'a', '--every=1h', `--id=${id}`]).ended;
    const ended = await Promise.all([1, 2, 3, 4, 5, 6].map(add));
    expect(ended.map(({ stderr }) => stderr).join('')).toBe('');
    expect(await report(dir, ['schedule', 'list', 'clock.js'])).toHaveLength(6);
  });
});

describe('a store of your own', () => {
  test('gets its folder made, but not the folders above it', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    const once = (store) => clockwork(dir, ['once', 'clock.mjs', '--store', store]).ended;
    expect((await once('state/clock.db')).status).toBe(0);
    for (const store of ['absent/state/clock.db', 'absent/.clockwork/clock.db']) {
      const { status, stderr } = await once(store);
      expect([status, stderr]).toEqual([2, expect.stringMatching(/absent.*Create its folder/)]);
    }
    expect(notes(dir)).toHaveLength(1);
  });

  test('that is not there gets a hint, and so does a forgotten -e', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    const hint = async (...args) => (await clockwork(dir, ['status', 'clock.mjs', ...args]).ended).stderr;
    expect(await hint()).toBe('');
    expect(await hint('--store=typo.db')).toMatch(/no store at .*typo\.db/);
    await clockwork(dir, ['once', 'clock.mjs', '-e', 'production']).ended;
    expect(await hint()).toContain('unlike "clock.production"');
    expect(await hint('--store=.')).toContain('it is a folder');
  });

  test('that is out of reach is refused, and not taken for one that is not there', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    symlinkSync('loop.db', join(dir, 'loop.db'));
    const { status, stderr } = await clockwork(dir, ['status', 'clock.mjs', '--store=loop.db']).ended;
    expect([status, stderr]).toEqual([2, expect.stringMatching(/^Cannot open the store/)]);
  });

  test('in memory is out of reach of other commands, which say so', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    const ask = (...args) => clockwork(dir, [...args, '--store=memory']).ended;
    const stderr = expect.stringContaining('where no other process can reach it');
    expect(await ask('history', 'clock.mjs', '--json')).toMatchObject({ status: 0, stdout: '[]\n', stderr });
    expect(await ask('pause', 'clock.mjs', 'a')).toMatchObject({ status: 2, stderr });
  });
});

test('Long waits: a period, timeout and grace of over 24.8 days overflow no timer', async () => {
  const dir = folder({
    'clock.mjs': clockFile(`every('40 days', 'a', { timeout: '30 days' }, (job, run) => gate(run));`),
  });
  const clock = clockwork(dir, ['clock.mjs', '--grace=30d']);
  await clock.sees('Triggering a');
  clock.child.kill('SIGTERM');
  await clock.sees('Waiting up to 30 days');
  writeFileSync(join(dir, 'open'), '');
  expect(await clock.ended).toMatchObject({ status: 0, stderr: '' });
  expect((await history(dir)).map(({ outcome }) => outcome)).toEqual(['succeeded']);
});

describe('one clock at a time', () => {
  test('a second names the holder, and a standby takes over after kill -9', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    const first = clockwork(dir, ['clock.mjs']);
    await moreNotes(dir);
    const second = await clockwork(dir, ['clock.mjs']).ended;
    expect([second.status, second.stderr]).toEqual([1, expect.stringContaining(`held by pid ${first.pid}`)]);
    const standby = clockwork(dir, ['clock.mjs', '--standby']);
    await standby.sees('Standing by');
    await first.stop('SIGKILL');
    await standby.sees('Finished a');
    await standby.stop();
    expectAccountedFor(notes(dir), await history(dir));
  });

  test('even if the lock files are deleted', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    const first = clockwork(dir, ['clock.mjs']);
    await moreNotes(dir);
    execFileSync('sh', ['-c', 'rm .clockwork/*.lock'], { cwd: dir });
    const second = await clockwork(dir, ['clock.mjs']).ended;
    expect([second.status, second.stderr]).toEqual([1, expect.stringContaining(`held by pid ${first.pid}`)]);
    await moreNotes(dir);
    await first.stop();
    expectAccountedFor(notes(dir), await history(dir));
  });
});

test('kill -9 at random moments starts no id twice, and leaves no due time unaccounted for', async () => {
  // Jitter spreads the runs over each second, so that a kill often lands in a write or in a run.
  const body = `for (let n = 0; n < 40; n++) {
  every('1s', 'job' + n, { jitter: '1s' }, async (job, run) => {
    note(run.id);
    await new Promise((resolve) => setTimeout(resolve, n));
  });
}`;
  const dir = folder({ 'clock.mjs': clockFile(body) });
  for (const delay of fc.sample(fc.noBias(fc.nat(700)), { seed: 4, numRuns: 25 })) {
    const clock = clockwork(dir, ['clock.mjs']);
    if (delay % 5 > 0) await clock.sees('Starting clock');
    await sleep(delay);
    expect((await clock.stop('SIGKILL')).signal).toBe('SIGKILL');
  }
  expect((await clockwork(dir, ['once', 'clock.mjs']).ended).status).toBe(0);
  const runs = await history(dir);
  expect(runs.some(({ outcome }) => outcome === 'interrupted')).toBe(true);
  expect(runs.filter(({ outcome }) => outcome === 'running')).toEqual([]);
  for (let n = 0; n < 40; n++) {
    const ids = notes(dir).filter((id) => id.startsWith(`job${n}~`));
    expectAccountedFor(
      ids,
      runs.filter(({ job }) => job === `job${n}`),
    );
  }
}, 120_000);

describe('a store that cannot be used', () => {
  async function used() {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    await clockwork(dir, ['once', 'clock.mjs']).ended;
    return { dir, path: join(dir, '.clockwork/clock.db') };
  }
  const overwrite = (path, from, to) => writeFileSync(path, readFileSync(path).fill(0xab, from, to));
  const exec = (path, sql) => {
    const db = new Database(path);
    db.exec(`${sql}; PRAGMA wal_checkpoint(TRUNCATE)`);
    db.close();
  };

  test.each([
    ['a damaged header', (path) => overwrite(path, 0, 100), /is damaged.*was not changed/],
    ['a damaged page', (path) => overwrite(path, 20_480, 40_960), /is damaged.*was not changed/],
    ['half of it gone', (path) => writeFileSync(path, readFileSync(path).subarray(0, 30_000)), /is damaged/],
    ['a newer release', (path) => exec(path, 'PRAGMA user_version = 99'), /version 99.*Upgrade clockwork/],
    ["another program's", (path) => exec(path, 'PRAGMA application_id = 0'), /another program/],
  ])('%s is refused untouched', async (_, spoil, message) => {
    const { dir, path } = await used();
    spoil(path);
    const before = readFileSync(path);
    for (const command of ['run', 'status']) {
      const { status, stderr } = await clockwork(dir, [command, 'clock.mjs']).ended;
      expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
    }
    expect(readFileSync(path).equals(before)).toBe(true);
    expect(notes(dir)).toHaveLength(1);
  });

  // Mounts in a namespace of its own give a folder that even root cannot write to, and a disk that can fill.
  const UNSHARE = ['--user', '--map-root-user', '--mount'];
  const canMount = (() => {
    try {
      return Boolean(execFileSync('unshare', [...UNSHARE, 'mount', '-t', 'tmpfs', 'none', '/mnt']));
    } catch (error) {
      if (process.env.CI) throw error;
      process.stderr.write('Skipping tests: they need "unshare", from util-linux, and user namespaces.\n');
      return false;
    }
  })();
  const onDisk = (dir, mountOptions, args, first = 'true') => {
    const script = `mount -t tmpfs -o ${mountOptions} none .clockwork && { ${first}; } >/dev/null 2>&1; exec "$@"`;
    mkdirSync(join(dir, '.clockwork'), { recursive: true });
    return launch('unshare', [...UNSHARE, 'sh', '-c', script, 'sh', NODE, BIN, ...args], { cwd: dir });
  };

  test.runIf(canMount)('a read-only folder is refused, and no job runs', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    for (const args of [
      ['clock.mjs'],
      ['once', 'clock.mjs'],
      ['clock.mjs', '--store', '.clockwork/mine.db'],
    ]) {
      const { status, stderr } = await onDisk(dir, 'ro', args).ended;
      expect([status, stderr]).toEqual([2, expect.stringMatching(/read-only.*--store/)]);
    }
    expect(notes(dir)).toEqual([]);
  });

  test.runIf(canMount).for([
    ['no store yet', 'true'],
    ['a store', `"$1" "$2" once clock.mjs`],
    ['a store that was killed', `"$1" "$2" once crash.mjs --name clock`],
  ])('a full disk at start, with %s, is refused with the path and the fix', async ([, before]) => {
    const crash = `every('1s', 'a', () => process.kill(process.pid, 'SIGKILL'));`;
    const dir = folder({ 'clock.mjs': EACH_SECOND, 'crash.mjs': crash });
    const fill = `${before}; cat /dev/zero > .clockwork/filler`;
    const { status, stderr } = await onDisk(dir, 'size=2m', ['clock.mjs'], fill).ended;
    expect([status, stderr]).toEqual([2, expect.stringContaining(join(dir, '.clockwork/clock.db'))]);
    expect(stderr).toContain('Free some disk space');
  });

  test.runIf(canMount)('a full disk: nothing starts, and then it catches up', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND });
    const clock = onDisk(dir, 'size=4m', ['clock.mjs']);
    await moreNotes(dir);
    const inside = `/proc/${clock.pid}/root${dir}/.clockwork`;
    expect(() => writeFileSync(join(inside, 'filler'), Buffer.alloc(5e6))).toThrow(/ENOSPC/);
    await clock.sees(/Cannot use the store: .*full.*No run starts/);
    const before = notes(dir).length;
    await sleep(2500);
    expect(notes(dir)).toHaveLength(before);
    rmSync(join(inside, 'filler'));
    await clock.sees(/Missed a/);
    await clock.sees('The store is back');
    await moreNotes(dir);
    const args = [
      '-t',
      clock.pid,
      '-U',
      '-m',
      '--preserve-credentials',
      NODE,
      BIN,
      'history',
      join(dir, 'clock.mjs'),
      '--json',
    ];
    const ids = notes(dir);
    const runs = JSON.parse((await launch('nsenter', args.map(String)).ended).stdout);
    expectAccountedFor(
      notes(dir).filter((id) => ids.includes(id) || runs.some((run) => run.id === id)),
      runs,
    );
  });
});

describe.skipIf(!FAKETIME)('under faketime', () => {
  /** Runs the clock from `time` until it has ticked, and gives what it ran. */
  async function runAt(dir, time) {
    const before = notes(dir).length;
    const env = fakeTime({ TZ: 'UTC', FAKETIME: `@${time}` });
    const { status, output } = await clockwork(dir, ['clock.mjs'], { env }).ended;
    expect(status, output).toBe(0);
    return notes(dir).slice(before);
  }
  const oneTick = (events) =>
    clockFile(`import { stop } from 'clockwork';
handler((job, run) => note(job + ' ' + run.due.toFormat('MM-dd HH:mm')));
on('afterTick', () => void stop());
${events}`);

  test('the restart rows: in the minute, deploys, down at the time, a new job', async () => {
    const dir = folder({
      'clock.mjs': oneTick(`every('1h', 'hourly', { at: '**:00' }); every('6h', 'six');
every('1d', 'daily', { at: '15:00' }); cron('0 0 1 * *', 'monthly');`),
    });
    expect((await runAt(dir, '2030-06-15 14:00:00')).sort()).toEqual([
      'hourly 06-15 14:00',
      'six 06-15 14:00',
    ]);
    expect(await runAt(dir, '2030-06-15 14:00:20')).toEqual([]);
    expect(await runAt(dir, '2030-06-15 14:57:00')).toEqual([]);
    expect(await runAt(dir, '2030-06-15 15:03:00')).toEqual(['hourly 06-15 15:00', 'daily 06-15 15:00']);
    expect(await runAt(dir, '2030-07-01 00:00:10')).toContain('monthly 07-01 00:00');
  });

  test('steps both ways, while it runs', async () => {
    const dir = folder({ 'clock.mjs': EACH_SECOND, offset: '+0' });
    const env = fakeTime({ FAKETIME_TIMESTAMP_FILE: join(dir, 'offset'), FAKETIME_NO_CACHE: '1' });
    const clock = clockwork(dir, ['clock.mjs'], { env });
    const step = async (offset, message) => {
      writeFileSync(join(dir, 'next'), offset);
      renameSync(join(dir, 'next'), join(dir, 'offset'));
      await clock.sees(message);
      await moreNotes(dir, 2);
    };
    await moreNotes(dir);
    await step('+2h', 'jumped forward by 2 h');
    await step('+0', 'set back by 2 h; going on from now');
    await step('-3', /set back by 3 s; waiting/);
    await clock.stop();
    expect(notes(dir)).toEqual([...new Set(notes(dir))]);
    expect(clock.stderr.match(/Missed a/g)).not.toBeNull();
  });
});
