// Checks for calendar options that would silently let a job run on a day off.
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Schedule } from '../schedule.js';
import { dependsOnWeekend, MONDAY_FIRST, USUAL_WEEKEND, weekdaysInWords } from '../typed/weekdays.js';
import { NEVER } from '../units.js';
import type { Calendar, CalendarOptions } from './calendar.js';
import { CalendarSchedule } from './calendar-schedule.js';
import { dateText, dayOf } from './days.js';
import type { Entry } from './except.js';

function calendarOf(schedule: Schedule | undefined): Partial<Calendar> {
  return schedule instanceof CalendarSchedule ? schedule.calendar : {};
}

/** Refuses days that may not be what the user meant. `when` has the options that `schedule` came from. */
export function refuseDoubtfulDays(
  when: CalendarOptions & { at?: unknown },
  schedule: Schedule | undefined,
  place = '',
): void {
  const [doubt] = doubtsAboutDays(when, schedule);
  if (doubt) throw new FailedToParse(place + doubt, { field: 'except' });
}

export function doubtsAboutDays(
  when: CalendarOptions & { at?: unknown },
  schedule: Schedule | undefined,
): string[] {
  const { on, except } = calendarOf(schedule);
  const assumesWeekend = when.weekend === undefined && dependsOnWeekend(when);
  const entries = except?.entries ?? [];
  const byBusinessDays = on?.monthDays?.some(({ kind }) => kind === 'business day') ?? false;
  return [
    ...entries.flatMap(({ text, file }) =>
      (file?.passedOver.slice(0, 1) ?? []).map(
        ({ part, line }) =>
          `except ${text}: line ${line} has ${quote(part)}, which is not understood, so that event could except too many days. Correct it or take it out.`,
      ),
    ),
    ...(entries.some(({ place }) => place === 'GB')
      ? [
          'except "holidays:GB" lacks the summer bank holiday, whose day differs between its parts. Write "holidays:GB-ENG", "holidays:GB-SCT", "holidays:GB-WLS" or "holidays:GB-NIR".',
        ]
      : []),
    ...(assumesWeekend ? otherWeekend(entries, byBusinessDays) : []),
  ];
}

/** Warns of empty or ended calendar files. An ended file is fine while another file has days to come. */
export function filesThatHaveEnded(schedule: Schedule | undefined, now: number): string[] {
  const entries = calendarOf(schedule).except?.entries ?? [];
  const files = entries.flatMap(({ text, file }) => (file ? { text, last: file.endedBy(dayOf(now)) } : []));
  const goesOn = files.some(({ last }) => last === undefined);
  return files.flatMap(({ text, last }) => {
    if (last === -NEVER)
      return `except ${text} has no events, so it excepts no day. Export the calendar again.`;
    return goesOn
      ? []
      : `except ${text} has run out: its last day was ${dateText(last as number)}. Export one that has the days to come.`;
  });
}

function otherWeekend(entries: Entry[], byBusinessDays: boolean): string[] {
  const advice = (days: number[]) =>
    `Set weekend: ${quote(weekdaysInWords(days))}, or ${quote(weekdaysInWords(USUAL_WEEKEND))} if that is meant.`;
  const off = MONDAY_FIRST.filter((day) => entries.some(({ weekdays }) => weekdays?.includes(day)));
  if (byBusinessDays && off.length > 1 && off.includes(6) !== off.includes(0))
    return [
      `except takes ${weekdaysInWords(off)} off, yet business days are still taken from Monday to Friday. ${advice(off)}`,
    ];
  for (const { place } of entries) {
    const days = place === undefined ? [] : weekendIn(place.slice(0, 2));
    if (days.some((day) => !USUAL_WEEKEND.includes(day)))
      return [
        `The weekend in ${place} is ${weekdaysInWords(days)}, and here it is taken to be Saturday and Sunday. ${advice(days)}`,
      ];
  }
  return [];
}

function weekendIn(country: string): number[] {
  type WeekInfo = { weekend: number[] };
  const locale = new Intl.Locale(`und-${country}`) as { weekInfo?: WeekInfo; getWeekInfo?(): WeekInfo };
  return (locale.getWeekInfo?.() ?? locale.weekInfo)?.weekend.map((day) => day % 7) ?? [];
}
