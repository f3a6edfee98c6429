import { DateTime } from 'luxon';
import { describe, expect, test } from 'vitest';
import { inWords } from '../../../src/english/words.js';
import { forwards, justBefore } from '../../../src/time/schedule.js';
import { parseWhen } from '../../../src/time/when.js';
import { FailedToParse } from '../../../src/util/errors.js';

const scheduleOf = (when) => parseWhen({ tz: 'Europe/Berlin', ...when })[0];

/** The first due times of a clock started at `from`. The year 2027 and the time 09:00 are left out. */
function dues(when, count, from) {
  const schedule = scheduleOf(when);
  const found = [];
  for (const due of forwards(schedule, justBefore(schedule, schedule.zone.instant(Date.parse(`${from}Z`))))) {
    const text = schedule.zone.dateTime(due).toFormat('yyyy-MM-dd HH:mm');
    if (found.push(text.replace(/^2027-| 09:00$/g, '')) === count) break;
  }
  return found.join(', ');
}
const monthly = { every: '1 month', at: '09:00' };
const daily = { every: '1 day', at: '09:00' };

describe('due times', () => {
  test.each([
    [{ every: 'monthly' }, '01-01 00:00, 02-01 00:00, 03-01 00:00'],
    [{ every: { months: 3 }, at: '9am' }, '04-01, 07-01, 10-01', '2027-02-10'],
    [{ every: '1 year', at: '09:00' }, '2028-01-01, 2029-01-01, 2030-01-01', '2027-02-10'],
    [{ every: '1 month', startAt: '2027-01-31 09:00' }, '01-31, 02-28, 03-31'],
    [{ every: '1 year', startAt: '2028-02-29 09:00' }, '2028-02-29, 2029-02-28, 2030-02-28'],
    [{ every: '1 year', at: '09:00', startAt: '2027-03-15 12:00' }, '2028-03-15, 2029-03-15, 2030-03-15'],
    [{ ...monthly, every: '1 year 6 months', on: 5, startAt: '2027-01-20' }, '02-05, 2028-08-05, 2030-02-05'],
    [{ ...daily, except: 'holidays:US' }, '2028-11-09, 2028-11-12, 2028-11-13', '2028-11-09'],
    [{ ...daily, except: 'holidays:US' }, '2029-11-10, 2029-11-13, 2029-11-14', '2029-11-10'],
    [
      { ...monthly, on: 'first business day', except: 'holidays:IL', weekend: 'Fri,Sat' },
      '01-03, 02-01, 03-01',
    ],
    [
      { ...monthly, on: 'last business day', except: ['Fri,Sat'], weekend: ['Fri', 'Sat'] },
      '01-31, 02-28, 03-31',
    ],
    [{ ...daily, on: 'weekdays', weekend: 'Fri-Sat' }, '01-03, 01-04, 01-05'],
    [{ ...daily, except: 'weekends', weekend: 'Sunday' }, '01-01, 01-02, 01-04'],
    [{ ...daily, except: 'Sat,Sun', weekend: 'Friday' }, '01-01, 01-04, 01-05'],
    [{ every: '1 week', at: 'weekends 09:00', weekend: ['Fri', 'Sat'] }, '01-01, 01-02, 01-08'],
    [{ ...monthly, on: [1, 15] }, '01-01, 01-15, 02-01'],
    [{ ...monthly, on: '30th and 31st' }, '01-30, 01-31, 02-28'],
    [{ ...monthly, on: 'Last' }, '01-31, 02-28, 03-31'],
    [{ ...monthly, on: '2nd Tuesday' }, '01-12, 02-09, 03-09'],
    [{ ...monthly, on: 'second tue' }, '01-12, 02-09, 03-09'],
    [{ ...monthly, on: '5th Friday' }, '01-29, 04-30, 07-30'],
    [{ ...monthly, on: 'the last Friday of the month' }, '01-29, 02-26, 03-26'],
    [{ ...monthly, on: 'first business day', except: ['01-01'] }, '01-04, 02-01, 03-01'],
    [{ ...monthly, on: 'last business day', except: 'holidays:US' }, '04-30, 05-28, 06-30', '2027-04-01'],
    [{ cron: '0 9,17 * * *', on: 'last business day' }, '01-29, 01-29 17:00, 02-26'],
    [{ ...daily, on: 'weekends' }, '01-02, 01-03, 01-09'],
    [{ every: '12h', on: 'Mon-Fri' }, '01-01 00:00, 01-01 12:00, 01-04 00:00'],
    [{ every: '1 week', on: ['Mon', 'Wed'] }, '01-04 00:00, 01-06 00:00, 01-11 00:00'],
    [{ every: '2 weeks', at: '09:00', on: 'Mon, Wed', startAt: '2027-01-05' }, '01-06, 01-18, 01-20'],
    [{ every: '2 weeks', at: 'Tue 09:00', startAt: '2027-01-06' }, '02-09, 02-23, 03-09', '2027-02-01'],
    [
      { every: '90m', startAt: '2026-12-31T23:00:00Z' },
      '01-01 01:30, 01-01 03:00, 01-01 04:30',
      '2027-01-01T00:10',
    ],
    [{ every: '1 day', startAt: '2027-03-28 02:30' }, '03-28 03:00, 03-29 02:30, 03-30 02:30'],
    [{ ...daily, endAt: '2027-01-02' }, '01-01, 01-02'],
    [{ ...daily, endAt: '2027-01-02 09:00' }, '01-01, 01-02'],
    [{ ...daily, endAt: new Date('2027-01-02T07:59:59Z') }, '01-01'],
    [{ cron: '0 9 * * *', startAt: '2027-06-01', endAt: '1 June 2027' }, '06-01'],
    [{ ...daily, except: ['2027-01-02..2027-01-04', '2027-01-06'] }, '01-01, 01-05, 01-07'],
    [{ ...daily, except: '12-24..01-06' }, '01-07, 01-08, 01-09'],
    [{ ...daily, except: '02-29' }, '02-28, 03-01, 03-02', '2027-02-28'],
    [{ ...daily, except: [] }, '01-01, 01-02, 01-03'],
    [{ ...monthly, on: 6, except: 'holidays:de-by' }, '02-06, 03-06, 04-06'],
    [{ ...monthly, on: 6, except: 'holidays:DE' }, '01-06, 02-06, 03-06'],
    // New Year by the Chinese calendar, a holiday of several days, one from dusk, and one from the afternoon.
    [{ ...daily, except: 'holidays:CN' }, '02-04, 02-08, 02-09', '2027-02-04'],
    [{ ...daily, except: 'holidays:RU' }, '01-09, 01-10, 01-11'],
    [{ ...daily, except: 'holidays:IL' }, '10-10, 10-12, 10-13', '2027-10-10'],
    [{ ...daily, except: 'holidays:IS' }, '12-23, 12-24, 12-27', '2027-12-23'],
    [{ ...monthly, except: ['weekends', '01-01'], shift: 'next' }, '01-04, 02-01, 03-01'],
    [{ ...monthly, except: 'weekends', shift: 'previous' }, '04-30, 06-01, 07-01', '2027-04-02'],
    [{ ...daily, except: 'weekends', shift: 'next' }, '01-01, 01-04, 01-05'],
    [{ every: '2 weeks', at: 'Sat 09:00', except: 'weekends', shift: 'next' }, '01-04, 01-18, 02-01'],
    [
      { every: '1 week', at: 'Fri 09:00', except: '01-08', shift: 'previous' },
      '01-07, 01-15, 01-22',
      '2027-01-02',
    ],
    [{ cron: '0 9,17 2 * *', except: 'weekends', shift: 'next' }, '01-04, 01-04 17:00, 02-02'],
    [{ cron: '30 2 28 3 *', except: 'weekends', shift: 'next', endAt: '2027-12-31' }, '03-29 02:30'],
    [{ at: '2027-03-01 13:05' }, '03-01 13:05'],
    [{ at: 'March 1st, 2027 at 1:05pm' }, '03-01 13:05'],
    [{ at: '2027/3/1' }, '03-01 00:00'],
    [{ at: '2027-03-01T13:05+02:00' }, '03-01 12:05'],
    [{ at: DateTime.fromISO('2027-03-01T13:04:59.5Z') }, '03-01 14:05'],
    [{ at: '2027-03-28 02:30' }, '03-28 03:00'],
    [{ at: '2027-01-02 09:00', except: 'weekends', shift: 'next' }, '01-04'],
  ])('%j: %s', (when, expected, from = undefined) => {
    expect(dues(when, 3, from?.padEnd(16, 'T00:00') ?? '2027-01-01T00:00')).toBe(expected);
  });

  test('a weekly count that is left on an excepted day starts afresh', () => {
    const saturday = Date.parse('2027-01-02T10:00Z');
    expect(scheduleOf({ every: '1 week', except: 'weekends' }).next(saturday, saturday)).toBe(
      Date.parse('2027-01-03T23:00Z'),
    );
  });
});

test.each([
  [{ at: '2027-02-30' }, 'at "2027-02-30" is a date that never comes'],
  [{ at: '09:00' }, 'For a run that repeats, use "every"'],
  [{ at: '2027-03-01 25:00' }, 'is not a date'],
  [{ at: new Date('no') }, 'is not a date'],
  [{ at: 1800000000000 }, 'is not a date'],
  [{ at: '0027-03-01' }, 'is not from 1970 to 9999'],
  [{ at: '2027-01-02', except: 'weekends' }, "add shift: 'next'"],
  [{ ...daily, startAt: '01/02/2027' }, 'has two readings. Write "2027-01-02" or "2027-02-01".'],
  [{ ...daily, endAt: '24.12.27' }, 'needs its year first. Write "2027-12-24".'],
  [
    { ...daily, startAt: '2027-05-02', endAt: '2027-05-01' },
    'endAt "2027-05-01" is before startAt "2027-05-02"',
  ],
  [{ ...monthly, on: 15, startAt: '2027-05-01', endAt: '2027-05-10' }, 'is never due from startAt to endAt'],
  [{ ...daily, except: '02-30' }, 'never comes'],
  [{ ...daily, except: '25-12' }, 'Write the month first'],
  [{ ...daily, except: '01/02/2027' }, 'has two readings'],
  [{ ...daily, except: '2027-01-02 09:00' }, 'only whole days'],
  [{ ...daily, except: '2027-02-01..2027-01-01' }, 'ends before it starts'],
  [{ ...daily, except: '2000-01-01..2999-01-01' }, 'Use startAt or endAt'],
  [{ ...daily, except: ['christmas'] }, '"holidays:DE-BY"'],
  [{ ...daily, except: [null] }, 'except null is not a day'],
  [{ ...daily, except: 'https://calendar.example/basic.ics' }, 'Save the calendar'],
  [{ ...daily, except: Array(10_001).fill('12-25') }, 'over 10,000 items'],
  [{ ...daily, except: 'holidays:XX' }, 'names no country'],
  [{ ...daily, except: 'holidays' }, 'two-letter code'],
  [{ ...daily, except: 'holidays:USA' }, 'Did you mean "holidays:US"?'],
  [{ ...daily, except: 'holidays:GBR' }, 'Did you mean "holidays:GB"?'],
  [{ ...daily, except: 'holidays:AUT' }, 'Did you mean "holidays:AT"?'],
  [{ ...daily, except: 'holidays:GER' }, 'Write its two-letter code'],
  [{ ...daily, on: 'weekdays', weekend: 'daily' }, 'is not one to six days'],
  [{ ...daily, except: 'holidays:UK' }, 'Did you mean "holidays:GB"?'],
  [{ ...daily, except: 'holidays:Germany' }, 'Did you mean "holidays:DE"?'],
  [{ ...daily, except: 'holidays:DE-XY' }, 'It has BB, BE, BW, BY'],
  [{ ...daily, except: 'holidays:IS-1' }, 'Write "holidays:IS".'],
  [{ ...daily, except: ['weekends', 'weekdays'] }, 'except leaves "every 1 day at 09:00" no day to run on'],
  [{ every: '1s', except: '01-01..12-31' }, 'no day to run on'],
  [{ ...daily, except: 'Mon-Sun', shift: 'previous' }, 'no day to run on'],
  [{ ...daily, except: 'Mon-Sun', shift: 'next' }, 'no day to run on'],
  [{ ...daily, on: 'weekends', except: 'weekends' }, 'no day to run on'],
  [{ ...monthly, on: 'last business day', except: 'weekdays' }, 'no day to run on'],
  [{ cron: '0 9 * * SAT', on: 'weekdays' }, 'on leaves "0 9 * * SAT" no day'],
  [{ ...daily, shift: 'next' }, 'Add that'],
  [{ ...daily, except: 'weekends', shift: 'later' }, 'Write "next" or "previous"'],
  [{ every: '7h', except: 'weekends', shift: 'next' }, 'a period of days, weeks or months'],
  [{ ...daily, on: 15 }, "Write every('1 month')"],
  [{ ...monthly, on: 'Mon' }, 'Say which, like "first Monday"'],
  ...[0, 32, -1, 1.5, '6th Friday', 'someday', '', true].map((on) => [{ ...monthly, on }, 'is not a day']),
  [{ ...monthly, on: [] }, 'must name from 1 to 100 days'],
  [{ ...monthly, on: [1, 'Mon'] }, 'mixes days of the week and of the month'],
  [{ ...monthly, at: 'Mon 09:00' }, 'must be one time of day'],
  [{ every: '1 week', at: 'Mon 09:00', on: 'Tue' }, 'both name days'],
  [{ every: '1.5 months' }, 'not a whole number of months'],
  [{ every: '1 month 2 days' }, 'mixes months with shorter units'],
  [{ every: '101 years' }, 'over 100 years'],
  ...[0, 1.5, '3'].map((limit) => [{ ...daily, limit }, 'limit must be a whole number']),
  [{ cron: '@reboot', on: 'weekdays' }, 'Use "if" instead'],
])('refusal %#', (when, message) => {
  expect(() => scheduleOf(when)).toThrow(FailedToParse);
  expect(() => scheduleOf(when)).toThrow(message);
});

test('a key is the same for every spelling, and is never to change', () => {
  const key =
    'every 1 year at 09:00; on the 1st and the last day; except 12-25, weekends; shift next; from 2027-01-01; until 2030-12-31; limit 3';
  const rest = { at: '09:00', shift: 'next', endAt: '2030-12-31', limit: 3 };
  for (const spelling of [
    { every: '1 year', on: [1, 'last'], except: ['12-25', 'weekends'], startAt: '2027-01-01' },
    {
      every: '12 months',
      on: 'last day, 1st',
      except: ['Sat,Sun', ' 12-25', '12-25'],
      startAt: '2027-1-1T00:00',
    },
  ]) {
    expect(scheduleOf({ ...rest, ...spelling }).key).toBe(key);
  }
  expect(scheduleOf({ at: '2027-03-01T13:05:00' }).key).toBe('once at 2027-03-01 13:05');
  expect(scheduleOf({ at: new Date('2027-03-01T13:05Z') }).key).toBe('once at 2027-03-01T13:05:00Z');
  expect(scheduleOf({ ...daily, except: [] }).key).toBe(scheduleOf(daily).key);
});

test.each([
  [{ at: '2027-03-01 13:05' }, 'Once, at 2027-03-01 13:05'],
  [
    { ...monthly, on: [1, '2nd Tue'], limit: 12 },
    'Every 1 month at 09:00, on the 1st and the 2nd Tuesday, 12 times in all',
  ],
  [
    { cron: '0 9 15 * *', except: ['weekends', 'holidays:DE-BY', '12-24..12-31'], shift: 'previous' },
    'At 09:00, on day 15 of the month, except 24 December to 31 December, public holidays in DE-BY and weekends, when it moves to the previous day that is not excepted',
  ],
  [
    { every: '1h', on: 'weekdays', startAt: '2027-01-01 08:00', endAt: '2027-05-31' },
    'Every 1 hour, on Monday to Friday, from 2027-01-01 08:00, up to and including 2027-05-31',
  ],
])('%j in words', (when, words) => expect(inWords(scheduleOf(when).text)).toBe(words));
