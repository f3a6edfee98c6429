import { FailedToParse } from '../errors.js';
import { quote } from '../text.js';
import { indexOfName, WEEKDAYS } from './cron-field.js';

/** A time of day or of the week. A part that is left open matches any value. */
export interface At {
  weekday: number | undefined;
  hour: number | undefined;
  minute: number | undefined;
}

const FORM = /^(?:([a-z]+),? )?(\d{1,2}|\*{1,2})(?::(\d\d|\*{1,2}))? ?(am|pm)?$/;

export function parseAt(given: unknown): At {
  const text = typeof given === 'string' && given.length <= 100 ? given : '';
  const [, day, hours, minutes, half] = FORM.exec(text.trim().toLowerCase().replace(/\s+/g, ' ')) ?? [];
  const weekday = day === undefined ? undefined : indexOfName(WEEKDAYS, day);
  const hour = hours?.startsWith('*') ? undefined : Number(hours);
  const minute = minutes?.startsWith('*') ? undefined : Number(minutes ?? (half ? 0 : Number.NaN));
  const hourFits =
    hour === undefined ? !half && minute !== undefined : half ? hour >= 1 && hour <= 12 : hour < 24;
  if (weekday === -1 || !hourFits || !((minute ?? 0) < 60)) {
    throw new FailedToParse(
      `at ${quote(given)} is not a time of day. Write it like "01:30", "**:30" or "Monday 16:20".`,
    );
  }
  return { weekday, hour: half && hour ? (hour % 12) + (half === 'pm' ? 12 : 0) : hour, minute };
}

/** The one spelling of a time: "Monday 16:20", "**:30". */
export function atInWords({ weekday, hour, minute }: At): string {
  const digits = (value: number | undefined) => String(value ?? '**').padStart(2, '0');
  const day = weekday === undefined ? '' : `${WEEKDAYS[weekday]?.replace(/^./, (c) => c.toUpperCase())} `;
  return `${day}${digits(hour)}:${digits(minute)}`;
}
