import type { DayRule, Field } from './cron-field.js';
import { DAY, END_OF_TIME, floorTo, HOUR, MINUTE, NEVER, SECOND } from './units.js';
import type { Zone } from './zone.js';

/** The wall times that a cron expression or an `at` matches. */
export interface Pattern {
  second: Field;
  minute: Field;
  hour: Field;
  day: Field;
  month: Field;
  weekday: Field;
  year: Field | undefined;
}

// Any possible date occurs within 40 years. The rarest is a given weekday on 29 February.
const YEARS_SEARCHED = 41;

/**
 * The first moment after `after` at which the zone's clocks show a time that the pattern matches.
 * A `fixed` time that the clocks skip comes when the gap ends, and one that they repeat comes once.
 */
export function nextMatch(pattern: Pattern, zone: Zone, fixed: boolean, after: number): number {
  let time = floorTo(after, SECOND) + SECOND;
  while (time < END_OF_TIME) {
    const { offset, end, change, before } = zone.spanAt(time);
    let wall = time + offset;
    if (fixed) {
      if (time === change && nextWall(pattern, change + before) < wall) return time;
      wall = Math.max(wall, change + before);
    }
    const match = nextWall(pattern, wall) - offset;
    if (match < end) return match < END_OF_TIME ? match : NEVER;
    // A change of the clocks can only matter close to where the search is, or close to the match.
    time = end - time < 2 * DAY ? end : Math.max(end, match - 2 * DAY);
  }
  return NEVER;
}

/** The first wall time from `wall` on, a whole second, that the pattern matches. */
export function nextWall(pattern: Pattern, wall: number): number {
  const today = floorTo(wall, DAY);
  const time = nextTimeOfDay(pattern, wall - today);
  const date = nextDate(pattern, time < 0 ? today + DAY : today);
  return date + (date === today ? time : nextTimeOfDay(pattern, 0));
}

function nextTimeOfDay({ hour, minute, second }: Pattern, time: number): number {
  const h = Math.floor(time / HOUR);
  if (hour.has(h)) {
    const m = Math.floor(time / MINUTE) % 60;
    const s = minute.has(m) ? second.from((time / SECOND) % 60) : -1;
    if (s >= 0) return h * HOUR + m * MINUTE + s * SECOND;
    const laterMinute = minute.from(m + 1);
    if (laterMinute >= 0) return h * HOUR + laterMinute * MINUTE + second.from(0) * SECOND;
  }
  const laterHour = hour.from(h + 1);
  return laterHour < 0 ? -1 : laterHour * HOUR + minute.from(0) * MINUTE + second.from(0) * SECOND;
}

function nextDate(pattern: Pattern, midnight: number): number {
  const { day, month, weekday, year } = pattern;
  // Most schedules are daily or weekly, and need no calendar.
  if (day.key === '*' && month.key === '*' && !year && weekday.rules.length === 0) {
    let date = midnight;
    if (day.star || weekday.star) while (!weekday.has(weekdayOf(date))) date += DAY;
    return date;
  }
  const start = new Date(midnight);
  const startYear = start.getUTCFullYear();
  const lastYear = year ? year.kind.max : startYear + YEARS_SEARCHED;
  let fromDay = start.getUTCDate();
  let fromMonth = start.getUTCMonth() + 1;
  for (let y = startYear; y <= lastYear; y++, fromMonth = 1, fromDay = 1) {
    if (year && !year.has(y)) continue;
    for (let m = fromMonth; m <= 12; m++, fromDay = 1) {
      const date = month.has(m) ? nextDateInMonth(pattern, y, m, fromDay) : NEVER;
      if (date !== NEVER) return date;
    }
  }
  return NEVER;
}

function nextDateInMonth({ day, weekday }: Pattern, year: number, month: number, from: number): number {
  const first = Date.UTC(year, month - 1, 1);
  const length = (Date.UTC(year, month, 1) - first) / DAY;
  const firstWeekday = weekdayOf(first);
  const both = day.star || weekday.star;
  for (let d = from; d <= length; d++) {
    const w = (firstWeekday + d - 1) % 7;
    const byDay = day.has(d) || follows(day.rules, d, w, length);
    const byWeekday = weekday.has(w) || follows(weekday.rules, d, w, length);
    if (both ? byDay && byWeekday : byDay || byWeekday) return first + (d - 1) * DAY;
  }
  return NEVER;
}

export function weekdayOf(midnight: number): number {
  // 1 January 1970 was a Thursday.
  return (((midnight / DAY + 4) % 7) + 7) % 7;
}

function follows(rules: DayRule[], day: number, weekday: number, length: number): boolean {
  for (const rule of rules) if (followsRule(rule, day, weekday, length)) return true;
  return false;
}

function followsRule(rule: DayRule, day: number, weekday: number, length: number): boolean {
  switch (rule.rule) {
    case 'last':
      return day === length;
    case 'lastWorkday':
      return isWorkdayNear(length, day, weekday, length);
    case 'workdayNear':
      return rule.day <= length && isWorkdayNear(rule.day, day, weekday, length);
    case 'lastWeekday':
      return weekday === rule.weekday && day > length - 7;
    case 'nthWeekday':
      return weekday === rule.weekday && Math.ceil(day / 7) === rule.nth;
  }
}

/** Whether `day` is the weekday nearest to `target`, without leaving the month. */
function isWorkdayNear(target: number, day: number, weekday: number, length: number): boolean {
  if (day === target) return weekday >= 1 && weekday <= 5;
  if (weekday === 5) return target === day + 1 || (target === day + 2 && target === length);
  return weekday === 1 && (target === day - 1 || (target === 1 && day === 3));
}
