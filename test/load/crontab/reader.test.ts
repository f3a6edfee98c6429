import { existsSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Declarations } from '../../../src/define/declarations.js';
import { Crontabs } from '../../../src/load/crontab/files.js';
import { parseCrontab } from '../../../src/load/crontab/reader.js';
import { parseLine, splitInput } from '../../../src/load/crontab/syntax.js';
import { needs } from '../../support/machine.js';

const parse = (text, system = false) =>
  parseCrontab(Buffer.from(text), 'crontab', new Declarations(), system);
const jobsOf = (text) => parse(text).events.map(({ job, schedule, tz }) => [schedule.text, job, tz]);

const CLEAN = `# Nightly work
*/5 * * * * /srv/app/update-stats.sh production >> /srv/app/update-stats.log 2>&1

CRON_TZ=Europe/Berlin
# name: backup
0 1 * * * /srv/app/db-backup.sh
@weekly echo café
`;

describe('a crontab as people save it', () => {
  test('clean', () => {
    expect(jobsOf(CLEAN)).toEqual([
      ['*/5 * * * *', '/srv/app/update-stats.sh production >> /srv/app/update-stats.log 2>&1', undefined],
      ['0 1 * * *', 'backup', 'Europe/Berlin'],
      ['@weekly', 'echo café', 'Europe/Berlin'],
    ]);
  });

  test.each([
    ['Saved on Windows: CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['Saved on Windows: a BOM', `\uFEFF${CLEAN}`],
    ['Saved on Windows: no last newline', CLEAN.trimEnd()],
    ['UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
    ['UTF-16, big-endian', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le').swap16()],
    ['tabs and stray spaces', CLEAN.replaceAll('* ', '*\t ').replaceAll('\n', ' \n\t').replace('=', ' = ')],
    ['other letter case', CLEAN.replace('name:', 'Name :').replace('@weekly', '@WEEKLY')],
    ['Latin-1 in a comment', Buffer.concat([Buffer.from('# Größe\n', 'latin1'), Buffer.from(CLEAN)])],
  ])('%s', (_, saved) => {
    expect(jobsOf(saved)).toEqual(jobsOf(CLEAN));
  });

  test('UTF-16 with no mark is refused once, with the cause', () => {
    expect(() => jobsOf(Buffer.from(CLEAN, 'utf16le'))).toThrow(
      /^crontab:1: it has NUL bytes, as UTF-16.*UTF-8\.$/,
    );
  });
});

test.each([
  ['Equals sign: in a command', '* * * * * report --out=a', { kind: 'job', command: 'report --out=a' }],
  ['Equals sign: in a variable', 'NAME = "a b"', { kind: 'variable', name: 'NAME', value: 'a b' }],
  ['blanks kept by quotes', "A=' x '", { value: ' x ' }],
  ['no comment after a value', 'A=$HOME # not a comment', { value: '$HOME # not a comment' }],
  ['an empty value', 'MAILTO=', { value: '' }],
  ['seven fields', '*/5 * * * * * * echo  hi', { expression: '*/5 * * * * * *', command: 'echo  hi' }],
  ['seven with a year', '0 0 9 * * MON 2031 x', { expression: '0 0 9 * * MON 2031', command: 'x' }],
  ['a command that starts like a day', '0 1 * * * monit reload', { expression: '0 1 * * *' }],
  ['a command that starts like a number', '0 1 * * * 7z a x', { command: '7z a x' }],
])('%s', (_, line, expected) => {
  expect(parseLine(line)).toMatchObject(expected);
});

test.each([
  ['date +\\%F', 'date +%F', undefined],
  ['mail joe%Joe,%%50\\% off%', 'mail joe', 'Joe,\n\n50% off\n'],
  ['cat%x', 'cat', 'x\n'],
  ['echo \\n \\\\%in', 'echo \\n \\\\', 'in\n'],
])('percent signs in %s', (text, command, input) => {
  expect(splitInput(text)).toEqual({ command, input });
});

test('a bad file gets all its errors, with line numbers', () => {
  const lines = [
    '60 * * * * a',
    '0 1 * * * fine',
    '0 */5 * * * * b',
    '* * * * *',
    'CRON_TZ=Mars/Base',
    'export A=1',
    'oops',
    '@dayly c',
  ];
  const bytes = Buffer.from(`${lines.join('\n')}\n0 1 * * * echo é`, 'latin1');
  const errors = (() => {
    try {
      return parse(bytes);
    } catch (error) {
      return error.message.split('\n');
    }
  })();
  expect(errors).toEqual(
    [
      /^crontab:1: .*the minute "60"/,
      /^crontab:3: .*six time fields.*"0 \*\/5 \* \* \* \* \*".*"0 0 \*\/5 \* \* \* \*"/,
      /^crontab:4: .*too short/,
      /^crontab:5: tz "Mars\/Base"/,
      /^crontab:6: .*no "export"/,
      /^crontab:7: "oops" is neither/,
      /^crontab:8: .*Did you mean "@daily"/,
      /^crontab:9: .*Save the file as UTF-8/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test.each([
  ['User column', '*/15 * * * * root echo hi', /^crontab:1: "root" is a user.*--system/],
  ['MAILTO', 'MAILTO=ops', /MAILTO has no effect/],
  ['a bare percent sign', '0 1 * * * tar cf x-$(date +%F).tar', /bare %.*\\%/],
])('%s gets a warning', (_, text, warning) => {
  expect(parse(text).warnings).toEqual([expect.stringMatching(warning)]);
});

test('a long command, or one with a password, still makes a good name', () => {
  const long = `0 1 * * * echo ${'x'.repeat(300)}`;
  const names = jobsOf(`${long}a\n${long}b\n0 1 * * * psql\tpostgres://me:hunter2@db`).map(([, job]) => job);
  expect(names.map((name) => name.length)).toEqual([200, 200, 25]);
  expect(new Set(names).size).toBe(3);
  expect(names[2]).toBe('psql postgres://me:***@db');
});

test('an unknown user is an error', () => {
  expect(() => parse('0 1 * * * /srv/backup.sh now', true)).toThrow(
    /crontab:1: there is no user "\/srv\/backup.sh"/,
  );
});

test.runIf(needs('cron', 'cron') && process.getuid() === 0)(
  "Debian's own crontabs load, with their user column",
  () => {
    const others = readdirSync('/etc/cron.d').map((name) => `/etc/cron.d/${name}`);
    for (const path of others.filter(existsSync))
      expect(new Crontabs(path, new Declarations()).read().warnings).toEqual([]);
    const { events } = new Crontabs('/etc/crontab', new Declarations()).read();
    expect(events.map(({ job }) => job)).toContain('cd / && run-parts --report /etc/cron.hourly');
  },
);
