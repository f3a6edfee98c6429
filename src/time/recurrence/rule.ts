// The value of an RRULE (RFC 5545, 3.3.10).
import { FailedToParse } from '../../util/errors.js';
import { quote, suggest } from '../../util/text.js';
import type { Stated } from '../calendar/stated.js';
import { dateValue, readDate } from './content-lines.js';

const FREQUENCIES = ['SECONDLY', 'MINUTELY', 'HOURLY', 'DAILY', 'WEEKLY', 'MONTHLY', 'YEARLY'] as const;
/** Sunday is 0. */
const DAYS = ['SU', 'MO', 'TU', 'WE', 'TH', 'FR', 'SA'];

/** The numeric parts, with their ranges. A part that counts from the end with negatives has no 0. */
const LISTS = {
  BYMONTH: [1, 12],
  BYWEEKNO: [-53, 53],
  BYYEARDAY: [-366, 366],
  BYMONTHDAY: [-31, 31],
  BYHOUR: [0, 23],
  BYMINUTE: [0, 59],
  BYSECOND: [0, 59],
  BYSETPOS: [-366, 366],
} as const;
const PARTS = ['FREQ', 'INTERVAL', 'COUNT', 'UNTIL', 'BYDAY', ...Object.keys(LISTS), 'WKST'];
const LARGEST = 1_000_000_000;

/** A day of the week. A non-zero `nth` selects only that occurrence in the month or the year. */
export interface RuleDay {
  weekday: number;
  nth: number;
}

/** Each list is in order, and has no value twice. */
export type Rule = { -readonly [part in keyof typeof LISTS]?: number[] } & {
  FREQ: (typeof FREQUENCIES)[number];
  INTERVAL: number;
  WKST: number;
  COUNT?: number;
  UNTIL?: Stated;
  BYDAY?: RuleDay[];
};

/**
 * Parses an RRULE. With `passedOver`, as for an .ics file, it tolerates the known mistakes of calendar
 * programs, and adds to that list each ignored part that may have mattered.
 */
export function parseRule(text: string, passedOver?: string[]): Rule {
  const isLenient = passedOver !== undefined;
  const rule: Partial<Rule> = { INTERVAL: 1, WKST: 1 };
  const seen: string[] = [];
  for (const part of text.toUpperCase().replace(/\s/g, '').split(';')) {
    const [name = '', value = '', more] = part.split('=');
    if (value === '' && (name === '' || PARTS.includes(name))) continue;
    if (name.startsWith('X-') || part === 'RSCALE=GREGORIAN' || part === 'SKIP=OMIT') continue;
    if (name === 'RSCALE' || name === 'SKIP')
      throw new FailedToParse(
        `has ${quote(part)}, and only the Gregorian calendar is known, with no SKIP. For a month's last day, write BYMONTHDAY=-1.`,
      );
    if (isLenient && part === 'INTERVAL=0') continue;
    if (isLenient && (!PARTS.includes(name) || part === 'COUNT=0')) {
      passedOver.push(part);
      continue;
    }
    if (!PARTS.includes(name) || more !== undefined)
      throw new FailedToParse(
        `has ${quote(part)}, which is no part of a rule.${(more === undefined && suggest(name, PARTS)) || ' Write it like FREQ=WEEKLY;BYDAY=MO.'}`,
      );
    if (seen.includes(name) && !isLenient)
      throw new FailedToParse(`has ${name} twice. Take one out, or list the values with commas.`);
    seen.push(name);
    Object.assign(rule, { [name]: readPart(name, value) });
  }
  if (!rule.FREQ) throw new FailedToParse('has no FREQ. Write it like FREQ=WEEKLY;BYDAY=MO.');
  if (rule.FREQ !== 'MONTHLY' && rule.FREQ !== 'YEARLY' && rule.BYDAY?.some(({ nth }) => nth !== 0)) {
    if (!isLenient)
      throw new FailedToParse(
        'numbers a day in BYDAY, which only FREQ=MONTHLY and FREQ=YEARLY can. For every second week, write INTERVAL=2.',
      );
    rule.BYDAY = rule.BYDAY.map(({ weekday }) => ({ weekday, nth: 0 }));
  }
  return rule as Rule;
}

/** The rule's canonical text. It is part of a schedule's key, so it must never change. */
export function ruleText(rule: Rule): string {
  const { FREQ, INTERVAL, COUNT, UNTIL, BYDAY, WKST } = rule;
  let text = `FREQ=${FREQ}`;
  if (INTERVAL > 1) text += `;INTERVAL=${INTERVAL}`;
  if (BYDAY) text += `;BYDAY=${BYDAY.map(({ nth, weekday }) => `${nth || ''}${DAYS[weekday]}`)}`;
  for (const name in LISTS)
    if (rule[name as keyof typeof LISTS]) text += `;${name}=${rule[name as keyof typeof LISTS]}`;
  if (WKST !== 1) text += `;WKST=${DAYS[WKST]}`;
  if (COUNT) text += `;COUNT=${COUNT}`;
  return UNTIL ? `${text};UNTIL=${dateValue(UNTIL)}` : text;
}

function readPart(name: string, value: string): unknown {
  const refuse = (takes: string): never => {
    throw new FailedToParse(`has ${quote(`${name}=${value}`)}, and ${name} takes ${takes}.`);
  };
  if (name === 'UNTIL') return readDate(value);
  if (name === 'FREQ')
    return FREQUENCIES.find((each) => each === value) ?? refuse(`one of ${FREQUENCIES.join(', ')}`);
  if (name === 'WKST')
    return DAYS.includes(value) ? DAYS.indexOf(value) : refuse(`one of ${DAYS.join(', ')}`);
  if (name === 'INTERVAL' || name === 'COUNT')
    return /^\+?\d+$/.test(value) && Number(value) >= 1 && Number(value) <= LARGEST
      ? Number(value)
      : refuse('a whole number from 1 to 1,000,000,000');
  const items = value.replace(/,$/, '').split(',');
  if (name === 'BYDAY') {
    const days = new Map<number, RuleDay>();
    for (const item of items) {
      const [, count, day = ''] = /^([+-]?\d\d?)?(\w\w)$/.exec(item) ?? [];
      const [nth, weekday] = [Number(count ?? 0), DAYS.indexOf(day)];
      if (weekday < 0 || Math.abs(nth) > 53 || (count && nth === 0)) refuse('days such as MO, 2TU and -1FR');
      days.set(((nth + 107) % 107) * 7 + ((weekday + 6) % 7), { nth, weekday });
    }
    return [...days].sort(([a], [b]) => a - b).map(([, day]) => day);
  }
  const [least, most] = LISTS[name as keyof typeof LISTS];
  const values = items.map((item) => (/^[+-]?\d{1,3}$/.test(item) ? Number(item) : Number.NaN));
  if (!values.every((each) => each >= least && each <= most && (each !== 0 || least === 0)))
    refuse(least < 0 ? `1 to ${most}, and from the end -1 to ${least}` : `${least} to ${most}`);
  return values.length > 1 ? [...new Set(values)].sort((a, b) => a - b) : values;
}
