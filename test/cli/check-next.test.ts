import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { clockwork, folder, report } from '../support/process.js';

const ACTION = `handler(() => require('node:fs').writeFileSync('ran', ''));`;
const FROM = ['--from', '2030-01-01T00:00:00Z'];

const project = (source: string) => folder({ 'clock.ts': `${ACTION}\n${source}` });

async function timeline(dir: string, ...args: string[]): Promise<string[]> {
  const runs = await report(dir, ['next', 'clock.ts', '--tz', 'UTC', ...args]);
  return runs.map(({ job, due }) => `${due.slice(0, 16)} ${job}`);
}

describe('check', () => {
  test('lists each event in words with its zone and next run, and runs and writes nothing', async () => {
    const dir = project(`every('10s', 'often');
      cron('0 0 9 1 1 * 2150', 'later', { tz: 'Asia/Tokyo', if: () => require('node:fs').mkdirSync('asked') });
      cron('@reboot', 'boot');`);
    const { status, stdout } = await clockwork(dir, ['check', 'clock.ts'], { env: { TZ: 'Europe/Paris' } })
      .ended;
    expect(
      stdout
        .trim()
        .split('\n')
        .map((line) => line.split(/ {2,}/)),
    ).toEqual([
      ['JOB', 'SCHEDULE', 'ZONE', 'NEXT RUN'],
      ['often', 'Every 10 seconds', 'Europe/Paris', expect.stringMatching(/\(now\)$/)],
      [
        'later',
        'At 09:00, on day 1 of the month, only in January, only in 2150, when "if" allows',
        'Asia/Tokyo',
        expect.stringMatching(/^2150-01-01 09:00:00 \(in \d+ days, if allowed\)$/),
      ],
      ['boot', 'When the clock starts', 'Europe/Paris', 'at start'],
    ]);
    expect(status).toBe(0);
    expect(readdirSync(dir)).toEqual(['clock.ts']);
  });

  test('Six fields, Uneven step: each warning names its line, and the file still passes', async () => {
    const dir = project(`cron('* */15 * * * *', 'six');\ncron('*/45 * * * *', 'uneven');`);
    const { status, stdout } = await clockwork(dir, ['check', 'clock.ts']).ended;
    expect(stdout).toMatch(/^Warning: clock\.ts:2: six: .*every second of those minutes/m);
    expect(stdout).toMatch(/^Warning: clock\.ts:3: uneven: .*:00 and :45.*every\('45 minutes'/m);
    expect(status).toBe(0);
  });

  test('warns of a period that "at" overrules', async () => {
    const dir = project(`every('1h', 'a', { at: '12:00' });`);
    expect((await report(dir, ['check', 'clock.ts', '--tz=UTC'])).warnings).toEqual([
      expect.stringMatching(/: a: .*at most once a day/),
    ]);
  });

  test('--json is alone on stdout, whatever the file prints', async () => {
    const dir = project(`console.log('hello'); cron('0 0 0 * * * 2020', 'over', { tz: 'UTC' });`);
    expect(await report(dir, ['check', 'clock.ts'])).toEqual({
      events: [
        { job: 'over', schedule: '0 0 0 * * * 2020', words: 'At 00:00, only in 2020', tz: 'UTC', next: null },
      ],
      warnings: [expect.stringContaining('it will not run')],
    });
  });

  test('a cron error points at the line and the field', async () => {
    const { status, stderr } = await clockwork(project(`cron('0 25 * * *');`), ['check', 'clock.ts']).ended;
    expect(stderr).toContain('clock.ts:2: cron "0 25 * * *": field 2, the hour "25"');
    expect(status).toBe(2);
  });
});

describe('next', () => {
  test("merges the events, ties in the file's order, up to and with --until, and runs and writes nothing", async () => {
    const dir = project(`cron('0 * * * *', 'b'); every('40m', 'a'); cron('@reboot', 'boot');`);
    expect(await timeline(dir, ...FROM, '--until', '2030-01-01 02:00')).toEqual(
      ['00:00 b', '00:00 a', '00:00 boot', '00:40 a', '01:00 b', '01:20 a', '02:00 b', '02:00 a'].map(
        (run) => `2030-01-01T${run}`,
      ),
    );
    expect(readdirSync(dir)).toEqual(['clock.ts']);
  });

  test('lists ten runs unless told, of one job if it is named', async () => {
    const dir = project(`every('1m', 'a'); every('1h', 'b', { skipFirstRun: true });`);
    expect(await timeline(dir)).toHaveLength(10);
    expect(await timeline(dir, 'b', ...FROM, '--count', '2')).toEqual([
      '2030-01-01T01:00 b',
      '2030-01-01T02:00 b',
    ]);
  });

  test('honours "if", whose no does not use up the period', async () => {
    const dir = project(`
      every('1 week', 'at', { at: '09:00', if: async (t) => t.day === 3 });
      every('1 day', 'plain', { if: (t) => t.day === 2 && t.hour >= 6 });`);
    expect(await timeline(dir, ...FROM, '--count', '4')).toEqual([
      '2030-01-02T06:00 plain',
      '2030-01-03T09:00 at',
      '2030-02-02T06:00 plain',
      '2030-02-03T09:00 at',
    ]);
  });

  test('ends when "if" never says yes, and tells of one that throws', async () => {
    const dir = project(`
      cron('@daily', 'no', { if: () => false });
      cron('@reboot', 'throws', { if: () => { throw new Error('oops'); } });`);
    const { status, stderr } = await clockwork(dir, ['next', 'clock.ts']).ended;
    expect(stderr).toContain('no: "if" kept saying no');
    expect(stderr).toContain('throws: "if" threw, so this run would fail: oops');
    expect(status).toBe(0);
  });

  test("the table shows each run on its own zone's clocks, and --from is read in the clock's zone", async () => {
    const dir = project(`configure({ tz: 'Europe/Berlin' }); every('1h', 'a', { tz: 'Asia/Tokyo' });`);
    const { stdout } = await clockwork(dir, ['next', 'clock.ts', '--from', '2150-01-01', '--count', '1'])
      .ended;
    expect(stdout).toMatch(/^DUE +ZONE +WHEN +JOB\n2150-01-01 08:00:00 +Asia\/Tokyo +in \d+ days +a\n$/);
  });

  test.each([
    [['--count', '100001'], '100,000'],
    [[...FROM, '--until', '2031-01-01'], 'over 100,000 runs'],
    [[...FROM, '--until', '2029-01-01'], 'is before the start'],
    [['--from', 'soon'], '--from "soon" is not a time'],
    [['bakup'], 'Did you mean "backup"?'],
  ])('refuses %j', async (args, message) => {
    const { status, stderr } = await clockwork(project(`every('1s', 'backup');`), [
      'next',
      'clock.ts',
      ...args,
    ]).ended;
    expect(stderr).toContain(message);
    expect(status).toBe(2);
  });
});
