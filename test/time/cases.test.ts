import { readFileSync } from 'node:fs';
import { DateTime } from 'luxon';
import { describe, expect, test } from 'vitest';
import { upcoming } from '../../src/api/upcoming.js';
import { adviceOn } from '../../src/time/advice.js';
import { parseWhen } from '../../src/time/when.js';

function casesIn(name: string) {
  const text = readFileSync(new URL(`../cases/${name}`, import.meta.url), 'utf8');
  return text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

function dueTimes(when, from, count: number): string[] {
  return upcoming(when, { from, count }).map((due) => due.toUTC().toISO({ suppressMilliseconds: true }));
}

const justAfter = (time: string) => new Date(Date.parse(time) + 1);

function expectTimes(when, from, expected: string[]): void {
  expect(dueTimes(when, from, expected.length)).toEqual(expected.map((time) => `${time}:00Z`));
}

test.each(casesIn('every.jsonl'))('every $every at $at in $tz', ({ from, runs, ...when }) => {
  expect(dueTimes(when, from, runs.length)).toEqual(runs);
});

test.each(casesIn('cron.jsonl'))('cron $cron in $tz after $after', ({ cron, tz, after, next }) => {
  expect(dueTimes({ cron, tz }, justAfter(after), next.length)).toEqual(next);
});

describe('faults of other schedulers', () => {
  const daily = (hour: number, tz: string) => [
    { every: '1 day', at: `${hour}:00`, tz },
    { cron: `0 ${hour} * * *`, tz },
  ];

  test.each(daily(9, 'Pacific/Auckland'))('Short day: %j', (when) => {
    expectTimes(when, '2025-09-26T21:00Z', ['2025-09-26T21:00', '2025-09-27T20:00']);
  });

  test('Repeated hour', () => {
    const expected = ['15:30', '16:00', '16:30', '17:00'].map((time) => `2024-04-06T${time}`);
    expectTimes({ cron: '*/30 * * * *', tz: 'Australia/Melbourne' }, '2024-04-06T15:15Z', expected);
  });

  test.each(daily(0, 'America/Santiago'))('No midnight: %j', (when) => {
    expectTimes(when, '2025-09-06T12:00Z', ['2025-09-07T04:00', '2025-09-08T03:00']);
  });

  test('Search spins', () => {
    const from = new Date('2025-10-25T23:00Z');
    const times = upcoming({ cron: '*/30 * * * * *', tz: 'Europe/Vienna' }, { from, count: 480 });
    expect(times.map(Number)).toEqual(Array.from({ length: 480 }, (_, index) => +from + index * 30_000));
  });

  test('Six fields', () => {
    const when = { cron: '* */15 * * * *', tz: 'UTC' };
    expect(dueTimes(when, '2026-06-01T00:00:59Z', 3).map((time) => time.slice(14, 19))).toEqual([
      '00:59',
      '15:00',
      '15:01',
    ]);
    expect(adviceOn(parseWhen(when)[0], 0)).toEqual([
      expect.stringContaining('every second of those minutes'),
    ]);
  });

  test('Uneven step', () => {
    const when = { cron: '*/45 * * * *', tz: 'UTC' };
    expectTimes(when, '2026-06-01', ['2026-06-01T00:00', '2026-06-01T00:45', '2026-06-01T01:00']);
    expect(adviceOn(parseWhen(when)[0], 0)).toEqual([
      expect.stringMatching(/:00 and :45.*every\('45 minutes'/),
    ]);
  });
});

describe('changes of the clocks', () => {
  test.each([
    [
      'a gap that ends on the next date does not start that date early',
      { every: '2 days', at: '23:30', tz: 'America/Nuuk' },
      '2025-03-28',
      ['2025-03-29T01:30', '2025-03-31T00:30'],
    ],
    [
      'a skipped date gets its run when the gap ends',
      { every: '1 day', at: '10:00', tz: 'Pacific/Apia' },
      '2011-12-29',
      ['2011-12-29T20:00', '2011-12-30T10:00', '2011-12-30T20:00'],
    ],
    [
      'a daily 2:** keeps the date on which that hour is skipped, and its minute after it',
      { every: '1 day', at: '2:**', tz: 'Europe/Berlin' },
      '2026-03-28T02:20',
      ['2026-03-28T01:20', '2026-03-29T01:00', '2026-03-30T00:20'],
    ],
    [
      'a day is a calendar day',
      { every: '1 day', tz: 'Europe/Berlin' },
      '2026-03-28T09:00',
      ['2026-03-28T08:00', '2026-03-29T07:00'],
    ],
    [
      '24 hours are real time',
      { every: '24h', tz: 'Europe/Berlin' },
      '2026-03-28T09:00',
      ['2026-03-28T08:00', '2026-03-29T08:00'],
    ],
    [
      'with at, 24 hours are a day',
      { every: '24h', at: '09:00', tz: 'Europe/Berlin' },
      '2026-03-28',
      ['2026-03-28T08:00', '2026-03-29T07:00'],
    ],
    [
      'a day and an hour is a calendar day, then real time',
      { every: '1d1h', tz: 'Europe/Berlin' },
      '2026-03-28T09:00',
      ['2026-03-28T08:00', '2026-03-29T08:00', '2026-03-30T09:00'],
    ],
  ])('%s', (_, when, from, expected) => expectTimes(when, from, expected));

  test('an edit of the zone leaves one run on each date', () => {
    const [schedule] = parseWhen({ every: '1 day', at: '09:00', tz: 'Europe/Berlin' });
    const ranInLondon = Date.parse('2026-06-01T08:00Z');
    expect(new Date(schedule.next(ranInLondon, ranInLondon))).toEqual(new Date('2026-06-02T07:00Z'));
  });
});

describe('upcoming', () => {
  test("gives DateTimes in the schedule's zone, which follow its later changes", () => {
    const [due] = upcoming({ cron: '0 9 * * *', tz: 'Europe/Berlin' }, { from: '2026-01-01', count: 1 });
    expect([due.zoneName, due.toISO(), due.plus({ months: 6 }).toISO()]).toEqual([
      'Europe/Berlin',
      '2026-01-01T09:00:00.000+01:00',
      '2026-07-01T09:00:00.000+02:00',
    ]);
  });

  test('inside a matching minute, at is due at once and cron is not', () => {
    const from = DateTime.fromISO('2026-06-01T09:00:40Z');
    expectTimes({ every: '1 day', at: '09:00', tz: 'UTC' }, from, ['2026-06-01T09:00']);
    expectTimes({ cron: '0 9 * * *', tz: 'UTC' }, from, ['2026-06-02T09:00']);
  });

  test.each([
    [{ cron: '0 0 0 1 1 * 2030,2032' }, '2026-01-01', 2],
    [{ cron: '0 0 0 1 1 * 2020' }, '2026-01-01', 0],
    [{ cron: '@reboot' }, '2026-01-01', 1],
    [{ cron: '@daily' }, '9999-12-30', 2],
    [{ every: '1 day', at: '00:00' }, '9999-12-30', 2],
    [{ every: '1 day' }, '9999-12-30', 2],
  ])('%j from %s runs out after %i', (when, from, count) => {
    expect(dueTimes({ ...when, tz: 'UTC' }, from, 5)).toHaveLength(count);
  });

  test('finds a date that is 40 years away', () => {
    expectTimes({ cron: '0 0 * 2 0#5', tz: 'UTC' }, '2088-03-01', ['2128-02-29T00:00']);
  });

  test.each([
    [{ cron: '@daily' }, { count: 100_001 }, 'from 0 to 100,000'],
    [{ cron: '@daily' }, { count: 1, from: 'tomorrow' }, 'from "tomorrow" is not a time'],
    [{ cron: '@daily', timezone: 'UTC' }, { count: 1 }, 'Did you mean "tz"?'],
    [{ cron: '@daily', at: '09:00' }, { count: 1 }, '"at" goes with "every"'],
    [{ cron: '@daily', every: '1h' }, { count: 1 }, 'not both'],
    [{ every: '1h', at: [] }, { count: 1 }, 'names no time'],
  ])('refuses %j with %j', (when, options, message) => {
    expect(() => upcoming(when, options)).toThrow(message);
  });
});
