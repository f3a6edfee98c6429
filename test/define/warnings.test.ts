import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import rails from 'rails-timezone';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Declarations } from '../../src/define/declarations.js';
import { zoneNamed } from '../../src/time/zone.js';
import { folder, ROOT, report } from '../support/process.js';

function declared(define) {
  const declarations = new Declarations({ overrides: { tz: 'UTC' } });
  declarations.handle(() => {});
  define(declarations);
  return declarations;
}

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
    ['Europe/Berln', /TZ="Europe\/Berln" .* read in UTC\..* Did you mean "Europe\/Berlin"\?/],
    ['europe/berlin', /Did you mean "Europe\/Berlin"\?/],
    ['CEST', /read in UTC\..* Write it like/],
  ])('TZ=%s in the environment is refused, unless tz is set', (tz, refusal) => {
    vi.stubEnv('TZ', tz);
    onTestFinished(() => vi.unstubAllEnvs());
    expect(() => new Declarations().check()).toThrow(refusal);
    expect(() => new Declarations({ overrides: { tz: 'UTC' } }).check()).not.toThrow();
  });

  test.each([
    ['UTC+2', /is 2 hours behind UTC/],
    ...[
      '',
      'UTC',
      'Etc/UTC',
      'UTC0',
      ':UTC',
      ':/etc/localtime',
      ':Europe/Berlin',
      'Africa/Abidjan',
      'JST-9',
    ].map((tz) => [tz, undefined]),
  ])('TZ=%s in the environment: %s', (tz, warning) => {
    vi.stubEnv('TZ', tz);
    onTestFinished(() => vi.unstubAllEnvs());
    expect(() => new Declarations().check()).not.toThrow();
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
