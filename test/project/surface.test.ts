// What a user can write and type. Each test asks this build what the last release was asked.
import { expect, test } from 'vitest';
import { folder, launch, NODE, ROOT } from '../support/process.js';
import { expectKept, project } from '../support/surface.js';

/** The lines that `code` prints, in a project where a build is the package `clockwork`. */
async function printedBy(code, { root }) {
  const cwd = project({ clockwork: root }, { 'list.js': code });
  const { status, stdout, stderr } = await launch(NODE, ['list.js'], { cwd }).ended;
  expect(status, stderr).toBe(0);
  return stdout.trim().split('\n');
}

test('exports, and the methods of a clock and a client', async () => {
  const code = `import { createRequire } from 'node:module';
    import { Clock, connect } from 'clockwork';
    const require = createRequire(import.meta.url);
    function list(label, object) {
      for (let at = object; at && at !== Object.prototype; at = Object.getPrototypeOf(at))
        for (const name of Object.getOwnPropertyNames(at)) console.log(label, name, typeof object[name]);
    }
    for (const entry of ['', '/client', '/queues', '/testing', '/globals', '/web']) {
      list('import' + entry, await import('clockwork' + entry));
      list('require' + entry, require('clockwork' + entry));
    }
    console.log(require('clockwork/package.json').name);
    list('Clock', new Clock());
    const client = await connect('memory');
    list('client', client);
    list('client.schedules', client.schedules);
    await client.close();`;
  await expectKept('exports', (build) => printedBy(code, build));
});

test('the globals of a clock file', async () => {
  const file = `import * as api from 'clockwork';
    for (const name in api) if (globalThis[name] === api[name]) console.log('global', name);
    api.every('1h', 'a', () => {});`;
  await expectKept('globals', async ({ clockwork }) =>
    (await clockwork(folder({ 'clock.mjs': file }), ['check', 'clock.mjs']).ended).output.match(
      /^global .*/gm,
    ),
  );
});

/** Values of every setting and option. Nothing is started, so no address is ever reached. */
const VALUES = {
  tz: ['Europe/Berlin', 'UTC+2'],
  overlap: ['skip', 'wait', 'allow', 'replace'],
  catchUp: ['latest', 'all', 'skip'],
  catchUpWithin: ['1h'],
  timeout: ['250ms', 30],
  retries: [0, 3],
  jitter: ['0s', '1m'],
  isolate: [true, false],
  queue: ['reports'],
  args: [{ account: 1 }],
  formerly: ['old', ['older', 'oldest']],
  ping: ['http://127.0.0.1/ping'],
  at: ['01:30', ['08:00', '18:00']],
  skipFirstRun: [true],
  always: [true],
  on: ['Mon-Fri', 15, 'last business day'],
  except: ['weekends', ['2099-12-25']],
  shift: ['next', 'previous'],
  startAt: ['2099-01-01'],
  endAt: ['2099-12-31'],
  limit: [3],
  sleepTimeout: ['1s'],
  concurrency: [4, { max: 1, per: 'account' }, { max: 2, group: 'crm' }],
  rate: [{ max: 10, every: '1s' }, [{ max: 1, every: '1h', per: 'account' }]],
  backoff: [['1s', '1m'], { from: '1s', to: '1h' }],
  startWithin: ['5m'],
  warnAfter: ['1h'],
  alertAfter: [3],
  weekend: ['Fri,Sat'],
  standby: [true],
  grace: ['0s', '1m'],
  store: ['memory', 'clock.db', 'postgres://127.0.0.1/app'],
  name: ['billing'],
  lease: ['10s'],
  keep: [{ for: '7d' }, { runs: 10 }],
  http: [9090, '127.0.0.1:9090'],
  httpControl: [true],
  workers: ['redis://127.0.0.1', 'postgres://127.0.0.1/app'],
  notify: ['http://127.0.0.1/hook', ['slack+http://127.0.0.1/hook', 'smtp://127.0.0.1?to=ops@example.com']],
};

test('settings, options and hooks', async () => {
  const file = `import { after, configure, connect, on, rrule } from 'clockwork';
    const client = await connect('memory');
    const action = () => {};
    let count = 0;
    const places = {
      configure,
      every: (options) => every('1 day', 'job' + count++, options, action),
      cron: (options) => cron('0 1 * * *', 'job' + count++, options, action),
      rrule: (options) => rrule('DTSTART:20990101T090000\\nRRULE:FREQ=DAILY', 'job' + count++, options, action),
      after: (options) => after('job0', 'follower' + count++, options, action),
      at: (options) => at('2099-06-01 09:00', 'job' + count++, options, action),
      job: (options) => job('job' + count++, options, action),
      set: (options) => client.schedules.set({ id: 'a', job: 'a', every: '1 day', ...options }),
    };
    async function attempt(label, call) {
      try {
        await call();
        console.log('takes', label);
      } catch {}
    }
    const values = { ...${JSON.stringify(VALUES)}, if: [() => true], logger: [console] };
    for (const [place, call] of Object.entries(places))
      for (const [name, list] of Object.entries(values))
        for (const [index, given] of list.entries()) {
          // A former name belongs to one job, and a shift needs days to move from.
          const value = name === 'formerly' ? JSON.parse(JSON.stringify(given).replaceAll('old', place)) : given;
          const options = { [name]: value, ...(name === 'shift' && { except: 'weekends' }) };
          await attempt(place + ' ' + name + '[' + index + ']', () => call(options));
        }
    for (const hook of ['beforeTick', 'afterTick', 'beforeRun', 'afterRun', 'error', 'alert', 'shutdown'])
      await attempt('on ' + hook, () => on(hook, action));
    await client.close();
    // The settings are only to be read, and never used.
    throw new Error('All were tried');`;
  await expectKept('options', async ({ clockwork }) => {
    const { output } = await clockwork(folder({ 'clock.mjs': file }), ['check', 'clock.mjs']).ended;
    expect(output).toContain('All were tried');
    return output.match(/^takes .*/gm);
  });
});

test('variables', async () => {
  const names =
    `STORE NAME TZ GRACE CONCURRENCY CATCH_UP HTTP HTTP_CONTROL WORKERS NOTIFY LOG_FORMAT LOG_LEVEL
    STANDBY SYSTEM`.match(/\w+/g);
  const dir = folder({ 'clock.mjs': `every('1h', 'a', () => {});` });
  // A variable is known by its being refused, by name, for a value that none takes.
  await expectKept('variables', async ({ clockwork }) => {
    const read = [];
    for (const name of names) {
      const env = { [`CLOCKWORK_${name}`]: 'no://such/value' };
      const { status, stderr } = await clockwork(dir, ['check', 'clock.mjs'], { env }).ended;
      if (status === 2 && stderr.includes(`CLOCKWORK_${name}`)) read.push(name);
    }
    return read;
  });
});

test('commands and flags', async () => {
  async function listed(clockwork, words) {
    const { stdout } = await clockwork(ROOT, [...words, '--help']).ended;
    const found = [words.join(' ')];
    for (const [, names, value = ''] of stdout.matchAll(/^ {2}((?:-\w, )?--[\w-]+)( <)?/gm))
      found.push(...names.split(', ').map((name) => `${words.join(' ')} ${name}${value}`));
    const commands = /^Commands:\n((?: .*\n)+)/m.exec(stdout)?.[1] ?? '';
    for (const [, command] of commands.matchAll(/^ {2}(?!help\b)(\w+)/gm))
      found.push(...(await listed(clockwork, [...words, command])));
    return found;
  }
  await expectKept('commands', ({ clockwork }) => listed(clockwork, []));
});
