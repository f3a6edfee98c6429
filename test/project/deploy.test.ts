import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, needs } from '../support/machine.js';
import { BIN, clockwork, folder, launch, lines, NODE, ROOT } from '../support/process.js';
import { REDIS, startRedis } from '../support/servers/brokers.js';
import { startProxy } from '../support/servers/fault-proxy.js';
import { INITDB, startPostgres } from '../support/servers/postgres.js';

const FOREMAN = needs('foreman', 'ruby-foreman');
const SYSTEMD_ANALYZE = needs('systemd-analyze', 'systemd');
const PM2 = join(ROOT, 'node_modules/pm2/bin/pm2');
const PATH = dirname(NODE) + delimiter + process.env.PATH;
const STOPPING = 'Waiting up to';

/** A project with the package installed, whose one run is a command that lasts until `release` exists. */
function app(example) {
  const dir = folder({
    'clock.ts': `every('1 hour', 'slow', shell(
      'echo started >> log; while [ -e log ] && [ ! -e release ]; do sleep 0.05; done; echo finished >> log'));`,
  });
  cpSync(join(ROOT, 'examples', example), join(dir, example));
  mkdirSync(join(dir, 'node_modules/.bin'), { recursive: true });
  symlinkSync(ROOT, join(dir, 'node_modules/clockwork'));
  symlinkSync(BIN, join(dir, 'node_modules/.bin/clockwork'));
  return {
    dir,
    log: () => lines(join(dir, 'log')),
    release: () => writeFileSync(join(dir, 'release'), ''),
  };
}

test.skipIf(!FOREMAN)('under foreman, a run in flight finishes', async () => {
  const { dir, log, release } = app('Procfile');
  const foreman = launch(FOREMAN, ['start', '--timeout', '30'], { cwd: dir, env: { PATH } });
  await expect.poll(log).toEqual(['started']);
  foreman.child.kill('SIGTERM');
  await foreman.sees(STOPPING);
  release();
  expect((await foreman.ended).output).toMatch(/clock\.1.*Finished slow.*Exiting.*exited with code 0/s);
  expect(log()).toEqual(['started', 'finished']);
});

const UNITS = ['clockwork.service', 'clockwork-crontab.service'];

test.skipIf(!SYSTEMD_ANALYZE).each(UNITS)('systemd finds no fault in %s', async (name) => {
  const unit = join(ROOT, 'examples', name);
  const verified = await launch(SYSTEMD_ANALYZE, ['verify', '--recursive-errors=no', unit]).ended;
  expect(verified).toMatchObject({ status: 0, output: '' });
});

test.each(UNITS)(
  '%s brings the clock back after SIGHUP, and keeps it when a command is killed for memory',
  (name) => {
    expect(lines(join(ROOT, 'examples', name))).toEqual(
      expect.arrayContaining(['Restart=always', 'OOMPolicy=continue']),
    );
  },
);

test("the unit's command runs the clock, and drains on SIGTERM", async () => {
  const { dir, log, release } = app('clockwork.service');
  const [program, ...args] = /^ExecStart=(.*)/m
    .exec(readFileSync(join(dir, 'clockwork.service'), 'utf8'))[1]
    .split(' ');
  const service = launch(program, args, { cwd: dir, env: { PATH } });
  await expect.poll(log).toEqual(['started']);
  service.child.kill('SIGTERM');
  await service.sees(STOPPING);
  release();
  expect((await service.ended).status).toBe(0);
  expect(log()).toEqual(['started', 'finished']);
});

test("the command of a crontab's unit runs it, and waits for its job on SIGTERM", async () => {
  const { dir, log, release } = app('clockwork-crontab.service');
  writeFileSync(
    join(dir, 'crontab'),
    '@reboot echo started >> log; while [ -e log ] && [ ! -e release ]; do sleep 0.05; done; echo finished >> log\n',
  );
  const unit = readFileSync(join(dir, 'clockwork-crontab.service'), 'utf8').replace(
    /\/home\/app|\/var\/lib\/[\w-]+/g,
    dir,
  );
  const [program, ...args] = /^ExecStart=(.*)/m.exec(unit)[1].split(' ');
  const [, CLOCKWORK_STORE] = /CLOCKWORK_STORE=(.*)/.exec(unit);
  const env = { PATH: join(dir, 'node_modules/.bin') + delimiter + PATH, HOME: dir, CLOCKWORK_STORE };
  const service = launch(program, args, { cwd: '/', env });
  await expect.poll(log).toEqual(['started']);
  service.child.kill('SIGTERM');
  await service.sees('Waiting');
  release();
  expect([(await service.ended).status, log()]).toEqual([0, ['started', 'finished']]);
});

function underPm2(variables = {}) {
  const { dir, log, release } = app('ecosystem.config.cjs');
  const home = join(dir, 'pm2');
  const env = {
    ...variables,
    PATH,
    PM2_HOME: home,
    PM2_DISCRETE_MODE: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
  };
  const pm2 = (...args) => launch(NODE, [PM2, ...args], { cwd: dir, env }).ended;
  const output = () => lines(join(home, 'logs/clock-out.log')).join('\n');
  onTestFinished(() => {
    release();
    execFileSync(NODE, [PM2, 'kill'], { env: { ...process.env, ...env }, stdio: 'ignore' });
  });
  return { dir, home, log, release, pm2, output };
}

test.skipIf(!INITDB)('under pm2, a clock whose database comes up late ends up running', async () => {
  const server = await startPostgres(['fsync=off']);
  onTestFinished(server.remove);
  const proxy = await startProxy(server.port);
  proxy.down();
  const { home, log, pm2 } = underPm2({
    CLOCKWORK_STORE: `postgres://postgres@127.0.0.1:${proxy.port}/postgres`,
  });
  const started = pm2('start', 'ecosystem.config.cjs');
  await expect
    .poll(() => lines(join(home, 'logs/clock-error.log')).join())
    .toMatch(/ECONNREFUSED.*Waiting for it/);
  await proxy.up();
  await expect.poll(log).toEqual(['started']);
  expect((await started).status).toBe(0);
});

test('under pm2, the clock reports ready and a run in flight finishes', async () => {
  const { dir, home, log, release, pm2, output } = underPm2();
  // With no limit on the wait, `start` returns only if the clock says that it is ready.
  const config = join(dir, 'ecosystem.config.cjs');
  writeFileSync(config, readFileSync(config, 'utf8').replace(/listen_timeout: \w+/, 'listen_timeout: 1e9'));
  expect((await pm2('start', 'ecosystem.config.cjs')).status).toBe(0);
  await expect.poll(log).toEqual(['started']);

  const stopped = pm2('stop', 'clock');
  await expect.poll(output).toMatch(STOPPING);
  // pm2 logs each time that it finds the process alive, 100 ms apart. Its default limit is 16 of them.
  const waits = () => lines(join(home, 'pm2.log')).filter((line) => line.includes('failed to kill')).length;
  await expect.poll(waits).toBeGreaterThan(20);
  release();
  await stopped;
  expect(log()).toEqual(['started', 'finished']);
  expect(output()).toMatch(/Finished slow.*Exiting/s);
});

test("the image's health check passes while the clock is up, and fails after", async () => {
  const dockerfile = readFileSync(join(ROOT, 'Dockerfile'), 'utf8');
  const [, ...check] = JSON.parse(/^HEALTHCHECK.*\\\n\s*CMD (.*)/m.exec(dockerfile)[1]);
  const env = { CLOCKWORK_HTTP: `127.0.0.1:${await freePort()}` };
  const health = async () => (await launch(NODE, check, { env }).ended).status;
  const clock = clockwork(folder({ 'clock.ts': "every('1 hour', 'job', () => {});" }), ['clock.ts'], { env });
  await clock.sees('Finished job');
  expect(await health()).toBe(0);
  await clock.stop();
  expect(await health()).toBe(1);
});

test.skipIf(!FOREMAN || !REDIS)(
  "under foreman, the example's worker does what its clock schedules",
  async () => {
    const redis = await startRedis();
    onTestFinished(redis.remove);
    const dir = folder();
    cpSync(join(ROOT, 'examples/workers'), dir, { recursive: true });
    mkdirSync(join(dir, 'node_modules/.bin'), { recursive: true });
    symlinkSync(BIN, join(dir, 'node_modules/.bin/clockwork'));
    const env = { PATH, CLOCKWORK_WORKERS: `redis://127.0.0.1:${redis.port}` };
    const foreman = launch(FOREMAN, ['start', '--timeout', '30'], { cwd: dir, env });
    await foreman.sees(/worker.1 .*Finished orders.sync/);
    await foreman.sees(/worker.1 .*Finished stats.rebuild/);
    expect((await foreman.stop()).output).not.toMatch(/clock.1 .*Triggering/);
  },
);
