import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { upcoming } from '../../../src/api/upcoming.js';
import { recordOf } from '../../../src/define/stored-schedule.js';
import { inWords } from '../../../src/english/words.js';
import { formerSchedule } from '../../../src/schedule/edits/former-schedule.js';
import { iso } from '../../../src/time/units.js';
import { parseWhen } from '../../../src/time/when.js';
import { FailedToParse } from '../../../src/util/errors.js';

const CASES = readFileSync(new URL('../../cases/rrule.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));
const dues = (when, from, count) => upcoming(when, { from, count }).map((due) => iso(due.toMillis()));
const local = (when, from, count) =>
  upcoming(when, { from, count })
    .map((due) => due.toFormat('MM-dd HH:mmZ'))
    .join(' ');
const START = 'DTSTART;TZID=Europe/Berlin:20270105T090000';

test.each(CASES)('$rrule after $from', ({ rrule, from, due }) => {
  const after = new Date(Date.parse(from) + 1);
  expect(dues({ rrule }, after, 8)).toEqual(due);
  // The store has only its text and its zone.
  const [{ text, zone }] = parseWhen({ rrule });
  const again = formerSchedule({ text, tz: zone.name }, '.');
  expect([again.text, again.next(+after)]).toEqual([
    text,
    due[0] ? Date.parse(due[0]) : Number.POSITIVE_INFINITY,
  ]);
  expect(inWords(text)).not.toMatch(/undefined|NaN|RRULE/);
});

test.each([
  `${START}\r\nRRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=TU;UNTIL=20270202;\r\n`,
  `\uFEFF  ${START}\n    rrule:freq=weekly; interval=2; byday=tu; until=2027-02-02\n`.toLowerCase(),
  `${START}\r\nRRULE:FREQ=WEEK\r\n LY;INTERVAL=2;BY\r\n\tDAY=TU;WKST=MO;UNTIL=20270202`,
  `RRULE:UNTIL=20270202;BYDAY=TU,TU;INTERVAL=2;FREQ=WEEKLY ${START}`,
  `${START}\\nFREQ=WEEKLY;INTERVAL=2;BYDAY=TU;UNTIL=20270202`,
  'FREQ=WEEKLY;DTSTART=20270105T090000;TZID=Europe/Berlin;INTERVAL=2;BYDAY=TU;UNTIL=20270202',
  ...[
    '"W. Europe Standard Time"',
    '(UTC+01:00) Amsterdam, Berlin, Bern',
    '/example.org/2005/Europe/Berlin',
  ].map(
    (zone) => `DTSTART;TZID=${zone}:20270105T090000\nRRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=TU;UNTIL=20270202`,
  ),
])('%j is read like a clean one', (rrule) => {
  expect(local({ rrule }, '2027-01-01', 9)).toBe('01-05 09:00+1 01-19 09:00+1 02-02 09:00+1');
  expect(parseWhen({ rrule })[0].key).toBe(
    'DTSTART:20270105T090000 RRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=TU;UNTIL=20270202',
  );
});

test.each([
  [
    { rrule: 'FREQ=DAILY;COUNT=2', startAt: '2027-03-27 09:00', tz: 'Europe/Berlin' },
    '03-27 09:00+1 03-28 09:00+2',
  ],
  [{ rrule: 'DTSTART:20270327T080000Z RRULE:FREQ=DAILY;COUNT=2' }, '03-27 08:00+0 03-28 08:00+0'],
  [
    { rrule: 'DTSTART:20270327T080000Z RRULE:FREQ=DAILY;COUNT=2', tz: 'Europe/Berlin' },
    '03-27 09:00+1 03-28 09:00+2',
  ],
  [{ rrule: `${START} RRULE:FREQ=DAILY;COUNT=1`, tz: 'Asia/Tokyo' }, '01-05 09:00+1'],
  [
    { rrule: 'DTSTART;VALUE=DATE:20270105 RRULE:FREQ=DAILY;COUNT=1', tz: 'Eastern Standard Time' },
    '01-05 00:00-5',
  ],
  [
    { rrule: 'DTSTART:20270327T023000 RRULE:FREQ=DAILY;COUNT=3', tz: 'Europe/Berlin' },
    '03-27 02:30+1 03-28 03:00+2 03-29 02:30+2',
  ],
  [
    { rrule: 'DTSTART:20270328T013000 RRULE:FREQ=MINUTELY;INTERVAL=30;COUNT=5', tz: 'Europe/Berlin' },
    '03-28 01:30+1 03-28 03:00+2 03-28 03:30+2',
  ],
  [
    { rrule: 'DTSTART:20271031T013000 RRULE:FREQ=HOURLY;COUNT=3', tz: 'Europe/Berlin' },
    '10-31 01:30+2 10-31 02:30+2 10-31 03:30+1',
  ],
  [
    { rrule: `${START} RRULE:FREQ=DAILY;COUNT=3 EXDATE;VALUE=DATE:20270106 RDATE;VALUE=DATE:20270201` },
    '01-05 09:00+1 01-07 09:00+1 02-01 09:00+1',
  ],
  [{ rrule: `${START} RRULE:FREQ=DAILY;COUNT=2 EXDATE;TZID=Asia/Tokyo:20270105T170000` }, '01-06 09:00+1'],
  [{ rrule: `${START} RDATE:20270110T100000` }, '01-05 09:00+1 01-10 10:00+1'],
  [
    { rrule: `${START} RRULE:FREQ=MONTHLY;COUNT=3`, except: '02-05', shift: 'next', limit: 2 },
    '01-05 09:00+1 02-06 09:00+1',
  ],
])('%j is due at %s', (when, times) => expect(local(when, '2027-01-01', 9)).toBe(times));

test.each([
  [
    'FREQ=WEEKLY;INTERVAL=2;UNTIL=20270630',
    'Every 2 weeks on Tuesday at 09:00, up to and including 2027-06-30, from 2027-01-05',
  ],
  [
    'FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1',
    'Every month on Monday to Friday at 09:00, only the last of those in each month, from 2027-01-05',
  ],
  [
    'FREQ=YEARLY;BYMONTH=3,9;BYMONTHDAY=1,-1;COUNT=8',
    'Every year on the 1st and last day in March and September at 09:00, 8 times in all, from 2027-01-05',
  ],
  [
    'FREQ=MINUTELY;INTERVAL=15;BYHOUR=9,10 EXDATE:20270106',
    'Every 15 minutes in the hours 9 and 10, from 2027-01-05, but not on 2027-01-06',
  ],
])('%s is, in words, "%s"', (rule, words) =>
  expect(inWords(parseWhen({ rrule: `${START} RRULE:${rule}` })[0].text)).toBe(words),
);

describe('a refusal says what is wrong, and names the field', () => {
  const upTo = (count) => Array.from({ length: count }, (_, index) => index);
  const rule = (text) => `${START}\nRRULE:${text}`;
  test.each([
    ['FREQ=DAILY', 'Give it a DTSTART line, or the option startAt'],
    ['every day', 'is not a recurrence rule'],
    ['0 9 * * *', "Write cron('0 9 * * *', ...)"],
    [{ freq: 2 }, 'is not text'],
    [rule('BYDAY=MO'), 'has no FREQ'],
    [rule('FREQ=FORTNIGHTLY'), 'FREQ takes one of'],
    [rule('FREQ=DAILY;INTERVALL=2'), 'Did you mean "INTERVAL"?'],
    [rule('FREQ=DAILY;INTERVAL=0'), 'a whole number from 1'],
    [rule('FREQ=DAILY;BYHOUR=24'), 'BYHOUR takes 0 to 23'],
    [rule('FREQ=WEEKLY;BYDAY=2TU'), 'write INTERVAL=2'],
    [rule('FREQ=DAILY;UNTIL=20270230'), '"20270230", which is not a date'],
    [rule('FREQ=YEARLY;RSCALE=HEBREW'), 'only the Gregorian calendar'],
    [rule('FREQ=DAILY\nEXRULE:FREQ=WEEKLY'), 'has the line "EXRULE"'],
    [
      rule('FREQ=DAILY').replace('Berlin', 'Berlim'),
      'TZID "Europe/Berlim" is not a time zone. Did you mean "Europe/Berlin"?',
    ],
    [rule('FREQ=DAILY;UNTIL=20270101'), 'never gives a time'],
    [rule('FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30'), 'never gives a time'],
    [rule('FREQ=SECONDLY;INTERVAL=2;BYSECOND=1'), 'never gives a time'],
    [rule('FREQ=HOURLY;BYSETPOS=2'), 'never gives a time'],
    [rule('FREQ=SECONDLY;BYMONTH=1;COUNT=999999999'), 'End it with UNTIL'],
    [rule(`FREQ=DAILY\nEXDATE:${upTo(99).map((year) => `${2030 + year}0105T080000Z`)}`), 'over twelve years'],
    [rule('FREQ=DAILY').repeat(1000), 'over 20,000 characters'],
  ])('%#', (rrule, message) => {
    const set = () => recordOf({ id: 'a', job: 'a', rrule });
    expect(set).toThrow(FailedToParse);
    expect(set).toThrow(
      expect.objectContaining({ field: 'rrule', message: expect.stringContaining(message) }),
    );
  });

  test.each([
    [{ startAt: 'soon' }, 'startAt'],
    [{ startAt: '2027-01-01', except: 'never' }, 'except'],
  ])('%j', (options, field) => {
    expect(() => recordOf({ id: 'a', job: 'a', rrule: 'FREQ=DAILY', ...options })).toThrow(
      expect.objectContaining({ field }),
    );
  });
});
