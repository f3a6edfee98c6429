import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clockwork, folder, launch, NODE, ROOT } from '../support/process.js';

const heap = (megabytes) => ({ env: { NODE_OPTIONS: `--max-old-space-size=${megabytes}` } });

test.each([
  ['events', `for (let n = 0; ; n++) every('1h', 'job' + n, act);`, /at most 1,000,000 events/, 256],
  [
    'times in a list',
    `every('1d', 'a', { at: Array(2e6).fill('01:00') }, act);`,
    /at most 1,000,000 events/,
    64,
  ],
  ["a job's name", `every('1h', 'x'.repeat(201), act);`, /over 200 characters/, 64],
  ['a huge name', `every('1h', 'x'.repeat(1e7), act);`, /over 200 characters/, 64],
  ['a control character', `every('1h', 'a\\x1b[2J', act);`, /"a\\u001b\[2J" has a control character/, 64],
  ['args', `every('1h', 'a', { args: 'é'.repeat(32768) }, act);`, /args is over 64 KB/, 64],
  [
    'args that would be gigabytes',
    `every('1h', 'a', { args: Array(1e5).fill(Array(1e5).fill(0)) }, act);`,
    /over 64 KB/,
    64,
  ],
  ['a cron expression', `cron('1,'.repeat(5e6) + '1 * * * *', 'a', act);`, /over 1,000 characters/, 64],
])('%s: past the limit is refused, in a small heap', async (_, line, message, megabytes) => {
  const dir = folder({ 'clock.js': `const act = () => {};\n${line}` });
  const { status, stderr } = await clockwork(dir, ['clock.js'], heap(megabytes)).ended;
  expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
  expect(stderr).toMatch(/^clock.js:2: .{0,300}\n$/);
});

test('at each limit is taken', async () => {
  const line = `cron('1,'.repeat(495) + '11 * * * *', '😀'.repeat(200), { args: 'x'.repeat(65534) }, () => {});`;
  const { status, stderr } = await clockwork(folder({ 'clock.js': line }), [
    'next',
    'clock.js',
    '--count=100000',
    '--json',
  ]).ended;
  expect([status, stderr]).toEqual([0, '']);
});

test('a crontab over 10 MB is refused unread, even an endless one', async () => {
  const dir = folder({ crontab: '' });
  truncateSync(join(dir, 'crontab'), 2 ** 33);
  for (const file of ['crontab', '/dev/zero']) {
    const { status, stderr } = await clockwork(dir, ['check', file], heap(64)).ended;
    expect([status, stderr]).toEqual([2, expect.stringContaining('at most 10 MB')]);
  }
});

test('a --count over 100,000 is refused', async () => {
  const { status, stderr } = await clockwork(
    folder({ 'clock.js': '' }),
    ['next', 'clock.js', '--count=100001'],
    heap(64),
  ).ended;
  expect([status, stderr]).toEqual([2, expect.stringContaining('100,000')]);
});

test('Leak: 80,000 ticks of zoned events add less than a megabyte to a small heap', async () => {
  const { status, stdout } = await launch(
    NODE,
    ['--expose-gc', join(ROOT, 'test/define/ticks.mjs')],
    heap(24),
  ).ended;
  const sizes = stdout.trim().split('\n').map(Number);
  expect([status, sizes.length]).toEqual([0, 10]);
  expect(sizes[9] - sizes[1]).toBeLessThan(2 ** 20);
}, 300_000);
