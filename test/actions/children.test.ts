import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { describe, expect, onTestFinished, test } from 'vitest';
import { pidOf } from '../../src/util/process.js';
import { isRunning, moreNotes, notes } from '../support/clock-files.js';
import { clockwork, folder, launch, NODE, ROOT, report } from '../support/process.js';

/** Triggers the job `a`, whose action is `action`, and gives the log and the run. */
async function trigger(action, { options = '{}', files = {}, nodeOptions = '' } = {}) {
  const dir = folder({ 'clock.js': `job('a', ${options}, ${action});`, ...files });
  const args = ['trigger', join(dir, 'clock.js'), 'a', '--json'];
  const { stdout, stderr } = await clockwork('/', args, { env: { NODE_OPTIONS: nodeOptions } }).ended;
  return { dir, log: stderr, run: stdout && JSON.parse(stdout) };
}

/** Ends a process that a test's job left behind. */
function reap(pid) {
  onTestFinished(() => void (isRunning(pid) && process.kill(Number(pid), 'SIGKILL')));
}

/** The pids that the default store in `dir` has on record as children of runs. */
function childrenOnRecord(dir) {
  const db = new Database(join(dir, '.clockwork/clock.db'));
  try {
    const rows = db.prepare('SELECT child FROM runs WHERE child IS NOT NULL').all();
    return rows.map(({ child }) => pidOf(child));
  } finally {
    db.close();
  }
}

describe('shell', () => {
  test("runs in the clock file's folder with the run in its environment, and is logged by line", async () => {
    const command =
      'pwd; echo "$CLOCKWORK_JOB $CLOCKWORK_RUN_ID $CLOCKWORK_DUE $CLOCKWORK_ARGS $X"; printf end > /dev/stderr';
    const { dir, log, run } = await trigger(`shell(${JSON.stringify(command)}, { env: { X: 'x' } })`, {
      options: `{ args: '$(touch hacked)' }`,
    });
    expect(run.outcome).toBe('succeeded');
    expect(log.match(/\[a\] .*/g).sort()).toEqual([
      `[a] ${dir}`,
      `[a] a ${run.id} ${run.due} "$(touch hacked)" x`,
      '[a] end',
    ]);
  });

  test('a list has no shell', async () => {
    expect((await trigger(`shell(['echo', '$HOME; *'])`)).log).toContain('[a] $HOME; *\n');
  });

  test.each([
    [`shell('seq 5000; echo the end; exit 3')`, 'exited with status 3', /^[\d\n]{8184}the end\n$/],
    [`shell('echo dying; kill -9 $$')`, 'killed by SIGKILL', /^dying\n$/],
    [`shell(['./absent'])`, '"./absent" could not be started: it was not found', /^$/],
    [`shell('true', { cwd: 'absent' })`, 'absent" does not exist', /^$/],
  ])('%s fails', async (action, error, output) => {
    const { run } = await trigger(action);
    expect(run).toMatchObject({ outcome: 'failed', error: expect.stringContaining(error) });
    expect(run.stack ?? '').toMatch(output);
  });

  test('a timeout reaches the whole group, with KILL for what ignores TERM', async () => {
    const script = `(trap '' TERM; exec sleep 600) & echo $! >> notes\nsleep 600 & echo $! >> notes\necho waiting; wait`;
    const { dir, run } = await trigger(`shell('sh job.sh')`, {
      options: `{ timeout: '2s' }`,
      files: { 'job.sh': script },
    });
    notes(dir).forEach(reap);
    expect(run).toMatchObject({ outcome: 'timed-out', stack: 'waiting\n' });
    await expect.poll(() => notes(dir).map(isRunning)).toEqual([false, false]);
  });

  test('so does a shutdown', async () => {
    const dir = folder({ 'clock.js': `every('1h', 'a', shell('sleep 600 & echo $! >> notes; wait'));` });
    const clock = clockwork(dir, ['clock.js', '--grace', '0s']);
    await moreNotes(dir);
    reap(notes(dir)[0]);
    expect((await clock.stop()).status).toBe(1);
    expect(notes(dir).map(isRunning)).toEqual([false]);
  });

  test('the run ends when the child does, though a grandchild holds its pipes', async () => {
    const { dir, run, log } = await trigger(`shell('sleep 600 & echo $! >> notes; echo last')`);
    reap(notes(dir)[0]);
    expect([run.outcome, notes(dir).map(isRunning)]).toEqual(['succeeded', [true]]);
    expect(log).toContain('[a] last');
  });

  test.each([
    ['short lines', 'yes'],
    ['one endless line', 'tr -c x x < /dev/zero'],
    ['binary data', 'cat /dev/urandom'],
  ])('a flood of %s fits in a small heap and a bounded log', async (_, command) => {
    const action = `shell('${command} | head -c 300000000; echo; echo the end; exit 1')`;
    const { run, log } = await trigger(action, { nodeOptions: '--max-old-space-size=96' });
    expect(run).toMatchObject({ outcome: 'failed', stack: expect.stringMatching(/the end\n$/) });
    expect(log).toMatch(/bytes of output were left out/);
    expect(log.length).toBeLessThan(60e6);
    expect(/[^\P{Cc}\n\t]/u.test(log)).toBe(false);
  });

  test('a child that outlives a killed clock still counts for overlap', async () => {
    const dir = folder({
      'clock.js': `every('1s', 'a', shell('echo $$ >> notes; echo up; exec sleep 600'));`,
    });
    const first = clockwork(dir, ['clock.js']);
    await first.sees('[a] up');
    const [orphan] = notes(dir);
    reap(orphan);
    // No log line shows that the pid has reached the store, and a kill before that loses it.
    await expect.poll(() => childrenOnRecord(dir)).toEqual([Number(orphan)]);
    await first.stop('SIGKILL');
    for (const signal of ['SIGKILL', undefined]) {
      const clock = clockwork(dir, ['clock.js']);
      await clock.sees(new RegExp(`still going as pid ${orphan}[^]*Skipped a`));
      if (signal) await clock.stop(signal);
    }
    expect(notes(dir)).toEqual([orphan]);
    process.kill(Number(orphan), 'SIGKILL');
    await expect.poll(() => notes(dir)).toHaveLength(2);
    reap(notes(dir)[1]);
  });
});

describe('script', () => {
  test('runs TypeScript in its own process, and one that spins delays no other event', async () => {
    const dir = folder({
      'spin.ts': `const job: string = process.env.CLOCKWORK_JOB!; require('node:fs').writeSync(1, job + ' spins\\n'); for (;;);`,
      'clock.js': `every('1h', 'heavy', script('./spin.ts')); every('1s', 'light', () => {});`,
    });
    const clock = clockwork(dir, ['clock.js', '--grace', '0s']);
    await clock.sees(/heavy spins[\s\S]*Finished light[\s\S]*Finished light/);
    expect((await clock.stop()).stderr).toContain('Interrupted heavy');
  });

  test('one that is not there is refused at load', async () => {
    expect((await trigger(`script('./absent.ts')`)).log).toMatch(
      /clock.js:1: script ".\/absent.ts" does not exist/,
    );
  });
});

describe('a crontab', () => {
  const SECONDLY = '* * * * * * *';

  test('gives its jobs variables, SHELL and input, and keeps their history', async () => {
    const dir = folder({
      crontab: `A = "a b"\nSHELL=/bin/bash\n* * * * * echo "$A $0 100\\%" >> notes; cat >> notes%one%two\nA=later\n# name: bad\n* * * * * echo $A; exit 4\n`,
    });
    const { status, stderr } = await clockwork('/', ['once', join(dir, 'crontab')], { env: { HOME: dir } })
      .ended;
    expect([status, stderr]).toEqual([1, expect.stringContaining('crontab:3: a bare %')]);
    expect(notes(dir)).toEqual(['a b /bin/bash 100%', 'one', 'two']);
    expect(await report(dir, ['history', 'crontab', 'bad'])).toMatchObject([
      { outcome: 'failed', error: expect.stringContaining('status 4'), stack: 'later\n' },
    ]);
  });

  test("is reread after a save by rename, a swapped symlink and SIGUSR2, and keeps unchanged lines' state", async () => {
    const version = (word) =>
      `${SECONDLY} echo $CLOCKWORK_DUE >> steady\n@reboot echo boot >> notes\n${SECONDLY} echo ${word} >> notes\n`;
    const dir = folder({ one: version('first'), two: version('third') });
    symlinkSync('one', join(dir, 'crontab'));
    const clock = clockwork(dir, ['crontab']);
    const saveAs = (name, make) => {
      make(join(dir, 'temporary'));
      renameSync(join(dir, 'temporary'), join(dir, name));
    };
    await expect.poll(() => notes(dir)).toContain('first');
    saveAs('one', (path) => writeFileSync(path, version('second')));
    await expect.poll(() => notes(dir)).toContain('second');
    saveAs('crontab', (path) => symlinkSync('two', path));
    await expect.poll(() => notes(dir)).toContain('third');
    clock.child.kill('SIGUSR2');
    await expect.poll(() => clock.stdout.match(/Reread/g)).toHaveLength(3);
    writeFileSync(join(dir, 'two'), '61 * * * * oops');
    await clock.sees(/crontab:1: .*\n.*the old jobs go on/);
    await moreNotes(dir, 2);
    await clock.stop();
    writeFileSync(join(dir, 'two'), '');

    expect([...new Set(notes(dir).slice(-2))]).toEqual(['third']);
    expect(notes(dir).filter((note) => note === 'boot')).toHaveLength(1);
    const steady = await report(dir, ['history', 'crontab', 'echo $CLOCKWORK_DUE >> steady']);
    const span = Date.parse(steady[0].due) - Date.parse(steady.at(-1).due);
    expect(
      steady.reduce((sum, { due, until = due }) => sum + Date.parse(until) - Date.parse(due) + 1000, 0),
    ).toBe(span + 1000);
  });

  describe.runIf(process.getuid() === 0)('with a user column', () => {
    const id = (flag, user) => execFileSync('id', [flag, user], { encoding: 'utf8' }).trim();

    test("runs a job with that user's ids, groups and home, and no more", async () => {
      const job = 'echo "$(id -u):$(id -G):$HOME:$LOGNAME:$(pwd):$CLOCKWORK_STORE" > /dev/stdout; exit 5';
      const dir = folder({ crontab: `NODE_OPTIONS=--require=/absent\n* * * * * daemon ${job}\n` });
      // In a mount namespace of its own, the user can be given another group without touching the machine.
      writeFileSync(join(dir, 'group'), `${readFileSync('/etc/group')}clockwork-test:x:54321:daemon\n`);
      const script = `mount --bind group /etc/group && exec "$@"`;
      const args = [
        '--mount',
        'sh',
        '-c',
        script,
        'sh',
        NODE,
        join(ROOT, 'bin/clockwork.js'),
        'once',
        'crontab',
        '--system',
      ];
      const { output } = await launch('unshare', args, { cwd: dir, env: { CLOCKWORK_STORE: 'memory' } })
        .ended;
      expect(output).toContain(
        `] ${id('-u', 'daemon')}:${id('-G', 'daemon')} 54321:/usr/sbin:daemon:/usr/sbin:\n`,
      );
      expect(output).toContain('exited with status 5');
    });

    test("another user's line is an error unless the clock is root", async () => {
      const dir = folder({ crontab: '* * * * * nobody true\n* * * * * root true\n' });
      // The checkout may be where only root can read it.
      const packages = ['luxon', 'commander', '@exodus/bytes'].map((name) => `node_modules/${name}`);
      const needed = ['bin', 'dist', 'package.json', ...packages];
      for (const part of needed) cpSync(join(ROOT, part), join(dir, part), { recursive: true });
      chmodSync(dir, 0o755);
      const user = { uid: Number(id('-u', 'nobody')), gid: Number(id('-g', 'nobody')) };
      const { status, stderr } = await launch(process.execPath, ['bin/clockwork.js', 'crontab', '--system'], {
        cwd: dir,
        ...user,
      }).ended;
      expect([status, stderr]).toEqual([
        2,
        expect.stringMatching(/^crontab:2: only root can run a job as "root"[^\n]*\n$/),
      ]);
    });
  });
});
