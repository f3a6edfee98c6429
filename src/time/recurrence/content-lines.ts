// The lines of iCalendar (RFC 5545, 3.1), and the dates in them.
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { dayOn } from '../calendar/days.js';
import type { Stated } from '../calendar/stated.js';
import { DAY, HOUR, MINUTE, SECOND } from '../units.js';
import { type Zone, zoneNamed } from '../zone.js';

/** `NAME;PARAMETER=…:value`. Its name is in capitals. */
export interface ContentLine {
  name: string;
  parameters: string;
  value: string;
}

const DATED = /^(DTSTART|DTEND|RDATE|EXDATE|RECURRENCE-ID)$/;
const DATE_OR_TIME =
  /^(?<year>[1-9]\d{3})-?(?<month>\d\d)-?(?<date>\d\d)(?:T(?<hour>[01]\d|2[0-4]):?(?<minute>[0-5]\d)(?::?(?<second>[0-5]\d|60)(?:\.0+)?)?(?<utc>Z?))?$/;

/** Parses a line. Returns undefined if the line has no name or no colon. */
export function contentLine(text: string): ContentLine | undefined {
  const [head, given] = /^\s*([\w-]+)\s*(?=[;:])/.exec(text) ?? [];
  if (head === undefined) return undefined;
  const name = (given as string).toUpperCase();
  // Outlook's name for a zone may have a colon in it, and no quotes around it.
  const ofDate = DATED.test(name) ? text.search(/:\s{0,9}\d{4}/) : -1;
  const colon = ofDate < 0 ? text.indexOf(':') : ofDate;
  return colon < 0
    ? undefined
    : { name, parameters: text.slice(head.length, colon), value: text.slice(colon + 1).trim() };
}

export function parameterOf({ parameters }: ContentLine, name: 'TZID' | 'RANGE'): string | undefined {
  const [, quoted, plain] =
    (name === 'TZID' ? /;\s*TZID=(?:"([^"]*)"|([^;]*))/i : /;\s*RANGE=(?:"([^"]*)"|([^;]*))/i).exec(
      parameters,
    ) ?? [];
  return (quoted ?? plain)?.trim() || undefined;
}

/** The items of a list, in capitals and with no spaces. */
export function itemsOf({ value }: ContentLine): string[] {
  return value.toUpperCase().replace(/\s/g, '').split(',').filter(Boolean);
}

/** `20301224`, `20301224T090000` or `20301224T090000Z`. */
export function readDate(text: string): Stated {
  const { year, month, date, hour, minute, second = 0, utc } = DATE_OR_TIME.exec(text)?.groups ?? {};
  const day = year === undefined ? undefined : dayOn(Number(year), Number(month), Number(date));
  if (day === undefined)
    throw new FailedToParse(
      `has ${quote(text)}, which is not a date. Write it like 20301224 or 20301224T090000.`,
    );
  if (hour === undefined) return { form: 'day', time: day * DAY };
  const time = day * DAY + Number(hour) * HOUR + Number(minute) * MINUTE + Number(second) * SECOND;
  return { form: utc ? 'instant' : 'wall', time };
}

/** Formats a date in the form that `readDate` reads. */
export function dateValue({ form, time }: Stated): string {
  const text = new Date(time).toISOString();
  const date = text.slice(0, 4) + text.slice(5, 7) + text.slice(8, 10);
  return form === 'day'
    ? date
    : `${date}T${text.slice(11, 13)}${text.slice(14, 16)}${text.slice(17, 19)}${form === 'instant' ? 'Z' : ''}`;
}

/** Some programs put a path of their own before IANA's name, as in "/example.org/2005/Europe/Berlin". */
export function zoneOfId(id: string): Zone {
  return zoneNamed(
    id.startsWith('/')
      ? (/\/((?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific)\/.+)$/i.exec(
          id,
        )?.[1] ?? id.slice(1))
      : id,
  );
}
