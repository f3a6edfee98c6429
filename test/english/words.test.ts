import { expect, test } from 'vitest';
import { describe } from '../../src/client.js';
import { inWords } from '../../src/english/words.js';
import { adviceOn } from '../../src/time/advice.js';
import { parseWhen } from '../../src/time/when.js';

test.each([
  ['every 1 day at 02:00', 'Every 1 day at 02:00'],
  ['@reboot', 'When the clock starts'],
  ['@weekly', 'At 00:00, on Sunday'],
  ['*/10 * * * * *', 'Every 10 seconds'],
  ['*/5 9-17 * * *', 'Every 5 minutes, between 09:00 and 17:59'],
  ['*/45 * * * *', 'At 0 and 45 minutes past the hour'],
  ['5/20 * * * *', 'At 5, 25, and 45 minutes past the hour'],
  ['*/7 * * * *', 'Every 7 minutes, minutes 0 through 56 past the hour'],
  ['0 */5 * * *', 'At 00:00, 05:00, 10:00, 15:00 and 20:00'],
  ['0 0 * */5 *', 'At 00:00, only in January, June, and November'],
  ['0 9 * april,JULY tuesday-thurs', 'At 09:00, Tuesday through Thursday, only in April and July'],
  ['0 0 ? * FRI-SUN', 'At 00:00, Friday through Sunday'],
  ['0 0 * * 1/2', 'At 00:00, on Sunday, Monday, Wednesday, and Friday'],
  ['0 0 L * *', 'At 00:00, on the last day of the month'],
  [
    '0 0 15W,LW * *',
    'At 00:00, on the weekday nearest day 15 of the month and on the last weekday of the month',
  ],
  ['0 0 * * 7L', 'At 00:00, on the last Sunday of the month'],
  ['0 0 * * tue#3', 'At 00:00, on the third Tuesday of the month'],
  ['0 0 13 * 5', 'At 00:00, on day 13 of the month, and also on Friday'],
  ['0 0 1-7 * */7', 'At 00:00, between day 1 and 7 of the month, but only on Sunday'],
  ['0 0 1-31 * 1', 'At 00:00'],
  ['0 0 0 1 1 * 2030', 'At 00:00, on day 1 of the month, only in January, only in 2030'],
  ['0 0 0 * * * 2030/4', 'At 00:00, every 4 years, 2030 through 2198'],
])('%s in words is "%s"', (text, words) => expect(inWords(text)).toBe(words));

test.each([
  [{ cron: '0 9 * * MON', tz: 'Asia/Tokyo' }, 'At 09:00, on Monday'],
  [{ every: '1 day', at: ['08:00', '6pm'] }, 'Every 1 day at 08:00; Every 1 day at 18:00'],
  [
    { id: 'a', job: 'a', cron: '@weekly', retries: 1, next: null, last: null, paused: true },
    'At 00:00, on Sunday',
  ],
])('describe(%j) is "%s"', (schedule, words) => expect(describe(schedule)).toBe(words));

test('describe refuses what a schedule would', () => {
  expect(() => describe({ crom: '@daily' })).toThrow('Did you mean "cron"?');
  expect(() => describe({ every: '1M' })).toThrow('minutes or months');
});

const BERLIN = 'Europe/Berlin';

test.each([
  [{ cron: '*/15 9-17/5 1 */3 *' }, []],
  [{ cron: '*/10 * * * * *' }, []],
  [{ cron: '0-59/45 * * * *' }, ['runs at :00 and :45']],
  [{ cron: '0 */5 * * *' }, ["every('5 hours'"]],
  [{ cron: '0 0 */2 * *' }, ["every('2 days'"]],
  [{ cron: '0 0 1 */5 *' }, ['List the months']],
  [{ cron: '* */6 * * *' }, ['runs 60 times']],
  [{ cron: '* 9-17 * * *' }, []],
  [{ cron: '0 0 13 * 5' }, ['match either one']],
  [{ cron: '0 0 1-7 * */7' }, ['match both']],
  [{ cron: '0 0 0 * * * 2020' }, ['it will not run']],
  [{ cron: '30 * * * *', tz: BERLIN }, []],
  [{ cron: '0 3 * * *', tz: BERLIN }, []],
  [{ cron: '30 2 * * MON', tz: BERLIN }, []],
  [{ every: '1 day', tz: BERLIN }, []],
  [
    { every: '1 day', at: '02:30', tz: BERLIN },
    [
      'skip 02:30 on 2026-03-29, so it runs once at 03:00',
      'repeat 02:30 on 2026-10-25, and it runs the first time only',
    ],
  ],
  [
    { cron: '*/30 2 * * *', tz: BERLIN },
    [
      'skip 02:00 on 2026-03-29, so it does not run then',
      'repeat 02:00 on 2026-10-25, and it runs both times',
    ],
  ],
])('%j is warned of %j', (when, warnings) => {
  const [schedule] = parseWhen({ tz: 'UTC', ...when });
  expect(adviceOn(schedule, Date.UTC(2026, 0))).toEqual(
    warnings.map((text) => expect.stringContaining(text)),
  );
});
