import { chmodSync, chownSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Declarations } from '../../../src/define/declarations.js';
import { Crontabs } from '../../../src/load/crontab/files.js';
import { clockwork, folder, lines, report } from '../../support/process.js';

const isRoot = process.getuid() === 0;
const jobsOf = ({ events }) => events.map(({ job, tz }) => (tz ? `${job} in ${tz}` : job));

test("a folder is read by cron's rules for names, each file on its own", () => {
  const names = ['a_1', 'B-2', 'backup.cron', '.placeholder', 'a_1~', 'a.dpkg-old', 'a.rpmsave', 'inner/c'];
  const dir = folder(Object.fromEntries(names.map((name) => [name, `@daily echo ${name}`])));
  writeFileSync(join(dir, 'B-2'), 'CRON_TZ=Asia/Tokyo\n@daily echo B-2');
  const reading = new Crontabs(dir, new Declarations()).read();
  expect(jobsOf(reading)).toEqual(['echo B-2 in Asia/Tokyo', 'echo a_1']);
  expect(reading.warnings).toEqual([expect.stringMatching(/backup\.cron: not read, as in cron/)]);
});

test("a folder's bad file keeps its old jobs, and does not hold up the others", () => {
  const dir = folder({ a: '@daily echo a', b: '@daily echo b', c: 'oops' });
  const crontabs = new Crontabs(dir, new Declarations());
  expect(crontabs.read().errors).toEqual([
    expect.stringMatching(/c:1: "oops" is neither/),
    expect.stringMatching(/c: none of its jobs will run/),
  ]);
  writeFileSync(join(dir, 'a'), '@dayly echo a2');
  writeFileSync(join(dir, 'b'), '@daily echo b2');
  rmSync(join(dir, 'c'));
  const reading = crontabs.read();
  expect(jobsOf(reading)).toEqual(['echo a', 'echo b2']);
  expect(reading.errors.at(-1)).toMatch(/a: its old jobs go on/);
});

test.runIf(isRoot)('root runs no file of a folder that others can change', () => {
  const dir = folder({ own: '@daily echo own', open: '@daily echo open', theirs: '@daily echo theirs' });
  chmodSync(join(dir, 'open'), 0o664);
  chownSync(join(dir, 'theirs'), 1, 1);
  expect(jobsOf(new Crontabs(dir, new Declarations()).read())).toEqual(['echo own']);
  const checked = new Crontabs(dir, new Declarations(), false, false).read();
  expect([checked.events.length, checked.obstacles.length]).toEqual([3, 2]);
});

test.runIf(isRoot)('nor does it for trigger', async () => {
  const dir = folder({ 'jobs/open': '@daily touch ran' });
  chmodSync(join(dir, 'jobs/open'), 0o666);
  const { status, output } = await clockwork(dir, ['trigger', 'jobs', 'touch ran']).ended;
  expect([status, output]).toEqual([1, expect.stringContaining('others than root can change it')]);
});

test('one clock runs a folder, and follows files that come, change and go', async () => {
  const job = (name) => `* * * * * * * echo ${name} >> ${name}.log\n`;
  const dir = folder({ 'jobs/a': job('a'), 'jobs/b': job('b'), 'jobs/c': 'oops' });
  const save = (name, text) => {
    writeFileSync(join(dir, 'draft'), text);
    renameSync(join(dir, 'draft'), join(dir, 'jobs', name));
  };
  const ran = (name) => expect.poll(() => lines(join(dir, `${name}.log`)).length).toBeGreaterThan(0);
  expect(await clockwork(dir, ['check', 'jobs']).ended).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/^jobs\/c:1: /),
  });

  const clock = clockwork(dir, ['jobs']);
  await Promise.all([ran('a'), ran('b'), clock.sees(/jobs\/c: none of its jobs/)]);
  rmSync(join(dir, 'jobs/a'));
  rmSync(join(dir, 'jobs/c'));
  save('b', job('b2'));
  save('d', job('d'));
  await Promise.all([ran('b2'), ran('d')]);
  const { events } = await report(dir, ['status', 'jobs']);
  expect(events.map(({ job }) => job)).toEqual(['echo b2 >> b2.log', 'echo d >> d.log']);
  expect((await clock.stop()).status).toBe(0);
});

test('check works on a machine that lacks the users, where the clock is refused', async () => {
  const dir = folder({ crontab: '0 8 * * * no-such-pi /bin/sh x.sh\n' });
  const lacks = expect.stringMatching(/^crontab:1: there is no user "no-such-pi"/);
  expect(await report(dir, ['check', 'crontab', '--system'])).toMatchObject({
    events: [{ job: '/bin/sh x.sh' }],
    warnings: [lacks],
  });
  for (const command of ['run', 'start']) {
    expect(await clockwork(dir, [command, 'crontab', '--system']).ended).toMatchObject({
      status: 2,
      stderr: lacks,
    });
  }
});

test('a line that starts with "-" runs unannounced, and its output is logged', async () => {
  const dir = folder({ crontab: '# name: quiet\n-@reboot echo hello\n# name: loud\n@reboot true\n' });
  const clock = clockwork(dir, ['crontab']);
  await Promise.all([clock.sees('[quiet] hello'), clock.sees('Finished loud')]);
  expect((await clock.stop()).output).not.toMatch(/(Triggering|Finished) quiet/);
  expect(await report(dir, ['history', 'crontab', 'quiet'])).toMatchObject([{ outcome: 'succeeded' }]);
});

const homeless = /^nobody:.*:\/nonexistent:/m.test(readFileSync('/etc/passwd', 'utf8'));

test.runIf(isRoot && homeless)(
  'a user with no home runs in the root folder, on a clock that is not root',
  async () => {
    const dir = folder({ crontab: '# name: where\n@daily nobody pwd\n' });
    const [event] = new Crontabs(join(dir, 'crontab'), new Declarations(), true).read().events;
    const output = [];
    const run = {
      due: { toMillis: () => 0 },
      signal: new AbortController().signal,
      log: { info: (line) => output.push(line) },
    };
    // That user may be unable to read it.
    await import('../../../src/actions/child.js');
    process.seteuid('nobody');
    try {
      await event.action('where', run);
    } finally {
      process.seteuid(0);
    }
    expect(output).toEqual(['/']);
  },
);
