// A form from another scheduler is refused with a call that gives the times that it means there.
import fc from 'fast-check';
import { DateTime } from 'luxon';
import { expect, test } from 'vitest';
import { upcoming } from '../../../src/api/upcoming.js';
import { refuseAmbiguous } from '../../../src/time/typed/ambiguous.js';
import { parseWhen } from '../../../src/time/when.js';
import { adviceIn, search } from '../../support/typed.js';

const NAMES = ['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun'];
// Five weeks in which no zone here changes its clocks.
const FROM = DateTime.utc(2130, 1, 1, 5, 7);
const DAYS = 35;

const two = (number) => String(number).padStart(2, '0');
const hours = fc.uniqueArray(fc.nat(23), { minLength: 1, maxLength: 3 });
const minutes = fc.constantFrom(0, 5, 30);
const weekdays = fc.subarray([1, 2, 3, 4, 5, 6, 7], { minLength: 1, maxLength: 4 });
const zones = fc.constantFrom(undefined, 'America/Chicago', 'Asia/Tokyo');
const either = fc.constantFrom('cron', 'every');
const check = (...parts) => fc.assert(fc.property(...parts), search(0.4));

function refusalOf(when) {
  try {
    parseWhen(when);
  } catch (error) {
    return error.message;
  }
}

/** The advice, once followed, is due on each day that `isDay`, at these hours, and at no other time. */
function expectToMean(when, { isDay = (_day) => true, hours = [0], minute = 0, tz = 'UTC' }) {
  const end = FROM.plus({ days: DAYS });
  const meant = Array.from({ length: DAYS + 2 }, (_, days) => FROM.setZone(tz).startOf('day').plus({ days }))
    .filter(isDay)
    .flatMap((day) => hours.map((hour) => +day.set({ hour, minute })))
    .filter((time) => time >= FROM && time < end);
  const times = upcoming({ ...when, tz: when.tz ?? 'UTC' }, { from: FROM, count: meant.length + 1 }).map(
    Number,
  );
  expect(
    times.filter((time) => time < end),
    JSON.stringify(when),
  ).toEqual(meant.sort((a, b) => a - b));
}

const expectAdvice = (given, meaning) => expectToMean(adviceIn(refusalOf(given))[0].when, meaning);
const among = (days) => (day) => days.includes(day.weekday);

test.each([
  ['daily', {}],
  ['every day', {}],
  ['hourly', { hours: Array.from({ length: 24 }, (_, hour) => hour) }],
  ['weekly', { isDay: among([7]) }],
  ['monthly', { isDay: ({ day }) => day === 1 }],
])('cron(%j)', (cron, meaning) => expectAdvice({ cron }, meaning));

test('days given to every() keep the times of "at"', () => {
  check(weekdays, hours, minutes, (days, hours, minute) => {
    const at = hours.map((hour) => `${two(hour)}:${two(minute)}`);
    expectAdvice(
      { every: days.map((day) => NAMES[day - 1]).join(), at: at.length > 1 ? at : at[0] },
      { isDay: among(days), hours, minute },
    );
  });
  expect(refusalOf({ every: 'weekday', at: '09:00' })).toContain("at: 'Monday-Friday 09:00'");
  expect(refusalOf({ every: 'weekday', at: '09:00', weekend: 'Fri,Sat' })).toContain(
    "at: 'Sunday-Thursday 09:00'",
  );
});

test("Fugit's words, and its zone after an expression", () => {
  const days = fc.constantFrom(
    ['day', [1, 2, 3, 4, 5, 6, 7]],
    ['weekday', [1, 2, 3, 4, 5]],
    ['monday', [1]],
    ['tuesday and friday', [2, 5]],
  );
  check(either, days, hours, zones, (call, [words, days], hours, tz) => {
    const times = hours.map((hour) => `${hour % 12 || 12}${hour < 12 ? 'am' : 'pm'}`).join(' and ');
    expectAdvice({ [call]: `every ${words} at ${times} ${tz ?? ''}` }, { isDay: among(days), hours, tz });
    if (tz) expectAdvice({ [call]: `0 ${hours} * * ${days} ${tz}` }, { isDay: among(days), hours, tz });
  });
});

test("systemd's calendar events", () => {
  const range = fc.tuple(fc.nat(6), fc.nat(6)).map((ends) => ends.sort());
  check(either, range, hours, minutes, zones, (call, [first, last], hours, minute, tz) => {
    const time = `${hours.map(two)}:${two(minute)}:00 ${tz ?? ''}`;
    const isDay = ({ weekday }) => weekday > first && weekday <= last + 1;
    expectAdvice({ [call]: `${NAMES[first]}..${NAMES[last]} *-*-* ${time}` }, { isDay, hours, minute, tz });
    expectAdvice(
      { [call]: `*-*-0${first + 1}..0${last + 1} ${time}` },
      { isDay: ({ day }) => day > first && day <= last + 1, hours, minute, tz },
    );
    expectAdvice(
      { [call]: `*-*~01 ${time}` },
      { isDay: ({ day, daysInMonth }) => day === daysInMonth, hours, minute, tz },
    );
  });
  expect(refusalOf({ cron: 'Mon..Fri *-*-* 09:00:00' })).toContain(
    "is in systemd's form. Write cron('0 9 * * MON-FRI', ...)",
  );
  expect(refusalOf({ cron: 'Mon *-*-1..7 09:00' })).toContain('no cron expression says the same');
});

test('an RRULE', () => {
  check(either, fc.constantFrom('', 'RRULE:'), weekdays, hours, (call, prefix, days, hours) => {
    const names = days.map((day) => NAMES[day - 1].slice(0, 2).toUpperCase());
    expectAdvice(
      { [call]: `${prefix}FREQ=WEEKLY;BYDAY=${names};BYHOUR=${hours}` },
      { isDay: among(days), hours },
    );
  });
});

test("Quartz's numbered days are refused, with their names", () => {
  const refusal = (cron) => {
    try {
      refuseAmbiguous({ cron });
      return [];
    } catch (error) {
      return [error.message];
    }
  };
  const advised = (cron) => ({ cron: adviceIn(refusal(cron)[0])[0].text });
  check(fc.integer({ min: 1, max: 7 }), fc.nat(6), fc.constantFrom('', ' *'), (first, more, year) => {
    const last = Math.min(7, first + more);
    const numberOf = ({ weekday }) => (weekday % 7) + 1;
    const expect9 = (field, isDay) =>
      expectToMean(advised(`0 0 9 ? * ${field}${year}`), { isDay, hours: [9] });
    expect9(`${first}-${last}`, (day) => numberOf(day) >= first && numberOf(day) <= last);
    expect9(`${first}L`, (day) => numberOf(day) === first && day.day > day.daysInMonth - 7);
    expect9(`${first}#2`, (day) => numberOf(day) === first && Math.ceil(day.day / 7) === 2);
  });
  expect(refusalOf({ every: '0 0 9 ? * 2-6' })).toContain("cron('0 0 9 ? * MON-FRI', ...)");
  expect(advised('0 0 9 ? * 6L').cron).toBe('0 0 9 ? * FRI#L');
  expect(
    ['0 0 9 ? * MON#2', '0 0 9 1 * ?', '0 9 ? * 2', '0 0 9 * * 2', '0 0 9 ? * 0'].flatMap(refusal),
  ).toEqual([]);
});

test.each(['cron', 'every'])("EventBridge's rate, given to %s()", (call) => {
  expect(refusalOf({ [call]: 'rate(5 minutes)' })).toContain("every('5 minutes', ...)");
});
