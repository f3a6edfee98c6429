import { realpathSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Declarations } from '../../../src/define/declarations.js';
import { parseCrontab } from '../../../src/load/crontab/reader.js';
import { fakeClock } from '../../support/fake-clock.js';

function parse(text, system = false, declarations = new Declarations({ overrides: { tz: 'UTC' } })) {
  return parseCrontab(Buffer.from(text), 'crontab', declarations, system);
}

const JOB = '0 9 * * * echo hi';

// Each row has a mistake, its warning, and the file once the advice is taken.
test.each([
  [`TZ=Asia/Tokyo ${JOB}`, /:1: .*the variable TZ.*Set CRON_TZ on a line/, `CRON_TZ=Asia/Tokyo\n${JOB}`],
  [`A=1 B=2 @daily echo hi\n${JOB}`, /:1: .*the variable A.*never runs/, `A=1\nB=2\n@daily echo hi`],
  [
    `TZ=Asia/Tokyo\n${JOB}\n${JOB}`,
    /:1: .*in UTC.*add CRON_TZ=Asia\/Tokyo/,
    `TZ=Asia/Tokyo\nCRON_TZ=Asia/Tokyo\n${JOB}`,
  ],
  [`${JOB}\nCRON_TZ=Asia/Tokyo`, /:2: CRON_TZ has no effect.*Move it above/, `CRON_TZ=Asia/Tokyo\n${JOB}`],
  [
    '0 1 * * * pg_dump app | gzip > a.gz',
    /:1: .*succeeds if gzip does/,
    'SHELL=/bin/bash\n0 1 * * * set -o pipefail; pg_dump app | gzip > a.gz',
  ],
  [`${JOB}\nPATH=/opt/bin`, /:2: PATH has no effect/, `PATH=/opt/bin\n${JOB}`],
  [`cron_tz=Asia/Tokyo\n${JOB}`, /:1: .*Write CRON_TZ/, `CRON_TZ=Asia/Tokyo\n${JOB}`],
  [`PATH=$PATH:/opt/bin\n${JOB}`, /:1: .*expands nothing/, `PATH=/bin:/opt/bin\n${JOB}`],
  [`APP=/srv\nLOG=\${APP}/log\n${JOB}`, /:2: .*expands nothing/, `APP=/srv\nLOG=/srv/log\n${JOB}`],
  [`LEVEL=3 # loud\n${JOB}`, /:1: the comment is part of the value/, `# loud\nLEVEL=3\n${JOB}`],
  [`RANDOM_DELAY=30m\n${JOB}`, /:1: .*nothing is delayed.*RANDOM_DELAY=30\./, `RANDOM_DELAY=30\n${JOB}`],
  ['0 8 * * * no-such-pi /bin/sh x.sh', /:1: "no-such-pi" .*pass --system/, '0 8 * * * /bin/sh x.sh'],
  ['0 8 * * * no-such-pi cd /srv && ./x', /:1: "no-such-pi" .*pass --system/, '0 8 * * * cd /srv && ./x'],
  ['0 9 * * Mon - Fri echo hi', /:1: .*Write "0 9 \* \* Mon-Fri"/, '0 9 * * Mon-Fri echo hi'],
  ['0 9 * * 1 -5 echo hi', /:1: .*Write "0 9 \* \* 1-5"/, '0 9 * * 1-5 echo hi'],
  ['0 9 * * Mon to Fri echo hi', /:1: .*Write "0 9 \* \* Mon-Fri"/, '0 9 * * Mon-Fri echo hi'],
  ['0 9 * * Mon ,Wed echo hi', /:1: .*Write "0 9 \* \* Mon,Wed"/, '0 9 * * Mon,Wed echo hi'],
  ['0 9 * * * echo one \\\nA=two\n@daily true', /:1: .*does not continue/, '0 9 * * * echo one \\\\'],
  ['0 9 * * * -n echo hi', /:1: -n is an option.*Take it out/, JOB],
  ['0 9 * * * # echo hi', /:1: the command is a comment/, `# ${JOB}`],
  [
    `# Name: Jane Doe\n# Since: 2020\n\n${JOB}`,
    /:1: .*names the job on line 4 "Jane Doe"/,
    `# By Jane Doe\n\n${JOB}`,
  ],
  [`${JOB}\n# name: greet`, /:2: the name "greet" goes to no job/, `# name: greet\n${JOB}`],
  [`# name: old\n# name: new\n${JOB}`, /:1: the name "old" goes to no job/, `# name: new\n${JOB}`],
])('%j gets a warning', (text, warning, mended) => {
  expect(parse(text).warnings).toEqual([expect.stringMatching(warning)]);
  expect(parse(mended).warnings).toEqual([]);
});

test.runIf(realpathSync('/bin/sh').endsWith('dash'))("bash's syntax gets a warning under dash", () => {
  const job = '0 9 * * * ./report &> log';
  expect(parse(job).warnings).toEqual([expect.stringContaining('SHELL=/bin/bash')]);
  expect(parse(`SHELL=/bin/bash\n${job}`).warnings).toEqual([]);
});

test.each([
  `WHEN="x 0 9 * * * y"\n${JOB}`,
  `TZ=UTC\n${JOB}`,
  `PASSWORD=pa$$WORD#1\n${JOB}`,
  `CRON_TZ=Asia/Tokyo\n${JOB}\nCRON_TZ=`,
  'PATH=/bin',
  '0 9 * * * no-such-bundle exec rake stats',
  '0 9 * * * php /var/www/cron.php',
  '0 9 * * * nice /bin/sh x.sh',
  '0 9 * * 1 to-do list',
  '0 9 * * * find /tmp -exec rm {} \\;',
])('%j gets none', (text) => expect(parse(text).warnings).toEqual([]));

test.each([
  [`CRON_TZ=Asia/Tokyo ${JOB}`, /:1: .*Set CRON_TZ on a line of its own/],
  ['0 9 * * * echo one \\\n  two', /:2: .*does not continue the line above/],
  ['0 12 ? * 2-6 * echo hi', /six time fields\. For AWS's form, write "0 12 \* \* MON-FRI"\.$/],
  ['0 9 * * Mon Wed echo hi', /six time fields\. For both days, write "0 9 \* \* Mon,Wed"\.$/],
  ['30 9 * * * 2031 echo hi', /six time fields\. For the year last, write "0 30 9 \* \* \* 2031"\.$/],
  ['99 9 * * * * echo hi', /six time fields\. Write five, or seven/],
])('%j is refused, with advice that is a schedule', (text, message) =>
  expect(() => parse(text)).toThrow(message),
);

test.each([
  ['-0 9 * * * echo hi', '0 9 * * *'],
  ['-@daily echo hi', '@daily'],
  ['@every 5m echo hi', 'every 5 minutes'],
  ['H H(1-1) * * * echo hi', expect.stringMatching(/^\d+ 1 \* \* \*$/)],
  ['~ 2~2 * * * echo hi', expect.stringMatching(/^\d+ 2 \* \* \*$/)],
  ['H = 1\n-1=2\n0 9 * * FRI#L echo hi', '0 9 * * FRI#L'],
])('%j is read', (text, schedule) => {
  expect(parse(text).events.map((event) => [event.schedule.text, event.job])).toEqual([
    [schedule, 'echo hi'],
  ]);
});

test('a user that this machine lacks is an obstacle to running, not an error', () => {
  const { events, obstacles } = parse('0 8 * * * no-such-pi /bin/sh x.sh', true);
  expect(events.map(({ job }) => job)).toEqual(['/bin/sh x.sh']);
  expect(obstacles).toEqual([expect.stringMatching(/^crontab:1: there is no user "no-such-pi"/)]);
});

test('RANDOM_DELAY delays the jobs below it by up to that many minutes', async () => {
  const jobs = Array.from({ length: 20 }, (_, index) => `0 9 * * * true ${index}`);
  const text = ['0 9 * * * true above', 'RANDOM_DELAY=30', ...jobs, 'RANDOM_DELAY=0', '0 9 * * * true below'];
  const began = new Map();
  const clock = await fakeClock('2027-01-05T08:59:59Z', (declarations, { time }) => {
    declarations.configure({ catchUp: 'skip' });
    declarations.replaceEvents(parse(text.join('\n'), false, declarations).events);
    // The veto keeps real commands from starting.
    declarations.hooks.add(
      'beforeRun',
      ({ job }) => !began.set(job, (time.wall - Date.parse('2027-01-05T09:00Z')) / 60_000),
    );
  });
  await clock.time.pass('31m');
  const minutes = [...began.values()];
  expect([began.size, began.get('true above'), began.get('true below')]).toEqual([22, 0, 0]);
  expect(new Set(minutes).size).toBe(21);
  expect(Math.max(...minutes)).toBeGreaterThan(15);
  expect(Math.max(...minutes)).toBeLessThanOrEqual(30);
});

test('a misspelled option gets one warning, and the options above it get none', () => {
  const { warnings } = parse(`# name: a\n# timeout: 2h\n# retry: 2\n${JOB}`);
  expect(warnings).toEqual([expect.stringMatching(/:3: this comment has no effect/)]);
});

test('the advice on a pipeline does not ask for the shell that the file has', () => {
  const { warnings } = parse('SHELL=/bin/bash\n0 1 * * * pg_dump app | gzip > a.gz');
  expect(warnings).toEqual([expect.stringContaining('Put "set -o pipefail;" before')]);
});
