import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { dateText, dayOn } from '../../../src/time/calendar/days.js';
import { parseExcept } from '../../../src/time/calendar/except.js';
import { doubtsAboutDays, filesThatHaveEnded } from '../../../src/time/calendar/warnings.js';
import { parseWhen } from '../../../src/time/when.js';
import { zoneNamed } from '../../../src/time/zone.js';
import { folder, ROOT } from '../../support/process.js';
import { askDateutil, HAS_DATEUTIL } from './dateutil.js';

const fixture = (name) => readFileSync(join(ROOT, 'test/fixtures/calendars', name), 'utf8');
const calendar = (...lines) =>
  ['BEGIN:VCALENDAR', 'BEGIN:VEVENT', ...lines, 'END:VEVENT', 'END:VCALENDAR'].join('\r\n');

function daysIn(contents, { from = 2027, until = from, tz = 'America/Los_Angeles' } = {}) {
  const dir = folder({});
  writeFileSync(join(dir, 'closed.ics'), contents);
  const { has } = parseExcept('closed.ics', dir).in(zoneNamed(tz));
  const first = dayOn(from, 1, 1);
  return Array.from({ length: dayOn(until + 1, 1, 1) - first }, (_, index) => first + index)
    .filter(has)
    .map(dateText);
}
const in2027 = (contents, options) =>
  daysIn(contents, options)
    .map((date) => date.slice(5))
    .join(' ');

const GOOGLE = '01-01 01-02 02-08 03-05 05-10 07-02 08-16 09-06 09-20 12-30 12-31';

test("a file in Google Calendar's form", () => expect(in2027(fixture('google.ics'))).toBe(GOOGLE));

test("a file in Outlook's form", () => {
  expect(in2027(fixture('outlook.ics'))).toBe('01-15 01-28 02-05 10-30 10-31 11-25');
});

test.each([
  ['LF', (text) => text.replaceAll('\r', '')],
  ['CR', (text) => text.replaceAll('\n', '')],
  ['a BOM', (text) => `\uFEFF${text}`],
  ['UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ['Latin-1', (text) => Buffer.from(text, 'latin1')],
  ['small letters', (text) => text.toLowerCase()],
  ['blank lines', (text) => text.replaceAll('\r\n', '\r\n\r\n')],
  ['spaces at the ends of lines', (text) => text.replaceAll('\r\n', '  \r\n')],
  ['a description that is not folded', (text) => text.replace('\r\n are taken', '\r\nare taken')],
  ['dates that do not say so', (text) => text.replaceAll(';VALUE=DATE', '')],
  ['a second calendar', (text) => text + calendar('DTSTART:20270208')],
])('with %s it reads the same', (_, change) => expect(in2027(change(fixture('google.ics')))).toBe(GOOGLE));

test.each([
  [['DTSTART;VALUE=DATE:20270301'], '03-01'],
  [['DTSTART;VALUE=DATE:20270301', 'DTEND;VALUE=DATE:20270301'], '03-01'],
  [['DTSTART;VALUE=DATE:20270301', 'DURATION:P3D'], '03-01 03-02 03-03'],
  [['DTSTART:20270301T220000', 'DTEND:20270302T060000'], '03-01 03-02'],
  [['DTSTART:20270301T050000Z', 'DURATION:PT1H'], '02-28'],
  [['DTSTART;TZID=Nowhere:20270301T050000'], '03-01'],
  [['DTSTART;VALUE=DATE:20270301', 'RDATE;VALUE=DATE:20270601,20270401'], '03-01 04-01 06-01'],
  [['DTSTART:20270301T090000', 'RDATE;VALUE=PERIOD:20270401T090000/P1D'], '03-01 04-01 04-02'],
])('%j is %s', (lines, days) => expect(in2027(calendar(...lines))).toBe(days));

const NEXT = ['END:VEVENT', 'BEGIN:VEVENT', 'UID:a'];
const WEEKLY = ['UID:a', 'DTSTART:20270301', 'RRULE:FREQ=WEEKLY;COUNT=3'];
const BERLIN = 'DTSTART;TZID=Europe/Berlin:20270301T090000';
test.each([
  [['DTSTART:20270517', 'RRULE:FREQ=YEARLY;BYWEEKNO=20;BYDAY=MO'], '27-05-17 28-05-15 29-05-14'],
  [['DTSTART:20270517', 'RRULE:FREQ=YEARLY;BYWEEKNO=20'], '27-05-17 28-05-15 29-05-14'],
  [['DTSTART:20270517', 'RRULE:FREQ=YEARLY;BYDAY=20MO'], '27-05-17 28-05-15 29-05-14'],
  [['DTSTART:20270524', 'RRULE:FREQ=YEARLY;BYDAY=21MO'], '27-05-24 28-05-22 29-05-21'],
  [['DTSTART:20270524', 'RRULE:FREQ=YEARLY;BYMONTHDAY=24;INTERVAL=0;'], '27-05-24 28-05-24 29-05-24'],
  [
    ['DTSTART:20281231', 'RRULE:FREQ=YEARLY;BYMONTH=3,6,9,12;BYMONTHDAY=-1'],
    '28-12-31 29-03-31 29-06-30 29-09-30 29-12-31',
  ],
  [['DTSTART:20270301', 'RRULE:FREQ=WEEKLY;BYDAY=TU;COUNT=2'], '27-03-01 27-03-02'],
  [
    [...WEEKLY, ...NEXT, 'RECURRENCE-ID:20270308', 'DTSTART:20270309', WEEKLY[2]],
    '27-03-01 27-03-09 27-03-15',
  ],
  [
    [...WEEKLY, ...NEXT, 'RECURRENCE-ID;RANGE=THISANDFUTURE:20270308', 'DTSTART:20270309'],
    '27-03-01 27-03-09 27-03-16',
  ],
  [[...WEEKLY, ...NEXT, 'RECURRENCE-ID;RANGE=THISANDFUTURE:20270308', 'STATUS:CANCELLED'], '27-03-01'],
  [[...WEEKLY, 'EXRULE:FREQ=MONTHLY;BYMONTHDAY=8'], '27-03-01 27-03-15'],
  [['UID:a', 'SEQUENCE:0', 'DTSTART:20270301', ...NEXT, 'SEQUENCE:1', 'DTSTART:20270302'], '27-03-02'],
  [
    [
      'UID:a',
      'SEQUENCE:0',
      'DTSTART:20270301',
      ...NEXT,
      'SEQUENCE:1',
      'STATUS:CANCELLED',
      'DTSTART:20270301',
    ],
    '',
  ],
  [['UID:a', 'DTSTART:20270301', ...NEXT, 'DTSTART:20270302'], '27-03-01 27-03-02'],
  [[BERLIN, 'RRULE:FREQ=DAILY;COUNT=3', 'EXDATE:20270302T080000Z'], '27-03-01 27-03-03'],
  [[BERLIN, 'RRULE:FREQ=DAILY;UNTIL=20270303T080000Z'], '27-03-01 27-03-02 27-03-03'],
  [
    ['DTSTART;TZID=America/New_York:20270301T000000', 'RRULE:FREQ=DAILY;UNTIL=20270303T045959Z'],
    '27-03-01 27-03-02',
  ],
  [['DTSTART:20270301', 'RRULE:'], '27-03-01'],
  [['DTSTART:20270301', 'RRULE:FREQ=DAILY;UNTIL=20270302T235900Z'], '27-03-01 27-03-02'],
  [['DTSTART:20270301', 'RRULE:FREQ=DAILY;UNTIL=20270301T230000Z'], '27-03-01 27-03-02'],
  [['DTSTART:20270301', 'BEGIN:VALARM', 'DURATION:P9D', 'END:VALARM'], '27-03-01'],
])('to 2029, %j is %s', (lines, days) => {
  expect(
    daysIn(calendar(...lines), { until: 2029 })
      .map((date) => date.slice(2))
      .join(' '),
  ).toBe(days);
});

test('a zone with a name of its own is read from the file', () => {
  const zone = /BEGIN:VTIMEZONE[\s\S]*END:VTIMEZONE/
    .exec(fixture('outlook.ics'))[0]
    .replace('W. Europe Standard Time', 'Office');
  const event = calendar(
    'DTSTART;TZID=Office:20270327T090000',
    'RRULE:FREQ=DAILY;COUNT=4',
    'EXDATE:20270327T080000Z,20270329T070000Z',
  );
  expect(in2027(event.replace('BEGIN:VEVENT', `${zone}\r\n$&`))).toBe('03-28 03-30');
});

test.each([
  [{ 'a.ics': calendar('DTSTART:20201224') }, ['has run out: its last day was 2020-12-24']],
  [
    { 'a.ics': calendar('DTSTART:20181224', 'DURATION:P2D', 'RRULE:FREQ=YEARLY;COUNT=2') },
    ['its last day was 2019-12-25'],
  ],
  [{ 'a.ics': 'BEGIN:VCALENDAR\nEND:VCALENDAR' }, ['"a.ics" has no events']],
  [{ 'a.ics': calendar('DTSTART:20201224', 'RRULE:FREQ=YEARLY') }, []],
  [{ 'a.ics': calendar('DTSTART:20201224'), 'b.ics': calendar('DTSTART:20271224') }, []],
  [{ 'a.ics': calendar('DTSTART:20270301', 'RRULE:FREQ=DAILY;CONT=3') }, ['line 4 has "CONT=3"']],
  [{ 'a.ics': calendar('DTSTART:20270301', 'RRULE:FREQ=DAILY;COUNT=0') }, ['line 4 has "COUNT=0"']],
])('a file that has nothing to come, or a part that is not understood, is found: %#', (files, expected) => {
  const [schedule] = parseWhen({ every: '1 day', except: Object.keys(files) }, 'UTC', '', folder(files));
  const warnings = [...filesThatHaveEnded(schedule, Date.UTC(2027, 0)), ...doubtsAboutDays({}, schedule)];
  expect(warnings).toEqual(expected.map((text) => expect.stringContaining(text)));
});

describe.runIf(HAS_DATEUTIL)('recurrences are those that python-dateutil gives', () => {
  const cases = [
    ['20260105', 'FREQ=DAILY;INTERVAL=9;COUNT=50'],
    ['20260105', 'FREQ=DAILY;BYDAY=MO,FR;BYMONTH=1,8'],
    ['20260106', 'FREQ=WEEKLY;INTERVAL=2;BYDAY=TU,SU;WKST=SU'],
    ['20260106', 'FREQ=WEEKLY;INTERVAL=3;BYDAY=TU,SU;WKST=MO;UNTIL=20290101'],
    ['20260131', 'FREQ=MONTHLY'],
    ['20260131', 'FREQ=MONTHLY;BYMONTHDAY=-1'],
    ['20260131', 'FREQ=MONTHLY;BYMONTHDAY=31'],
    ['20260130', 'FREQ=MONTHLY;BYMONTHDAY=28,29,30;BYSETPOS=-1'],
    ['20260113', 'FREQ=MONTHLY;INTERVAL=3;BYDAY=2TU'],
    ['20260130', 'FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1'],
    ['20260101', 'FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=1'],
    ['20260213', 'FREQ=MONTHLY;BYDAY=FR;BYMONTHDAY=13'],
    ['20240229', 'FREQ=YEARLY'],
    ['20240229', 'FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=29'],
    ['20261224', 'FREQ=YEARLY;BYMONTH=12;BYMONTHDAY=24'],
    ['20260525', 'FREQ=YEARLY;BYMONTH=5;BYDAY=-1MO'],
    ['20260525', 'FREQ=YEARLY;BYDAY=MO;BYMONTH=5;BYSETPOS=-1'],
    ['20261231', 'FREQ=YEARLY;BYDAY=MO,TU,WE,TH,FR;BYMONTH=12;BYSETPOS=-1'],
    ['20261103', 'FREQ=YEARLY;INTERVAL=2;BYMONTH=11;BYDAY=TU;BYMONTHDAY=2,3,4,5,6,7,8'],
    ['20260410', 'FREQ=YEARLY;BYYEARDAY=100'],
  ].map(([start, rrule]) => ({ start, rrule }));
  const expected = HAS_DATEUTIL && askDateutil(cases);
  test.each(cases.map((each, index) => [each.rrule, each.start, index]))(
    '%s from %s',
    (rrule, start, index) => {
      const file = calendar(`DTSTART;VALUE=DATE:${start}`, `RRULE:${rrule}`);
      expect(daysIn(file, { from: 2026, until: 2034 })).toEqual(expected[index]);
    },
  );
});

test.each([
  ['', 'does not start with BEGIN:VCALENDAR'],
  ['<html>Sign in</html>', 'does not start with BEGIN:VCALENDAR'],
  [fixture('google.ics').slice(0, 900), 'does not end with END:VCALENDAR'],
  [calendar('DTSTART;VALUE=DATE:20270230'), 'line 3 has "20270230", which is not a date'],
  [calendar('SUMMARY:When?'), 'the event at line 2: it has no DTSTART.'],
  [calendar('DTSTART:20270302', 'DTEND:20270301'), 'it ends before it starts'],
  [calendar('DTSTART:20270301', 'RRULE:FREQ=SECONDLY'), 'must be daily, weekly, monthly or yearly'],
  [calendar('DTSTART:20270301', 'RRULE:FREQ=DAILY;INTERVAL=999999999'), 'INTERVAL of at most 1000'],
  [calendar('DTSTART:20270301', 'RRULE:FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30'), 'a date that never comes'],
])('a bad file is refused: %#', (contents, message) => {
  expect(() => daysIn(contents)).toThrow('except "closed.ics" cannot be read: ');
  expect(() => daysIn(contents)).toThrow(message);
});

test('so is one that is missing, or too large; one that has changed is read again', () => {
  const dir = folder({ 'a.ics': calendar('DTSTART:20270301') });
  const has = (date) =>
    parseExcept('a.ics', dir)
      .in(zoneNamed('UTC'))
      .has(dayOn(2027, 3, date));
  expect(() => parseExcept('b.ics', dir)).toThrow(`there is no file ${join(dir, 'b.ics')}`);
  expect([has(1), has(2)]).toEqual([true, false]);
  writeFileSync(join(dir, 'a.ics'), calendar('DTSTART:20270302', 'SUMMARY:Moved'));
  expect([has(1), has(2)]).toEqual([false, true]);
  truncateSync(join(dir, 'a.ics'), 11 * 2 ** 20);
  expect(() => has(1)).toThrow('over 10 MB');
});
