import type { SpelledOptions } from '../time/calendar/calendar.js';
import { isCalendarFile } from '../time/calendar/except.js';
import { KINDS } from '../time/cron-field.js';

const MOST_LISTED = 5;

/** A clause in plain words for each calendar option. */
export function calendarInWords({
  on,
  weekend,
  except,
  shift,
  startAt,
  endAt,
  limit,
}: SpelledOptions): string[] {
  return [
    on && `on ${weekdaysOf(on)}`,
    weekend && `with ${weekdaysOf(weekend)} as the weekend`,
    except && `except ${listOf(except.map(exceptedOf))}`,
    shift && `when it moves to the ${shift} day that is not excepted`,
    startAt && `from ${startAt}`,
    endAt && `${String(endAt).length > 10 ? 'until' : 'up to and including'} ${endAt}`,
    limit && (limit === 1 ? 'once in all' : `${limit.toLocaleString('en')} times in all`),
  ].filter((clause) => typeof clause === 'string');
}

function exceptedOf(item: string): string {
  if (isCalendarFile(item)) return `the days in ${item}`;
  if (item.startsWith('holidays:')) return `public holidays in ${item.slice('holidays:'.length)}`;
  if (!/^\d/.test(item)) return weekdaysOf(item);
  return item.split('..').map(dateOf).join(' to ');
}

/** "25 December" for "12-25". A date with its year stays as it is. */
function dateOf(text: string): string {
  const [month = 0, date, more] = text.split('-').map(Number);
  return more
    ? text
    : `${date} ${KINDS.month.names[month - 1]?.replace(/^./, (letter) => letter.toUpperCase())}`;
}

function weekdaysOf(text: string): string {
  return listOf(text.replaceAll('-', ' to ').split(','));
}

export function listOf(items: string[]): string {
  const shown =
    items.length > MOST_LISTED + 1
      ? [...items.slice(0, MOST_LISTED), `${items.length - MOST_LISTED} more`]
      : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}` : shown.join();
}
