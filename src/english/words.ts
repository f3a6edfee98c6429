import { followedIn } from '../time/after.js';
import { splitCalendar } from '../time/calendar/calendar.js';
import { CronSchedule, parseCron } from '../time/cron.js';
import { type DayRule, type Field, KINDS } from '../time/cron-field.js';
import type { Pattern } from '../time/pattern.js';
import { looksLikeRule } from '../time/recurrence/rule-set.js';
import { zoneNamed } from '../time/zone.js';
import { requireOwn } from '../util/own-files.js';
import { calendarInWords } from './calendar-words.js';
import { ruleInWords } from './rule-words.js';

const MOST_LISTED = 6;

/**
 * A schedule's text in plain words. cronstrue gets the parsed values, a part at a time, since it reads some
 * expressions differently: it calls a step of 45 "every 45 minutes".
 */
export function inWords(text: string): string {
  const followed = followedIn(text);
  if (followed !== undefined) return `After each success of ${followed}`;
  const [own, options] = splitCalendar(text);
  return [ownWords(own, options.startAt), ...calendarInWords(options)].join(', ');
}

function ownWords(text: string, startAt: unknown): string {
  if (looksLikeRule(text)) return ruleInWords(text, startAt);
  if (text.startsWith('once ')) return `Once,${text.slice('once'.length)}`;
  if (text.startsWith('every ')) return `E${text.slice(1)}`;
  const schedule = parseCron(text, zoneNamed('UTC'));
  if (!(schedule instanceof CronSchedule)) return 'When the clock starts';
  const { second, minute, hour, month, year } = schedule.pattern;
  const time = describe(`${[second, minute, hour].map(timeField).join(' ')} * * *`);
  const months = describeDate(`* ${plainField(month)} * ${year ? plainField(year) : '*'}`);
  return [time, describeDays(schedule.pattern), months].filter(Boolean).join(', ');
}

function describe(expression: string): string {
  return requireOwn<typeof import('cronstrue')>('cronstrue').toString(expression, {
    use24HourTimeFormat: true,
  });
}

/** The words for the fields from the day of month on. */
function describeDate(fields: string): string {
  return describe(`0 0 0 ${fields}`).replace(/^At 00:00(, )?/, '');
}

function describeDays({ day, weekday }: Pattern): string {
  const days = itemsOf(day).map((item) => describeDate(`${item} * *`));
  const weekdays = itemsOf(weekday).map((item) => describeDate(`* * ${item}`).replace(/^only /, ''));
  if (!day.star && !weekday.star) {
    return day.key === '*' || weekday.key === '*' ? '' : [...days, ...weekdays].join(', and also ');
  }
  return [days.join(' and '), weekdays.join(' and ')].filter(Boolean).join(', but only ');
}

/** A day field's values, then each of its rules, as fields of their own. */
function itemsOf(field: Field): string[] {
  if (field.key === '*') return [];
  return [...new Set([plainField(field), ...field.rules.map(ruleText)])].filter(Boolean);
}

function ruleText(rule: DayRule): string {
  switch (rule.rule) {
    case 'last':
      return 'L';
    case 'lastWorkday':
      return 'LW';
    case 'workdayNear':
      return `${rule.day}W`;
    case 'lastWeekday':
      return `${rule.weekday}L`;
    case 'nthWeekday':
      return `${rule.weekday}#${rule.nth}`;
  }
}

/** A time field for cronstrue. It keeps a step only if the step is even, so that "every" is true. */
function timeField(field: Field): string {
  const { kind, values } = field;
  const step = stepOf(values);
  return step > 1 && values[0] === 0 && field.star && step * values.length === kind.size
    ? `*/${step}`
    : plainField(field);
}

/** The field's values in numbers, as a list of ranges or, if that would be long, a stepped range. */
function plainField({ kind, key, values: parsed }: Field): string {
  if (key === '*') return '*';
  // Beside Saturday, Sunday reads better as the week's end.
  const isWeekend = kind === KINDS.weekday && parsed.includes(0) && parsed.includes(6);
  const values = isWeekend ? [...parsed.slice(1), 7] : parsed;
  const step = stepOf(values);
  if (step > 1 && values.length > MOST_LISTED) return `${values[0]}-${values.at(-1)}/${step}`;
  const runs: number[][] = [];
  for (const value of values) {
    const run = runs.at(-1);
    if (run?.at(-1) === value - 1) run.push(value);
    else runs.push([value]);
  }
  return runs.map((run) => (run.length > 2 ? `${run[0]}-${run.at(-1)}` : run.join())).join();
}

/** The distance between neighbours if it is always the same, else 0. */
function stepOf(values: number[]): number {
  const [first = 0, second = first] = values;
  return values.every((value, index) => value === first + index * (second - first)) ? second - first : 0;
}
