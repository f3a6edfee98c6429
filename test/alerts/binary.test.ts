import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { freePort } from '../support/machine.js';
import { clockwork, folder, lines, ROOT, report } from '../support/process.js';
import { INITDB, query, startPostgres } from '../support/servers/postgres.js';
import { mailReceiver, webReceiver } from '../support/servers/receivers.js';

const FAILING = `every('1 day', 'db.backup', shell('echo dumping; test -e mended'));`;
const kinds = (receiver) => receiver.json().map(({ kind }) => kind);

test('once delivers before it exits, the command in the alert works, and no secret is left behind', async () => {
  const receiver = await webReceiver((_, response) =>
    response.writeHead(receiver.requests.length === 1 ? 429 : 200, { 'retry-after': '1' }).end(),
  );
  const dir = folder({
    'clock.ts': `every('1 day', 'db.backup', shell('echo $CLOCKWORK_NOTIFY; test -n "$MENDED"'));`,
  });
  const env = { CLOCKWORK_NOTIFY: `${receiver.origin}/hunter2` };
  const { status, output } = await clockwork(dir, ['once', 'clock.ts', '--name', 'night'], { env }).ended;
  const [first, second] = receiver.json();
  expect([status, first.kind, second]).toEqual([1, 'failed', first]);
  expect(first.message).toContain(`${receiver.origin}/***`);
  expect(output + JSON.stringify(first) + readFileSync(join(dir, '.clockwork/night.db'))).not.toContain(
    'hunter2',
  );

  const command = first.message.split('Retry it: clockwork ')[1].split(' ');
  expect((await clockwork(dir, command, { env: { ...env, MENDED: '1' } }).ended).status).toBe(0);
  await clockwork(dir, ['once', 'clock.ts', '--name', 'night'], { env }).ended;
  expect(kinds(receiver)).toEqual(['failed', 'failed', 'recovered']);
});

test('a once with nothing due delivers what a killed one left, and a trigger tells of the recovery', async () => {
  const receiver = await webReceiver(() => {});
  const dir = folder({ 'clock.ts': FAILING });
  const start = (...args) => clockwork(dir, args, { env: { CLOCKWORK_NOTIFY: receiver.origin } });
  const first = start('once', 'clock.ts');
  await expect.poll(() => kinds(receiver)).toEqual(['failed']);
  await first.stop('SIGKILL');
  receiver.answer = (_, response) => response.end();
  await start('once', 'clock.ts').ended;
  expect(kinds(receiver)).toEqual(['failed', 'failed']);
  writeFileSync(join(dir, 'mended'), '');
  await start('trigger', 'clock.ts', 'db.backup').ended;
  expect(kinds(receiver)).toEqual(['failed', 'failed', 'recovered']);
});

test('a run that a crash interrupts, and due times that are missed, reach the hook', async () => {
  const dir = folder({
    'clock.ts': `on('alert', ({ kind, job }) => console.log('alert:', kind, job));
every('1 day', 'long', () => new Promise(() => {}));
every('1s', 'often', () => {});`,
  });
  const first = clockwork(dir, ['clock.ts']);
  await first.sees(/Triggering long[\s\S]*Finished often/);
  await first.stop('SIGKILL');
  const next = async () => Date.parse((await report(dir, ['status', 'clock.ts'])).events[1].next);
  const due = await next();
  await expect.poll(() => Date.now()).toBeGreaterThan(due + 1000);
  const second = clockwork(dir, ['clock.ts']);
  await second.sees('alert: interrupted long');
  await second.sees('alert: missed often');
});

test('a run that the stop cuts short is told of before the clock exits', async () => {
  const receiver = await webReceiver();
  const dir = folder({ 'clock.ts': `every('1 day', 'long', shell('echo going; sleep 60'));` });
  const clock = clockwork(dir, ['clock.ts', '--grace', '0s', '--notify', receiver.origin]);
  await clock.sees('going');
  await clock.stop();
  expect(receiver.json()).toMatchObject([{ kind: 'interrupted', run: { output: 'going\n' } }]);
});

test('a clock that is stopping, and waits for a receiver that hangs, does not hold the schedule meanwhile', async () => {
  const receiver = await webReceiver(() => {});
  const dir = folder({ 'clock.ts': `every('1 day', 'long', shell('echo going; sleep 60'));` });
  const clock = clockwork(dir, ['clock.ts', '--grace', '0s', '--notify', receiver.origin]);
  await clock.sees('going');
  const client = await connect(join(dir, '.clockwork/clock.db'));
  onTestFinished(() => client.close());
  const held = new Promise((resolve) => {
    receiver.answer = () => resolve(client.status());
  });
  const { output } = await clock.stop();
  expect([(await held).clock.running, output]).toEqual([
    false,
    expect.stringContaining('1 alert is not yet delivered'),
  ]);
});

test("an isolated job's failure has its output, its wrapper and its ping", async () => {
  const [receiver, monitor] = [await webReceiver(), await webReceiver()];
  const dir = folder({
    'clock.ts': `around((run, next) => (run.log.info('wrapped', run.lastAttempt), next()));
every('1 day', 'a', { isolate: true, ping: '${monitor.origin}/x' }, () => { throw new Error('no luck'); });`,
  });
  await clockwork(dir, ['once', 'clock.ts', '--notify', receiver.origin]).ended;
  expect(receiver.json()).toMatchObject([{ kind: 'failed', run: { output: 'wrapped true\n' } }]);
  expect(monitor.requests.map(({ url }) => url.pathname)).toEqual(['/x/start', '/x/fail']);
});

test('a run that fails in a clock that has handed over is told of once, by the new leader', async () => {
  const receiver = await webReceiver();
  const dir = folder({
    'clock.ts': `every('1 day', 'a', shell('echo going; until test -e end; do sleep 0.1; done; false'));`,
  });
  const start = (name) => clockwork(dir, ['clock.ts', '--standby', '--notify', `${receiver.origin}/${name}`]);
  const old = start('old');
  await old.sees('going');
  const heir = start('heir');
  await heir.sees('Standing by');
  const stopped = old.stop();
  await heir.sees('Taking over');
  writeFileSync(join(dir, 'end'), '');
  await stopped;
  await expect.poll(() => receiver.requests.map(({ url }) => url.pathname)).toEqual(['/heir']);
});

test('status and an alert say that a function which ignores its timeout is stuck', async () => {
  const receiver = await webReceiver();
  const dir = folder({ 'clock.ts': `every('1s', 'a', { timeout: '100ms' }, () => new Promise(() => {}));` });
  clockwork(dir, ['clock.ts', '--notify', receiver.origin]);
  await expect.poll(() => kinds(receiver)).toEqual(['failed', 'stuck']);
  expect((await clockwork(dir, ['status', 'clock.ts']).ended).stdout).toMatch(/^a .* stuck /m);
  expect((await report(dir, ['status', 'clock.ts'])).events[0].stuck).toBe(true);
});

describe('clockwork notify', () => {
  test('tries each receiver, and says how that went', async () => {
    const [web, mail, port] = await Promise.all([webReceiver(), mailReceiver(), freePort()]);
    const dir = folder({ 'clock.ts': `on('alert', () => {});` });
    const urls = [
      `slack+${web.origin}/hunter2`,
      `smtp://${mail.address}?to=ops@example.com`,
      `http://127.0.0.1:${port}/hunter2`,
    ];
    const { status, stdout } = await clockwork(dir, [
      'notify',
      'clock.ts',
      ...urls.flatMap((url) => ['--notify', url]),
    ]).ended;
    expect([status, stdout.replace(/127.0.0.1:\d+/g, 'here')]).toEqual([
      1,
      `Sent a test to slack at here
Sent a test to mail at here
Could not send to webhook at here: connect ECONNREFUSED here
Sent a test to the alert hook
`,
    ]);
    expect([web.json()[0].text, mail.mails[0].subject]).toEqual(
      Array(2).fill(expect.stringContaining('This is a test')),
    );
  });

  test.each([
    [[], {}, /sends its alerts nowhere/],
    [
      ['--notify', 'hooks.slack.com/hunter2'],
      {},
      /--notify: notify is not a URL.*"smtp:..mail.example.com.to=ops@example.com"/,
    ],
    [[], { CLOCKWORK_NOTIFY: 'smtp://me:hunter2@mail.example' }, /CLOCKWORK_NOTIFY: notify names nobody/],
  ])('refuses %j %j', async (flags, env, message) => {
    const { status, output } = await clockwork(folder({ 'clock.ts': '' }), ['notify', 'clock.ts', ...flags], {
      env,
    }).ended;
    expect([status, output, output.includes('hunter2')]).toEqual([2, expect.stringMatching(message), false]);
  });
});

test('a daemon keeps --notify out of its pid file and its arguments, and restart asks for it again', async () => {
  const receiver = await webReceiver();
  const dir = folder({ 'clock.ts': FAILING });
  const started = await clockwork(dir, ['start', 'clock.ts', '--notify', `${receiver.origin}/hunter2`]).ended;
  try {
    await expect.poll(() => kinds(receiver)).toEqual(['failed']);
    const [, pid] = /pid (\d+)/.exec(started.stdout);
    const seen = [join(dir, '.clockwork/clock.pid'), `/proc/${pid}/cmdline`].flatMap(lines);
    expect(seen.join()).not.toContain('hunter2');
    expect(await clockwork(dir, ['restart', 'clock.ts']).ended).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('--notify'),
    });
  } finally {
    await clockwork(dir, ['stop', 'clock.ts']).ended;
  }
});

describe("a crontab's MAILTO", () => {
  const CRONTAB = `MAILTO=ops@example.com, dev@example.com
MAILFROM=cron@example.com
# name: loud
* * * * * echo out; echo err >&2; exit 3
* * * * * true
MAILTO=""
* * * * * echo unmailed
`;

  test('gets the output of each job that has any', async () => {
    const { address, mails } = await mailReceiver();
    const env = { CLOCKWORK_MAIL: `smtp://${address}` };
    const { output } = await clockwork(folder({ crontab: CRONTAB }), ['once', 'crontab'], { env }).ended;
    expect(output).not.toContain('MAILTO');
    expect(mails).toMatchObject([
      {
        sender: 'cron@example.com',
        recipients: ['ops@example.com', 'dev@example.com'],
        subject: expect.stringMatching(/^Cron <.+@.+> loud$/),
        text: expect.stringMatching(/^(out\nerr|err\nout)\n$/),
      },
    ]);
  });

  test("goes through sendmail, and is the job's user by default", async () => {
    const dir = folder({
      crontab: '* * * * * echo hello\n',
      'bin/sendmail': '#!/bin/sh\n{ echo "$@"; cat; } > "$0.txt"\n',
    });
    chmodSync(join(dir, 'bin/sendmail'), 0o755);
    const env = { CLOCKWORK_MAIL: 'sendmail', PATH: join(dir, 'bin') + delimiter + process.env.PATH };
    await clockwork(dir, ['once', 'crontab'], { env }).ended;
    expect(lines(join(dir, 'bin/sendmail.txt')).join('\n')).toMatch(
      /^-i -f \S+ [\w-]+\n[\s\S]*Subject: Cron <[\s\S]*\nhello$/,
    );
  });
});

test('the Sentry example checks in', async () => {
  const sentry = await webReceiver();
  const env = { SENTRY_DSN: `${sentry.origin.replace('//', '//key@')}/1` };
  await clockwork(folder(), ['once', join(ROOT, 'examples/sentry.ts'), '--store', 'memory'], { env }).ended;
  const items = sentry.requests.flatMap(({ body }) =>
    body
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  );
  expect(
    items.flatMap((item) => (item.check_in_id ? `${item.monitor_slug} ${item.status}` : [])).sort(),
  ).toEqual([
    'always-fails error',
    'always-fails in_progress',
    'reports-send in_progress',
    'reports-send ok',
  ]);
  expect(items.filter(({ exception }) => exception)).toMatchObject([{ tags: { job: 'always.fails' } }]);
});

describe.skipIf(!INITDB)('on PostgreSQL', () => {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.remove());

  test('the transaction example keeps only the attempt that succeeds', async () => {
    const url = await server.database();
    await query(url, 'CREATE TABLE invoices (run TEXT, attempt INT)');
    const args = ['once', join(ROOT, 'examples/transaction.ts'), '--store', 'memory'];
    expect((await clockwork(folder(), args, { env: { DATABASE_URL: url } }).ended).status).toBe(0);
    expect(await query(url, 'SELECT attempt FROM invoices')).toEqual([{ attempt: 2 }]);
  });

  test('a standby delivers the alert of a leader that was killed, and tells of the store without it', async () => {
    const receiver = await webReceiver(() => {});
    const dir = folder({ 'clock.ts': `configure({ lease: '2s' }); ${FAILING}` });
    const env = { CLOCKWORK_STORE: await server.database(), CLOCKWORK_NOTIFY: receiver.origin };
    const leader = clockwork(dir, ['clock.ts'], { env });
    await expect.poll(() => kinds(receiver)).toEqual(['failed']);
    await leader.stop('SIGKILL');
    receiver.answer = (_, response) => response.end();
    clockwork(dir, ['clock.ts'], { env });
    await expect
      .poll(() => new Set(receiver.json().map(({ id }) => id)).size === 1 && receiver.requests.length > 1)
      .toBe(true);

    await server.stop();
    await expect.poll(() => kinds(receiver).at(-1)).toBe('store');
    await server.start();
    await expect.poll(() => kinds(receiver)).toContain('recovered');
  });
});
