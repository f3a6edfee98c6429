import { dateText, dayOf } from '../time/calendar/days.js';
import { placeOf } from '../time/calendar/on.js';
import { parseStated, type Stated, statedText } from '../time/calendar/stated.js';
import { KINDS } from '../time/cron-field.js';
import type { Rule } from '../time/recurrence/rule.js';
import { parseRuleSet } from '../time/recurrence/rule-set.js';
import { weekdaysInWords } from '../time/typed/weekdays.js';
import { ordinal } from '../util/text.js';
import { listOf } from './calendar-words.js';

const UNITS = {
  SECONDLY: 'second',
  MINUTELY: 'minute',
  HOURLY: 'hour',
  DAILY: 'day',
  WEEKLY: 'week',
  MONTHLY: 'month',
  YEARLY: 'year',
};

/** A recurrence rule in plain words. If the rule has no DTSTART, `startAt` is used. */
export function ruleInWords(text: string, startAt: unknown): string {
  const { start, rules, added, leftOut } = parseRuleSet(text, undefined);
  const first = start ?? parseStated(startAt, 'startAt');
  // The zone is unknown here, so a start in UTC gives no day or time. The words for `startAt` show them.
  const face = first.form === 'instant' ? undefined : new Date(first.time);
  const dates = (list: Stated[]) => listOf(list.map(statedText));
  const clauses = [
    rules.map((rule) => wordsOf(rule, face)).join(', and also '),
    start && rules.length > 0 && `from ${dateText(dayOf(start.time))}`,
    added.length > 0 && `${rules.length > 0 ? 'and also ' : ''}on ${dates(added)}`,
    leftOut.length > 0 && `but not on ${dates(leftOut)}`,
  ];
  return capital(clauses.filter(Boolean).join(', '));
}

function wordsOf(rule: Rule, start: Date | undefined): string {
  const { FREQ, INTERVAL, COUNT, UNTIL, BYSETPOS } = rule;
  const unit = UNITS[FREQ];
  const every = INTERVAL === 1 ? `every ${unit}` : `every ${INTERVAL} ${unit}s`;
  return [
    [every, ...daysOf(rule, start), ...timesOf(rule, start)].join(' '),
    BYSETPOS && `only the ${listOf(BYSETPOS.map(placeOf))} of those in each ${unit}`,
    COUNT && (COUNT === 1 ? 'once in all' : `${COUNT.toLocaleString('en')} times in all`),
    UNTIL && `${UNTIL.form === 'day' ? 'up to and including' : 'until'} ${statedText(UNTIL)}`,
  ]
    .filter(Boolean)
    .join(', ');
}

function daysOf(
  { FREQ, BYMONTH, BYWEEKNO, BYYEARDAY, BYMONTHDAY, BYDAY }: Rule,
  start: Date | undefined,
): string[] {
  const open = BYWEEKNO || BYYEARDAY || BYMONTHDAY || BYDAY ? undefined : start;
  const days = BYDAY ?? (open && FREQ === 'WEEKLY' ? [{ nth: 0, weekday: open.getUTCDay() }] : []);
  const dates =
    BYMONTHDAY ?? (open && (FREQ === 'MONTHLY' || FREQ === 'YEARLY') ? [open.getUTCDate()] : undefined);
  const months = BYMONTH ?? (open && FREQ === 'YEARLY' ? [open.getUTCMonth() + 1] : undefined);
  const plain = days.flatMap(({ nth, weekday }) => (nth === 0 ? weekday : []));
  const weekdays = [
    ...(plain.length > 0 ? weekdaysInWords(plain).replaceAll('-', ' to ').split(',') : []),
    ...days.flatMap(({ nth, weekday }) =>
      nth === 0 ? [] : `the ${placeOf(nth)} ${weekdaysInWords([weekday])}`,
    ),
  ];
  const which = [
    weekdays.length > 0 && listOf(weekdays),
    dates &&
      `the ${listOf(inOrder(dates).map((date) => (date > 0 ? ordinal(date) : `${placeOf(date)} day`)))}`,
    BYYEARDAY && `the ${listOf(inOrder(BYYEARDAY).map(placeOf))} day of the year`,
  ].filter(Boolean);
  return [
    which.length > 0 && `on ${which.join(' if it is ')}`,
    BYWEEKNO && `in the ${listOf(inOrder(BYWEEKNO).map(placeOf))} week`,
    months && `in ${listOf(months.map((month) => capital(KINDS.month.names[month - 1] as string)))}`,
  ].filter((words) => typeof words === 'string');
}

function timesOf({ FREQ, BYHOUR, BYMINUTE, BYSECOND }: Rule, start: Date | undefined): string[] {
  const depth = ['HOURLY', 'MINUTELY', 'SECONDLY'].indexOf(FREQ);
  const own = start && [start.getUTCHours(), start.getUTCMinutes(), start.getUTCSeconds()];
  const [hours, minutes, seconds] = [BYHOUR, BYMINUTE, BYSECOND].map(
    (given, part) => given ?? (own && part > depth ? [own[part] as number] : undefined),
  );
  const two = (value: number) => String(value).padStart(2, '0');
  if (depth < 0 && hours && minutes && seconds?.length === 1) {
    const second = seconds[0] ? `:${two(seconds[0])}` : '';
    return [
      `at ${listOf(hours.flatMap((hour) => minutes.map((minute) => `${two(hour)}:${two(minute)}${second}`)))}`,
    ];
  }
  const part = (words: string, values: number[] | undefined) =>
    values ? `${words}${values.length > 1 ? 's' : ''} ${listOf(values.map(String))}` : [];
  return [
    part('in the hour', hours),
    part('at minute', minutes),
    part('at second', seconds?.join() === '0' && depth < 2 ? undefined : seconds),
  ].flat();
}

/** Puts negative values, which count from the end, last. */
function inOrder(values: number[]): number[] {
  return [...values.filter((value) => value > 0), ...values.filter((value) => value < 0)];
}

function capital(text: string): string {
  return text.replace(/^./, (letter) => letter.toUpperCase());
}
