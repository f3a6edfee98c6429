import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import rails from 'rails-timezone';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Declarations } from '../../src/define/declarations.js';
import { recordOf } from '../../src/define/stored-schedule.js';
import { zoneNamed } from '../../src/time/zone.js';
import { clockwork, folder, ROOT, report } from '../support/process.js';

function declared(define) {
  const declarations = new Declarations({ overrides: { tz: 'UTC' } });
  declarations.handle(() => {});
  define(declarations);
  return declarations;
}

describe('a capital M', () => {
  test.each([
    [
      (clock) => clock.every('1M'),
      'period "1M" is 1 minute. If that is meant, write "1m"; for months, write "1 month".',
    ],
    [(clock) => clock.every('1h', { catchUpWithin: '2M' }), 'catchUpWithin "2M" is 2 minutes'],
    [(clock) => clock.cron('@every 3M'), '@every "3M" is 3 minutes'],
    [(clock) => clock.job('a', { timeout: '1 M' }, () => {}), 'timeout "1 M"'],
    [(clock) => clock.configure({ keep: { for: '6M' } }), 'for months, write "180 days"'],
  ])('gets a warning: %#', (define, warning) => {
    expect(declared(define).warnings).toEqual([expect.stringContaining(warning)]);
  });

  test.each(['1m', '1H30M', 'PT1M', '1 MIN'])('%s gets none', (period) => {
    expect(declared((clock) => clock.every(period)).warnings).toEqual([]);
  });

  test('gets a warning in a stored schedule', () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    recordOf({ id: 'bill', job: 'a', every: '1M' });
    expect(warn.mock.calls).toEqual([[expect.stringContaining('schedule "bill": period "1M" is 1 minute')]]);
  });

  test('is told once, with its line, by check and by a starting clock', async () => {
    const dir = folder({ 'clock.js': "handler(() => {});\nevery('1M', 'bill');\n" });
    const warning = /clock\.js:2: period "1M"/g;
    expect((await report(dir, ['check', 'clock.js'])).warnings).toEqual([expect.stringMatching(warning)]);
    const clock = clockwork(dir, ['clock.js']);
    await clock.sees('Finished bill');
    expect((await clock.stop()).stderr.match(warning)).toHaveLength(1);
    const { stderr } = await clockwork(dir, ['history', 'clock.js', '--since', '6M']).ended;
    expect(stderr).toContain('--since "6M" is 6 minutes');
  });
});

test.each([
  [{ thread: true }, 'write "isolate: true"'],
  [{ retry: 2 }, 'Did you mean "retries"?'],
  [{ max_attempts: 2 }, '"retries", which does not count the first'],
  [{ timeZone: 'UTC' }, 'Did you mean "tz"?'],
  [{ skip_first_run: true }, 'Did you mean "skipFirstRun"?'],
  [{ noOverlap: true }, 'Did you mean "overlap"?'],
  [{ data: {} }, 'Did you mean "args"?'],
])('the option %j points to ours', (options, advice) => {
  expect(() => declared((clock) => clock.every('1h', options))).toThrow(advice);
});

describe('zones', () => {
  test.each([
    ['Eastern Time (US & Canada)', 'America/New_York'],
    [' pacific time (us and canada)', 'America/Los_Angeles'],
    ['(GMT+09:00) Tokyo', 'Asia/Tokyo'],
    ['Beijing', 'Asia/Shanghai'],
    ['America/New York', 'America/New_York'],
    // These are part of stored ids, and stay as they were written.
    ['Singapore', 'Singapore'],
    [' asia/tokyo', ' asia/tokyo'],
    ['gmt+2', 'gmt+2'],
  ])('%j is %j', (tz, name) => {
    expect(declared((clock) => clock.every('1h', { tz })).events[0].tz).toBe(name);
  });

  test("each of Rails' names has the offset of the zone that it stands for", () => {
    const offsetOf = (name) => zoneNamed(name).dateTime(Date.UTC(2027, 6)).offset;
    expect(rails.list().length).toBeGreaterThan(150);
    for (const name of rails.list()) expect(offsetOf(name), name).toBe(offsetOf(rails.from(name)));
  });

  test.each([
    ['Asia/Beijing', 'Asia/Shanghai'],
    ['Asia/Mumbai', 'Asia/Kolkata'],
    ['Asia/New_Delhi', 'Asia/Kolkata'],
    ['Europe/New_York', 'America/New_York'],
    ['America/Sao Paolo', 'America/Sao_Paulo'],
    ['Europe/Lodnon', 'Europe/London'],
    ['Eurpoe/Paris', 'Europe/Paris'],
    ['America/Boston', undefined],
    ['America/Miami', undefined],
    ['Europe/Milan', undefined],
  ])('for %s the advice is %s', (given, near) => {
    expect(() => zoneNamed(given)).toThrow(near ? `Did you mean "${near}"?` : 'Write it like');
  });

  test("a zone in a cron expression is the event's own", () => {
    const { events } = declared((clock) => clock.cron('CRON_TZ=Asia/Tokyo 0 9 * * *'));
    expect([events[0].tz, events[0].next.toFormat('HH:mm z')]).toEqual(['Asia/Tokyo', '09:00 Asia/Tokyo']);
    expect(() => declared((clock) => clock.cron('TZ=Asia/Tokyo 0 9 * * *', { tz: 'UTC' }))).toThrow(
      'one zone',
    );
  });

  test.each([
    ['Europe/Berln', /TZ="Europe\/Berln" .* read in UTC\. Did you mean "Europe\/Berlin"\?/],
    ['europe/berlin', /Did you mean "Europe\/Berlin"\?/],
    ['CEST', /read in UTC\. Write it like/],
    ['UTC+2', /is 2 hours behind UTC/],
    ...['', 'UTC', 'Etc/UTC', 'UTC0', ':Europe/Berlin', 'Africa/Abidjan', 'JST-9'].map((tz) => [
      tz,
      undefined,
    ]),
  ])('TZ=%s in the environment: %s', (tz, warning) => {
    vi.stubEnv('TZ', tz);
    onTestFinished(() => vi.unstubAllEnvs());
    expect(new Declarations().warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
    expect(new Declarations({ overrides: { tz: 'UTC' } }).warnings).toEqual([]);
  });
});

test('each job gets its own pick for H', () => {
  const { events } = declared((clock) => ['a', 'b', 'a'].map((job) => clock.cron('H H * * *', job)));
  const [a, b, again] = events.map(({ schedule }) => schedule.text);
  expect([a === b, a === again]).toEqual([false, true]);
});

test("the guide's port of Ruby's `t.wday == 0` runs on Sundays", async () => {
  const [, example] = /```ts\n(.*?)```/s.exec(
    readFileSync(join(ROOT, 'docs/guides/starting/from-ruby.md'), 'utf8'),
  );
  const flags = ['--from', '2027-01-05', '--count', '2'];
  const runs = await report(folder({ 'clock.ts': example }), ['next', 'clock.ts', 'sunday.job', ...flags]);
  expect(runs.map(({ due }) => due)).toEqual(['2027-01-10T07:00:00.000Z', '2027-01-17T07:00:00.000Z']);
});
