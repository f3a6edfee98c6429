import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { clockFile, isRunning, moreNotes, notes } from '../support/clock-files.js';
import { freePort } from '../support/machine.js';
import { clockwork, folder, launch, lines, ROOT, report } from '../support/process.js';

function project(file = clockFile(`every('1h', 'slow', (job, run) => gate(run).then(() => note('done')));`)) {
  const dir = folder({ 'clock.mjs': file });
  const cli = (command, ...args) => clockwork(dir, [command, 'clock.mjs', ...args]).ended;
  async function start(command = 'start', ...args) {
    const { status, stdout, stderr } = await cli(command, ...args);
    expect(status, stderr).toBe(0);
    const pid = Number(/Started .* as pid (\d+)/.exec(stdout)[1]);
    onTestFinished(() => void (isRunning(pid) && process.kill(pid, 'SIGKILL')));
    return pid;
  }
  return { dir, cli, start };
}

test('start returns once it is ticking, and stop waits for the drain', async () => {
  const { dir, cli, start } = project();
  const pid = await start('start', '--log', 'out.log');
  const log = () => readFileSync(join(dir, 'out.log'), 'utf8');
  expect(log()).toMatch(/^Starting clock.*\n.* new state .*\n.*Triggering slow/);
  expect((await report(dir, ['status', 'clock.mjs'])).clock).toMatchObject({ running: true, pid });
  expect(await cli('start')).toMatchObject({ status: 1, stderr: expect.stringContaining(`pid ${pid}`) });

  const stopping = cli('stop');
  await expect.poll(log).toContain('Waiting as long as it takes');
  writeFileSync(join(dir, 'open'), '');
  expect((await stopping).status).toBe(0);
  expect([notes(dir), isRunning(pid)]).toEqual([['done'], false]);
  expect(await cli('stop')).toMatchObject({ status: 0, stdout: expect.stringContaining('not running') });
});

test('restart replaces the clock, unless the file has gone bad, which stop gets past', async () => {
  const { dir, cli, start } = project(`every('1h', 'a', () => {});`);
  const first = await start('restart');
  const second = await start('restart');
  expect([isRunning(first), isRunning(second)]).toEqual([false, true]);
  writeFileSync(join(dir, 'clock.mjs'), `every('1 eon', 'a', () => {});`);
  expect((await cli('restart')).status).toBe(2);
  expect(isRunning(second)).toBe(true);
  expect((await cli('stop')).status).toBe(0);
  expect(isRunning(second)).toBe(false);
  expect((await cli('stop')).status).toBe(2);
});

test('restart keeps the flags of start, from any folder, and stops no clock that it cannot replace', async () => {
  const { dir, cli, start } = project(`every('1h', 'a', () => {});`);
  const first = await start('start', '--store=own.db', '--log=own.log', '--log-format=json');
  expect((await cli('restart', '--log=absent/own.log')).status).toBe(2);
  expect((await cli('start')).status).toBe(1);
  expect((await cli('stop', '--store=other.db')).stderr).toContain('There is no store');
  expect(isRunning(first)).toBe(true);

  const { stdout } = await clockwork('/', ['restart', join(dir, 'clock.mjs')]).ended;
  const second = Number(/Started .* as pid (\d+)/.exec(stdout)[1]);
  onTestFinished(() => void (isRunning(second) && process.kill(second, 'SIGKILL')));
  expect(isRunning(first)).toBe(false);
  expect((await report(dir, ['status', 'clock.mjs', '--store=own.db'])).clock.pid).toBe(second);
  expect(readFileSync(join(dir, 'own.log'), 'utf8')).toContain(`"pid":${second}`);
  await cli('stop');
  expect(isRunning(second)).toBe(false);
});

test("a broker's password is not in the daemon's arguments, and restart asks for it again", async () => {
  const { dir, cli, start } = project(`every('1h', 'a', () => {});`);
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  const pid = await start('start', `--workers=redis://:hunter2@127.0.0.1:${await freePort()}`);
  expect(readFileSync(`/proc/${pid}/cmdline`, 'utf8')).not.toContain('hunter2');
  await expect.poll(() => report(dir, ['history', 'clock.mjs'])).toMatchObject([{ outcome: 'pending' }]);
  expect(await cli('restart')).toMatchObject({ status: 2, stderr: expect.stringContaining('--workers') });
  await cli('stop');
});

test('restart refuses to move to another store unasked', async () => {
  const { dir, cli } = project(`every('1h', 'a', () => {});`);
  await clockwork(dir, ['start', 'clock.mjs'], { env: { CLOCKWORK_STORE: 'own.db' } }).ended;
  const refusal = await cli('restart');
  expect((await cli('stop')).stdout).toContain('Stopped');
  expect(refusal).toMatchObject({ status: 2, stderr: expect.stringMatching(/own\.db.*--store/) });
});

test('start gives the reason when the clock cannot, and stop finds a clock that start did not make', async () => {
  const { dir, cli } = project(`every('1h', 'a', () => {});`);
  const foreground = clockwork(dir, ['clock.mjs']);
  await foreground.sees('Finished a');
  expect(await cli('start')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`held by pid ${foreground.pid}`),
  });
  await cli('stop');
  expect((await foreground.ended).stdout).toContain('Exiting');
});

test('stop never signals a stranger that has the pid of a dead clock', async () => {
  const { dir, cli, start } = project();
  const pid = await start();
  process.kill(pid, 'SIGKILL');
  await expect.poll(() => isRunning(pid)).toBe(false);
  const stranger = launch('sleep', ['600']);
  const path = join(dir, '.clockwork/clock.pid');
  writeFileSync(path, readFileSync(path, 'utf8').replace(/^\d+/, stranger.pid));
  expect((await cli('stop')).stdout).toContain('not running');
  expect(isRunning(stranger.pid)).toBe(true);
});

test('restart lets a run finish however long it takes, and stop --grace cuts one short', async () => {
  const { dir, cli, start } = project(
    clockFile(`cron('@reboot', 'slow', { overlap: 'allow' }, (job, run) => gate(run));`),
  );
  const first = await start();
  const restarting = clockwork(dir, ['restart']);
  await restarting.sees(`To cut them short: kill -INT ${first}`);
  expect(readFileSync(join(dir, '.clockwork/clock.log'), 'utf8')).toContain('Waiting as long as it takes');
  expect((await cli('stop', '--grace=1s')).status).toBe(0);
  expect(isRunning(first)).toBe(true);
  writeFileSync(join(dir, 'open'), '');
  expect((await restarting.ended).status).toBe(0);
  expect(await report(dir, ['history'])).toMatchObject([
    { outcome: 'interrupted' },
    { outcome: 'succeeded' },
  ]);
});

test('a daemon goes on after SIGHUP, and starts again after each exception, with one alert', async () => {
  const { dir, cli, start } = project(
    clockFile(`import { createServer } from 'node:net';
    import { rmSync } from 'node:fs';
    if (process.argv.includes('run')) createServer().listen(${await freePort()}, '127.0.0.1');
    on('alert', ({ kind, message }) => kind === 'missed' || appendFileSync('alerts', JSON.stringify({ kind, message }) + '\\n'));
    every('1s', 'a', () => {
      note(process.pid);
      if (existsSync('crash')) setTimeout(() => { rmSync('crash'); throw new Error('left behind'); });
    });`),
  );
  onTestFinished(() => cli('stop'));
  let pid = await start();
  process.kill(pid, 'SIGHUP');
  await moreNotes(dir, 2);
  for (let crashes = 0; crashes < 2; crashes++) {
    expect(notes(dir).at(-1)).toBe(String(pid));
    writeFileSync(join(dir, 'crash'), '');
    await expect.poll(() => notes(dir).at(-1)).not.toBe(String(pid));
    pid = Number(notes(dir).at(-1));
  }
  expect(lines(join(dir, 'alerts')).map((line) => JSON.parse(line))).toEqual([
    { kind: 'interrupted', message: expect.stringMatching(/stopped the clock.*left behind.*start again/s) },
  ]);
  expect((await cli('stop')).stdout).toContain(`pid ${pid}`);
  expect(existsSync(join(dir, '.clockwork/clock.pid'))).toBe(false);
});

test('stop ends a daemon that cannot start again', async () => {
  const { dir, cli, start } = project(
    `every('1s', 'a', () => process.getBuiltinModule('fs').existsSync('exit') && process.exit(0));`,
  );
  await start();
  writeFileSync(join(dir, 'clock.mjs'), `throw new Error('gone bad');`);
  writeFileSync(join(dir, 'exit'), '');
  const successor = () => Number.parseInt(readFileSync(join(dir, '.clockwork/clock.pid'), 'utf8'), 10);
  await expect.poll(() => readFileSync(join(dir, '.clockwork/clock.log'), 'utf8')).toContain('gone bad');
  await expect.poll(() => isRunning(successor())).toBe(true);
  const pid = successor();
  expect((await cli('stop')).stdout).toContain('Stopped');
  expect([isRunning(pid), existsSync(join(dir, '.clockwork/clock.pid'))]).toEqual([false, false]);
});
