// Reads an iCalendar file for the days that its events touch.
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { decode } from '../../util/decode.js';
import { codeOf, FailedToParse, messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { findUserPackage } from '../../util/user-package.js';
import { type Zone, zoneNamed } from '../zone.js';
import { type DaySource, dayOn } from './days.js';
import { type Component, type Ical, Series } from './ics-series.js';

const LARGEST = 10 * 2 ** 20;
const DATED = /^(DTSTART|DTEND|RDATE|EXDATE|RECURRENCE-ID)[;:]/;
const UNDATED = /^(BEGIN|END|DURATION|RRULE|STATUS|TZID|TZOFFSETFROM|TZOFFSETTO|X-WR-TIMEZONE)[;:]/;
const DATE_OR_TIME = /^(\d{4})(\d\d)(\d\d)(?:T(?:[01]\d|2[0-4])[0-5]\d[0-6]\dZ?)?$/;

const known = new Map<string, { version: string; source: DaySource }>();

export function eventsOfFile(given: string, folder: string): DaySource {
  const ical = findUserPackage<Ical>('ical.js', { by: `except ${quote(given)}`, majors: [2, 2], folder });
  const path = resolve(folder, given);
  try {
    const stats = statSync(path);
    if (!stats.isFile()) throw new Error('it is not a file.');
    if (stats.size > LARGEST) throw new Error('it is over 10 MB. Export a calendar of only the days off.');
    const version = `${stats.mtimeMs} ${stats.size}`;
    const before = known.get(path);
    const source =
      before?.version === version ? before.source : sourceOf(ical.load(), decode(readFileSync(path)));
    known.set(path, { version, source });
    return source;
  } catch (error) {
    const reason = codeOf(error) === 'ENOENT' ? `there is no file ${path}.` : messageOf(error);
    throw new FailedToParse(`except ${quote(given)} cannot be read: ${reason}`);
  }
}

function sourceOf(ical: Ical, text: string): DaySource {
  const parsed = ical.parse(essentials(text));
  const calendars: Component[] = (typeof parsed[0] === 'string' ? [parsed] : parsed).map(
    (each: unknown[]) => new ical.Component(each),
  );
  const series = calendars.flatMap((calendar) => {
    const events = calendar.getAllSubcomponents('vevent');
    const changed = new Map<unknown, Component[]>();
    const uid = (event: Component) => event.getFirstPropertyValue('uid');
    for (const event of events) {
      if (event.hasProperty('recurrence-id'))
        changed.set(uid(event), [...(changed.get(uid(event)) ?? []), event]);
    }
    const zone = zoneOf(calendar);
    return events
      .filter((event) => event.getFirstPropertyValue('status') !== 'CANCELLED')
      .map((event) => {
        try {
          return new Series(
            ical,
            event,
            event.hasProperty('recurrence-id') ? [] : (changed.get(uid(event)) ?? []),
            zone,
          );
        } catch (error) {
          const line = event.getFirstPropertyValue('x-line');
          throw new Error(`the event at line ${line}: ${messageOf(error).replace(/\.?$/, '.')}`);
        }
      });
  });
  return (year, zone) => series.flatMap((each) => each.daysUpTo(year, zone));
}

/** Google gives times in UTC, and says here which zone they were entered in. */
function zoneOf(calendar: Component): Zone | undefined {
  const name = calendar.getFirstPropertyValue('x-wr-timezone');
  try {
    return name ? zoneNamed(name) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The lines that say when, unfolded and checked. ical.js would take 30 February for a day in March, and refuse a
 * whole file for a stray line break in a description.
 */
function essentials(text: string): string {
  const lines: { text: string; number: number }[] = [];
  for (const [index, line] of text
    .split(/\r*\n|\r/)
    .map((line) => line.trimEnd())
    .entries()) {
    const last = lines.at(-1);
    if (last && /^[ \t]/.test(line)) last.text += line.slice(1);
    else if (line) lines.push({ text: line, number: index + 1 });
  }
  const kept = lines.flatMap(({ text, number }) => {
    const line = text
      .trim()
      .toUpperCase()
      .replace(/^([\w-]+)\s*:\s*/, '$1:');
    if (line === 'BEGIN:VEVENT') return [line, `X-LINE:${number}`];
    if (line.startsWith('UID:')) return text.trim();
    return DATED.test(line) ? checked(line, number) : UNDATED.test(line) ? line : [];
  });
  if (kept[0] !== 'BEGIN:VCALENDAR')
    throw new Error('it does not start with BEGIN:VCALENDAR. Export it as iCalendar.');
  if (kept.at(-1) !== 'END:VCALENDAR')
    throw new Error('it does not end with END:VCALENDAR. Export it again, whole.');
  return kept.join('\r\n');
}

function checked(line: string, number: number): string {
  const head = line.slice(0, line.lastIndexOf(':'));
  const values = line.slice(head.length + 1).replace(/\s/g, '');
  for (const value of values.split(',')) {
    const [, year, month, date] = DATE_OR_TIME.exec(value.split('/')[0] as string)?.map(Number) ?? [];
    if (dayOn(year ?? 0, month ?? 0, date ?? 0) === undefined) {
      throw new Error(`line ${number} has ${quote(value)}, which is not a date. Write it like 20301224.`);
    }
  }
  const type = values.includes('/') ? 'PERIOD' : values.includes('T') ? 'DATE-TIME' : 'DATE';
  return `${head.replace(/;VALUE=[\w-]+/, '')};VALUE=${type}:${values}`;
}
