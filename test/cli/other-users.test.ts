// What a second user of the machine gets from a clock: its files, its port, and a line of its crontab.
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, chownSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { isFromOwnUser } from '../../src/web/peers.js';
import { clockFile, isRunning, moreNotes } from '../support/clock-files.js';
import { needs } from '../support/machine.js';
import { BIN, clockwork, folder, launch, NODE } from '../support/process.js';
import { serverUser } from '../support/servers/postgres.js';
import { served, settled } from '../support/web/served.js';

const IS_ROOT = process.getuid() === 0;
if (!IS_ROOT) process.stderr.write('Skipping tests: only root can act as a second user.\n');
const SETPRIV = needs('setpriv', 'util-linux');
const UNSHARE = needs('unshare', 'util-linux');
const NOBODY = serverUser();
const CLOCK = { 'clock.js': `job('a', (_job, run) => run.log.info('a secret'));` };

/** The status of each request, such as "GET /", when `user` makes it. */
async function statuses(user, url, requests, headers = {}) {
  const script = `const [url, requests, headers] = JSON.parse(process.argv[1]);
const ask = ([method, path]) => new Promise((resolve) =>
  http.request(url + path, { method, agent: false, headers: { host: 'localhost', ...headers } }, (answer) => resolve(answer.resume().statusCode)).end());
Promise.all(requests.map((request) => ask(request.split(' ')))).then((all) => console.log(JSON.stringify(all)));`;
  const args = ['-e', script, JSON.stringify([url, requests, headers])];
  return JSON.parse((await launch(process.execPath, args, { cwd: '/', ...user }).ended).stdout);
}

const OPEN = ['GET /healthz', 'GET /metrics'];
const CLOSED = [
  'GET /',
  'GET /api/status',
  'GET /api/history',
  'GET /internal/board',
  'POST /api/jobs/a/trigger',
];
const all = (status) => CLOSED.map(() => status);

describe.runIf(IS_ROOT)('files', () => {
  test('another user can read none that a daemon has made, whatever the umask', async () => {
    const umask = process.umask(0);
    onTestFinished(() => void process.umask(umask));
    const own = {
      'clock.ts': `import { word } from './word.ts';\n${clockFile(`every('1h', 'a', () => note(word));`)}`,
      'word.ts': `export const word: string = 'done';`,
      notes: '',
    };
    const [dir, temporary] = [folder(own), folder()];
    for (const path of [dir, temporary]) chmodSync(path, 0o755);
    const env = { TMPDIR: temporary };
    for (const flags of [['--store=var/s.db'], ['--store=s.db', '--name=beside', '--log=out.log']]) {
      const ran = moreNotes(dir);
      const { stdout } = await clockwork(dir, ['start', 'clock.ts', ...flags], { env }).ended;
      const pid = Number(/as pid (\d+)/.exec(stdout)[1]);
      onTestFinished(() => void (isRunning(pid) && process.kill(pid, 'SIGKILL')));
      await ran;
    }

    const made = readdirSync(dir, { recursive: true }).filter((name) => !(name in own));
    const usual = ['s.db', 's.db-wal', 's.db-shm', 's.db-beside.lock', 'out.log', 'var/s.db'];
    expect(made).toEqual(expect.arrayContaining([...usual, '.clockwork/clock.pid', '.clockwork/clock.log']));
    expect(made.filter((name) => statSync(join(dir, name)).mode & 0o077)).toEqual([]);
    expect(readdirSync(temporary)).toContain('clockwork-cache-0');
    const find = [dir, temporary, '-type', 'f', '-readable', '-printf', '%P\\n'];
    const { stdout } = await launch('find', find, { cwd: '/', ...NOBODY }).ended;
    expect(stdout.trim().split('\n').sort()).toEqual(Object.keys(own).sort());
  });

  test('a store that its owner has shared with a group stays so, with its log and its locks', async () => {
    const dir = folder({ 'clock.mjs': clockFile(`every('1h', 'a', () => note('done'));`) });
    await clockwork(dir, ['migrate', '--store=s.db']).ended;
    chmodSync(join(dir, 's.db'), 0o640);
    chownSync(join(dir, 's.db'), 0, NOBODY.gid);
    for (const name of readdirSync(dir).filter((file) => file.startsWith('s.db-'))) rmSync(join(dir, name));
    clockwork(dir, ['clock.mjs', '--store=s.db']);
    await moreNotes(dir);
    for (const name of ['s.db', 's.db-wal', 's.db-clock.lock']) {
      const { mode, gid } = statSync(join(dir, name));
      expect([name, mode & 0o777, gid]).toEqual([name, 0o640, NOBODY.gid]);
    }
  });
});

describe.runIf(IS_ROOT)('HTTP on loopback', () => {
  test.for([
    ['127.0.0.1', '127.0.0.1'],
    ['127.0.0.1', '[::ffff:127.0.0.1]'],
    ['[::1]', '[::1]'],
  ])(
    'on %s, asked for as %s, gives another user only the health check and the metrics',
    async ([host, asked]) => {
      const dir = folder(CLOCK);
      const clock = clockwork(dir, ['clock.js', '--http', `${host}:0`, '--http-control']);
      await clock.sees(/Serving on \S+\n/);
      const url = `http://${asked}:${/Serving on \S+:(\d+)/.exec(clock.output)[1]}`;
      await expect.poll(() => statuses(NOBODY, url, OPEN)).toEqual([200, 200]);
      expect(await statuses(NOBODY, url, CLOSED)).toEqual(all(401));
      expect(clock.output).not.toContain('a secret');
      expect(await statuses({}, url, CLOSED)).toEqual(all(200));
    },
  );

  test('does not take a user who has hung up for root', async () => {
    const server = createServer({ allowHalfOpen: true });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const script = `net.connect(${server.address().port}, '127.0.0.1', () => process.exit());`;
    const { ended } = launch(process.execPath, ['-e', script], { cwd: '/', ...NOBODY });
    const [[socket]] = await Promise.all([once(server, 'connection'), ended]);
    onTestFinished(() => void socket.destroy());
    const port = socket.remotePort.toString(16).toUpperCase().padStart(4, '0');
    const shownAsRoots = new RegExp(`: \\w+:${port}(?: +\\S+){5} +0 `);
    await expect.poll(() => readFileSync('/proc/net/tcp', 'latin1')).toMatch(shownAsRoots);
    expect(await isFromOwnUser(socket)).toBe(false);
  });

  test('gives another user everything, with the password', async () => {
    const env = { CLOCKWORK_HTTP_PASSWORD: 'hunter2' };
    const { url } = await served(folder(CLOCK), { args: ['--http-control'], env });
    expect(await statuses(NOBODY, url, CLOSED, { authorization: `Basic ${btoa('me:hunter2')}` })).toEqual(
      all(200),
    );
  });

  test.skipIf(!SETPRIV)(
    'of a clock that is not root lets in its own user and root, and no third',
    async () => {
      const dir = folder(CLOCK);
      chownSync(dir, NOBODY.uid, NOBODY.gid);
      const ids = [`--reuid=${NOBODY.uid}`, `--regid=${NOBODY.gid}`, '--clear-groups'];
      // The checkout may be where only root can read it.
      const reading = ['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search'];
      const command = [NODE, BIN, 'clock.js', '--http=0', '--http-control'];
      const clock = launch(SETPRIV, [...ids, ...reading, ...command], { cwd: dir, env: { TMPDIR: dir } });
      await clock.sees(/Serving on \S+\n/);
      const [, url] = /Serving on (\S+)/.exec(clock.output);
      await expect.poll(() => statuses(NOBODY, url, OPEN)).toEqual([200, 200]);
      expect(await statuses(NOBODY, url, CLOSED)).toEqual(all(200));
      expect(await statuses({}, url, CLOSED)).toEqual(all(200));
      expect(await statuses({ uid: 4321, gid: 4321 }, url, CLOSED)).toEqual(all(401));
    },
  );

  test.skipIf(!UNSHARE)(
    'needs the password for control where the system cannot say who is connecting',
    async () => {
      const start = (flags, env = {}) => {
        const script = 'mount -t tmpfs none /proc/$$/net && exec "$@"';
        const command = [NODE, BIN, 'clock.js', '--http=0', ...flags];
        return launch(UNSHARE, ['--mount', 'sh', '-c', script, 'sh', ...command], {
          cwd: folder(CLOCK),
          env,
        });
      };
      expect(await start(['--http-control']).ended).toMatchObject({
        status: 2,
        stderr: expect.stringMatching(/cannot say who is connecting\. Set CLOCKWORK_HTTP_PASSWORD/),
      });
      await start(['--http-control'], { CLOCKWORK_HTTP_PASSWORD: 'hunter2' }).sees('Serving on');
      const reader = start([]);
      await reader.sees(/Serving on \S+\n/);
      expect(await statuses({}, /Serving on (\S+)/.exec(reader.output)[1], ['GET /api/history'])).toEqual([
        200,
      ]);
    },
  );
});

describe('a crontab', () => {
  test.runIf(IS_ROOT)(
    "gives another user's job cron's environment, and its own user's job the clock's",
    async () => {
      const dir = folder();
      chmodSync(dir, 0o777);
      const lines = [
        'REGION=eu',
        ...['nobody', 'root'].map((user) => `* * * * * ${user} env > ${dir}/${user}`),
      ];
      writeFileSync(join(dir, 'crontab'), `${lines.join('\n')}\n`);
      const env = { DATABASE_URL: 'postgres://root:hunter2@db/app' };
      await clockwork(dir, ['once', 'crontab', '--system'], { env }).ended;
      const variables = (user) => readFileSync(join(dir, user), 'utf8').trim().split('\n');
      expect(variables('root')).toContain(`DATABASE_URL=${env.DATABASE_URL}`);
      // A shell adds a few of its own.
      const given = variables('nobody').filter((line) => !/^(PWD|SHLVL|_)=/.test(line));
      expect(given.sort()).toEqual([
        'CLOCKWORK_ARGS=null',
        ...['CLOCKWORK_DUE', 'CLOCKWORK_JOB', 'CLOCKWORK_RUN_ID', 'HOME'].map((name) =>
          expect.stringMatching(`^${name}=`),
        ),
        'LOGNAME=nobody',
        'PATH=/usr/bin:/bin',
        'REGION=eu',
        'SHELL=/bin/sh',
        'USER=nobody',
      ]);
    },
  );

  test("has no command's arguments in the metrics, even once its line is gone", async () => {
    const commands = ['echo acme-1', 'echo acme-2', 'WHO=acme true acme', 'WHO="a acme b" true', 'true'];
    const named = '# name: nightly report\n@reboot echo acme-3\n';
    const dir = folder({ crontab: `${commands.map((command) => `@reboot ${command}\n`).join('')}${named}` });
    const clock = await served(dir, { command: ['crontab'] });
    await settled(clock, 6);
    const digest = (index) => `[${hash('sha256', commands[index]).slice(0, 8)}]`;
    const labels = [
      `echo ${digest(0)}`,
      `echo ${digest(1)}`,
      `true ${digest(2)}`,
      `command ${digest(3)}`,
      'true',
      'nightly report',
    ];
    const expectLabels = async () => {
      const { body } = await clock.get('/metrics');
      expect(new Set(body.match(/(?<=job_name=")[^"]*/g))).toEqual(new Set(labels));
      expect(body + (await clock.get('/healthz')).body).not.toContain('acme');
    };
    await expectLabels();
    writeFileSync(join(dir, 'crontab'), named);
    await clock.sees('Reread the crontab');
    await expectLabels();
  });
});
