import { CalendarSchedule } from './calendar/calendar-schedule.js';
import { MonthlySchedule } from './calendar/monthly.js';
import { CronSchedule } from './cron.js';
import { type Field, KINDS } from './cron-field.js';
import { AtSchedule } from './every.js';
import { nextWall, type Pattern } from './pattern.js';
import { totalOf } from './period.js';
import type { Schedule } from './schedule.js';
import { asEvery } from './typed/rewrites.js';
import { DAY, MINUTE, NEVER } from './units.js';

const YEAR = 366 * DAY;

/** Warnings about a schedule that is valid but probably not what was meant. */
export function adviceOn(schedule: Schedule, now: number): string[] {
  const isOver = schedule.kind !== 'reboot' && schedule.kind !== 'after' && schedule.next(now) === NEVER;
  const over = `Its ${schedule.kind === 'once' ? 'time' : 'last due time'} has passed, so it will not run.`;
  const [core, start] =
    schedule instanceof CalendarSchedule ? [schedule.core, schedule.calendar.startAt] : [schedule];
  return [...(isOver ? [over] : []), ...(start ? [] : unevenMonths(core)), ...onPattern(core, now)];
}

function unevenMonths(schedule: Schedule): string[] {
  if (!(schedule instanceof MonthlySchedule) || 12 % schedule.months === 0) return [];
  return [
    'Its period does not divide the year, so check the date of its next run. To choose that date, add startAt.',
  ];
}

function onPattern(schedule: Schedule, now: number): string[] {
  if (schedule instanceof AtSchedule) return [...shortPeriod(schedule), ...clockChanges(schedule, now)];
  if (!(schedule instanceof CronSchedule)) return [];
  const { pattern } = schedule;
  const { second, minute, hour, day, month, weekday, year } = pattern;
  const fields = [second, minute, hour, day, month, weekday];
  const words = [...fields.map(({ text }) => text), year?.text ?? '*'];
  return [
    ...fields.flatMap((field, index) => unevenStep(field, () => asEvery(words, index))),
    ...everySecond(pattern),
    ...everyMinute(pattern),
    ...bothDays(pattern),
    ...clockChanges(schedule, now),
  ];
}

function shortPeriod({ period, at: { hour, minute } }: AtSchedule): string[] {
  if (hour === undefined || minute === undefined || totalOf(period) >= DAY || totalOf(period) <= MINUTE)
    return [];
  return [
    'Its "at" comes at most once a day, so it runs no more often than that. For every hour, write "**" as the hour.',
  ];
}

function unevenStep({ text, kind, values }: Field, evenly: () => string | undefined): string[] {
  const [, range, by = 1] = /^(?:\*|\d+|(\d+-\d+))\/(\d+)$/.exec(text) ?? [];
  const step = Number(by);
  // A step over part of the field, such as 9-17/5, is not expected to be even.
  if (step === 1 || (range && range !== `${kind.min}-${kind.max}`)) return [];
  if (kind !== KINDS.day && kind.size % step === 0) return [];
  const inMinutes = kind === KINDS.minute || kind === KINDS.second;
  const shown = values
    .slice(0, 12)
    .map((value) => (inMinutes ? `:${String(value).padStart(2, '0')}` : String(value)));
  const list = `${shown.join(values.length === 2 ? ' and ' : ', ')}${values.length > 12 ? '...' : ''}`;
  const call = evenly();
  const fix = call ? `For even gaps, use ${call}.` : `List the ${kind.unit} that you mean.`;
  return [
    `The step in the ${kind.name} field, "${text}", is uneven: it runs at ${list}, then starts over. ${fix}`,
  ];
}

function everySecond({ second, minute, hour }: Pattern): string[] {
  if (second.text !== '*') return [];
  const when = minute.key === '*' && hour.key === '*' ? '' : ' of those minutes';
  return [
    `The first field is seconds, so it runs every second${when}. For once a minute, write 0 in its place.`,
  ];
}

/** Warns of "* 2 * * *" and "* *\/6 * * *", which are usually mistakes. A range of hours is usually meant. */
function everyMinute({ second, minute, hour }: Pattern): string[] {
  if (second.values.length > 1 || minute.text !== '*' || hour.key === '*' || hour.text.includes('-'))
    return [];
  return ['The minute is *, so it runs 60 times in each of those hours. For once, write 0 in its place.'];
}

function bothDays({ day, weekday }: Pattern): string[] {
  if (day.star || weekday.star) {
    if (day.key === '*' || weekday.key === '*') return [];
    return ['Both day fields are restricted and one starts with *, so it runs only on days that match both.'];
  }
  return [
    'Both day fields are restricted, so it runs on days that match either one. For both at once, use "if" or "#".',
  ];
}

function clockChanges({ pattern, zone, fixed }: CronSchedule | AtSchedule, now: number): string[] {
  // A schedule that matches every hour just goes on in real time.
  if (pattern.hour.key === '*') return [];
  const advice: string[] = [];
  for (let time = zone.spanAt(now).end; time < now + YEAR; time = zone.spanAt(time).end) {
    const { change, before, offset } = zone.spanAt(time);
    const match = nextWall(pattern, time + Math.min(before, offset));
    if (change !== time || match >= time + Math.max(before, offset)) continue;
    const [date, clock] = face(match);
    const [, gapEnd] = face(time + offset);
    const skips = `skip ${clock} on ${date}, so it ${fixed ? `runs once at ${gapEnd}, when the gap ends` : 'does not run then'}`;
    const repeats = `repeat ${clock} on ${date}, and it runs ${fixed ? 'the first time only' : 'both times'}`;
    advice.push(`The clocks in ${zone.name} ${offset > before ? skips : repeats}.`);
  }
  return advice;
}

function face(wall: number): string[] {
  return new Date(wall).toISOString().slice(0, 16).split('T');
}
