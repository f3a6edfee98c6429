import { Duration } from 'luxon';
import { describe, expect, test } from 'vitest';
import { atInWords, parseAt } from '../../src/time/at.js';
import { parsePeriod, periodInWords } from '../../src/time/period.js';
import { parseWhen } from '../../src/time/when.js';
import { zoneNamed } from '../../src/time/zone.js';
import { FailedToParse } from '../../src/util/errors.js';

function expectRefusal(parse: () => unknown, message: string): void {
  expect(parse).toThrow(FailedToParse);
  expect(parse).toThrow(message);
}

describe('periods', () => {
  test.each([
    ['10s', '10 seconds'],
    ['3m', '3 minutes'],
    ['1h30m', '1 hour 30 minutes'],
    [' 1 Hour, and 30 MINS ', '1 hour 30 minutes'],
    ['1.5h', '1 hour 30 minutes'],
    ['2000ms', '2 seconds'],
    ['24h', '24 hours'],
    ['1 day', '1 day'],
    ['1.5 days', '1 day 12 hours'],
    ['14d', '2 weeks'],
    [{ minutes: 3 }, '3 minutes'],
    [Duration.fromObject({ months: 0, weeks: 1, hours: 2 }), '1 week 2 hours'],
  ])('%j is %s', (given, words) => expect(periodInWords(parsePeriod(given))).toBe(words));

  test.each([
    [60, 'seconds or milliseconds. Write it like "60s"'],
    ['60', 'has no unit'],
    [-5, 'Write it like "10s"'],
    ['0s', 'at least one'],
    ['1500ms', 'whole number of seconds'],
    ['1 month', 'not a fixed length'],
    ['40000 days', 'over 100 years'],
    ...[
      '',
      '-5s',
      '1h30',
      '3 jiffies',
      null,
      {},
      { minutes: '3' },
      { minutes: -1 },
      Duration.invalid('no'),
    ].map((given) => [given, 'is not a length of time']),
  ])('%j is refused: %s', (given, message) => expectRefusal(() => parsePeriod(given), message));
});

describe('at', () => {
  test.each([
    ['01:30', '01:30'],
    ['1:30', '01:30'],
    ['**:30', '**:30'],
    ['*:30', '**:30'],
    ['9:**', '09:**'],
    ['Monday 16:20', 'Monday 16:20'],
    [' SAT  12:00 ', 'Saturday 12:00'],
    ['thurs **:05', 'Thursday **:05'],
    ['4:30pm', '16:30'],
    ['4 PM', '16:00'],
    ['12:05am', '00:05'],
    ['12:05pm', '12:05'],
  ])('%j is %s', (given, words) => expect(atInWords(parseAt(given))).toBe(words));

  test.each([
    '',
    '24:00',
    '1:60',
    '1:5',
    '01:30:60',
    '**:**',
    '0:30am',
    '13:00pm',
    '*:30pm',
    'Monday',
    'mo 1:30',
    'someday 1:30',
    130,
  ])('%j is refused', (given) =>
    expectRefusal(() => parseAt(given), 'is not a time of day. Write it like "01:30"'),
  );
});

describe('zones', () => {
  test.each([
    ['UTC', 0],
    ['gmt', 0],
    ['EST', -300],
    ['UTC+2', 120],
    ['UTC-03:30', -210],
    ['Europe/Berlin', 120],
    ['asia/kolkata', 330],
  ])('%s is %i minutes ahead in July', (name, minutes) => {
    expect(zoneNamed(name).dateTime(Date.UTC(2026, 6)).offset).toBe(minutes);
  });

  test.each([
    ['Europe/Berln', 'Did you mean "Europe/Berlin"?'],
    ['New York', 'Did you mean "America/New_York"?'],
    ...['BST', 'PST', 'UTC+15', 'local', '', null, 2].map((name) => [name, 'is not a time zone']),
  ])('%j is refused: %s', (name, message) => expectRefusal(() => zoneNamed(name), message));
});

test.each([
  ['', 'has 0 fields'],
  ['* * * *', 'has 4 fields'],
  ['* * * * * * * *', 'has 8 fields'],
  ['60 * * * *', 'field 1, the minute "60", cannot hold "60". It takes 0 to 59'],
  ['0 0 24 * * *', 'field 3, the hour "24"'],
  ['0 0 0 * *', 'field 3, the day of month "0"'],
  ['0 0 32W * *', 'field 3, the day of month "32W"'],
  ['0 0 * FOO *', 'field 4, the month "FOO"'],
  ['0 0 * * 8', 'field 5, the day of week "8"'],
  ['0 0 0 * * * 1969', 'field 7, the year "1969"'],
  ['0 0 * * 2#6', '1 to 5 after the #'],
  ['? 0 * * *', 'for the two day fields'],
  ['1,,2 * * * *', 'cannot be read'],
  ['0 22-2 * * *', 'reversed range. Write it as "22-23,0-2"'],
  ['*/0 * * * *', 'step of 0'],
  ['*/90 * * * *', "Use every('90 minutes', ...)"],
  ['0 0 30 2 *', 'never comes. Check the day of month "30" against the month "2"'],
  ['0 0 0 29 2 * 2027', 'against the year "2027"'],
  ['@dayly', 'Did you mean "@daily"?'],
  [`${'1,'.repeat(500)}1 * * * *`, 'over 1,000 characters'],
  [5, 'is not an expression'],
])('cron %j is refused: %s', (cron, message) => expectRefusal(() => parseWhen({ cron }), message));

describe('keys', () => {
  const keyOf = (when) => parseWhen(typeof when === 'string' ? { cron: when } : when)[0].key;

  // Stores know events by these. A change here makes every running clock forget its state.
  test.each([
    [{ every: '90m' }, 'every 5400000'],
    [{ every: '1 week' }, 'every 604800000'],
    [{ every: '1 day', at: 'mon 4:20pm' }, 'every 86400000 at Monday 16:20'],
    ['*/15 9-11 * * MON', 'cron 0 0,15,30,45 9,10,11 * *&1 *'],
    ['5 30 2 LW,1 JAN 5L,2#3 2030', 'cron 5 30 2 fixed 1 1,lastWorkday|lastWeekday5,nthWeekday23 2030'],
    ['@reboot', '@reboot'],
  ])('%j has the key %j', (when, key) => expect(keyOf(when)).toBe(key));

  const SPELLINGS = [
    [{ every: '1h' }, { every: '60 minutes' }, { every: { seconds: 3600 } }],
    [{ every: '1 week' }, { every: '7d' }],
    [{ every: '1 day' }, { every: '24h' }],
    [
      { every: '1 day', at: '16:00' },
      { every: '24h', at: '4PM' },
    ],
    [{ every: '1 day', at: 'sun 16:00' }],
    [{ every: '2 days', at: '16:00' }],
    [
      '@daily',
      '@MIDNIGHT',
      ' 0\t0  * * * ',
      '0 0 0 ? * * *',
      '0 0 1-31 * 1',
      '0 0 1 * 0-6',
      '00 0 * 1-12 0-7',
    ],
    ['@weekly', '0 0 * * 7', '0 0 ? * sunday', '0 0 */1 * SUN'],
    ['*/20 * * * *', '40,20,0 * * * *', '0/20 * * * *'],
    ['0 * * * *', '@hourly'],
    ['0 0-23 * * *'],
    ['0 0 L,1 * *', '0 0 1,l,L * *'],
    ['0 0 */2 * 1'],
    ['0 0 1-31/2 * 1'],
    ['0 0 * * 5L', '0 0 * * friL'],
    ['0 0 * * 5#5'],
    ['0 0 0 * * * 2030'],
  ];

  test.each(SPELLINGS.filter(({ length }) => length > 1))(
    '%j shares its key with its other spellings',
    (first, ...others) => {
      for (const other of others) expect(keyOf(other), JSON.stringify(other)).toBe(keyOf(first));
    },
  );

  test('different schedules have different keys', () => {
    const keys = SPELLINGS.map(([first]) => keyOf(first));
    expect([...new Set(keys)]).toEqual(keys);
  });
});
