// Reads an iCalendar file for the days that its events touch.

import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { groupBy } from '../../util/collections/queue.js';
import { decode } from '../../util/decode.js';
import { codeOf, FailedToParse, messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { DAY, NEVER } from '../units.js';
import { zoneNamed } from '../zone.js';
import { type DaySource, firstDayOf } from './days.js';
import type { Component } from './ics-components.js';
import { calendarsIn, lineOf } from './ics-components.js';
import { isCancelled, Series } from './ics-series.js';
import { knownZone, zonesOf } from './ics-zones.js';

const LARGEST = 10 * 2 ** 20;
const known = new Map<string, { version: string; file: CalendarFile }>();

export interface CalendarFile {
  source: DaySource;
  passedOver: Series['passedOver'];
  /** The file's last day, if it has none after `today`. -Infinity if the file has no days at all. */
  endedBy(today: number): number | undefined;
}

export function calendarFile(given: string, folder: string): CalendarFile {
  const path = resolve(folder, given);
  try {
    const stats = statSync(path);
    if (!stats.isFile()) throw new Error('it is not a file.');
    if (stats.size > LARGEST) throw new Error('it is over 10 MB. Export a calendar of only the days off.');
    const version = `${stats.mtimeMs} ${stats.size}`;
    const before = known.get(path);
    const file = before?.version === version ? before.file : fileOf(decode(readFileSync(path)));
    known.set(path, { version, file });
    return file;
  } catch (error) {
    const reason = codeOf(error) === 'ENOENT' ? `there is no file ${path}.` : messageOf(error);
    throw new FailedToParse(`except ${quote(given)} cannot be read: ${reason}`);
  }
}

function fileOf(text: string): CalendarFile {
  const series = calendarsIn(text).flatMap(seriesOf);
  const utc = zoneNamed('UTC');
  return {
    source: (year, zone) =>
      series.flatMap((each) => [
        ...each.days(firstDayOf(year * 12) * DAY, firstDayOf(year * 12 + 12) * DAY, zone),
      ]),
    passedOver: series.flatMap((each) => each.passedOver),
    endedBy(today) {
      const goesOn = (each: Series) => !each.days((today + 1) * DAY, NEVER, utc).next().done;
      if (series.some(goesOn)) return undefined;
      let last = -NEVER;
      for (const each of series)
        for (const [, day] of each.days(Math.max(0, last * DAY), NEVER, utc)) last = Math.max(last, day);
      return last;
    },
  };
}

function seriesOf(calendar: Component): Series[] {
  // Google gives times in UTC, and says here which zone they were entered in.
  const zones = { of: zonesOf(calendar), own: knownZone(lineOf(calendar, 'X-WR-TIMEZONE')?.value) };
  const events = calendar.parts.filter(({ name }) => name === 'VEVENT');
  const idOf = (event: Component) => lineOf(event, 'RECURRENCE-ID')?.value.toUpperCase();
  return [...groupBy(events, (event) => lineOf(event, 'UID')?.value || event).values()].flatMap((related) => {
    const current = [...groupBy(related, idOf).values()].flatMap(latestOf);
    const [changed, main] = [current.filter(idOf), current.filter((event) => !idOf(event))];
    if (main.length > 0 && main.every(isCancelled)) return [];
    return current
      .filter((event) => !isCancelled(event))
      .map((event) => {
        try {
          return new Series(event, idOf(event) ? [] : changed, zones);
        } catch (error) {
          throw new Error(`the event at line ${event.number}: ${messageOf(error).replace(/\.?$/, '.')}`);
        }
      });
  });
}

/** The events with the highest SEQUENCE. Ties all count, since some files give every event the same UID. */
function latestOf(revisions: Component[]): Component[] {
  const sequenceOf = (event: Component) => Number(lineOf(event, 'SEQUENCE')?.value) || 0;
  const latest = revisions.reduce((most, event) => Math.max(most, sequenceOf(event)), -NEVER);
  return revisions.filter((event) => sequenceOf(event) === latest);
}
