import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { indexOfName, WEEKDAYS } from '../cron-field.js';

/** Sunday is 0, as in cron. */
export const MONDAY_FIRST = [1, 2, 3, 4, 5, 6, 0];
export const USUAL_WEEKEND: readonly number[] = [6, 0];

/** Parses the option `weekend` into days, ordered from Monday. */
export function parseWeekend(given: unknown): readonly number[] {
  if (given === undefined) return USUAL_WEEKEND;
  const list: unknown[] = Array.isArray(given) ? given : [given];
  const days =
    list.length <= 7 && list.every((item) => typeof item === 'string' && item.length <= 100)
      ? readWeekdays(list.join())
      : undefined;
  if (days && days.length < 7) return days.join() === USUAL_WEEKEND.join() ? USUAL_WEEKEND : days;
  throw new FailedToParse(
    `weekend ${quote(given)} is not one to six days of the week. Write it like ['Fri', 'Sat'].`,
  );
}

/** Whether any of these options has a word, such as "weekdays", whose meaning depends on `weekend`. */
export function dependsOnWeekend({
  at,
  on,
  except,
}: {
  at?: unknown;
  on?: unknown;
  except?: unknown;
}): boolean {
  if (at === undefined && on === undefined && except === undefined) return false;
  return [at, on, except]
    .flat()
    .some((item) => typeof item === 'string' && /week(day|end)|business|work/i.test(item));
}

/** The days of "Mon-Fri", "Tuesdays and Thursdays" or "weekends", ordered from Monday. Sunday is 0. */
export function readWeekdays(text: string, weekend = USUAL_WEEKEND): number[] | undefined {
  const items = text
    .toLowerCase()
    .replace(/\s*[-–—]\s*|\s*\.\.\s*|\s+(?:to|through|thru)\s+/g, '-')
    .split(/(?:[\s,/&+]|\band\b)+/)
    .filter(Boolean);
  const days = items.flatMap((item) => daysIn(item, weekend));
  if (days.length === 0 || days.includes(-1)) return undefined;
  return MONDAY_FIRST.filter((day) => days.includes(day));
}

/** The canonical spelling of some days: "Monday", "Monday-Friday", "Tuesday,Thursday". */
export function weekdaysInWords(days: readonly number[]): string {
  const start = weekStart(days);
  const runs: string[][] = [[]];
  for (let day = start; day < start + 7; day++) {
    const name = (WEEKDAYS[day % 7] as string).replace(/^./, (letter) => letter.toUpperCase());
    if (days.includes(day % 7)) runs.at(-1)?.push(name);
    else runs.push([]);
  }
  return runs.flatMap((run) => (run.length > 2 ? `${run[0]}-${run.at(-1)}` : run)).join();
}

/** How many days after `weekday` the next of `days` comes, if they come in one week out of every `weeks`. */
export function daysToNext(days: readonly number[], weekday: number, weeks: number): number {
  let ahead = 1;
  while (!days.includes((weekday + ahead) % 7)) ahead++;
  const intoWeek = (weekday - weekStart(days) + 7) % 7;
  return intoWeek + ahead < 7 ? ahead : ahead + 7 * (weeks - 1);
}

/** The day that starts the week: Monday, unless that would split a range such as Sunday to Thursday. */
function weekStart(days: readonly number[]): number {
  let start = 1;
  if (days.length < 7 && days.includes(1)) while (days.includes((start + 6) % 7)) start = (start + 6) % 7;
  return start;
}

function daysIn(range: string, weekend: readonly number[]): readonly number[] {
  if (/^weekends?$/.test(range)) return weekend;
  if (/^weekdays?$/.test(range)) return MONDAY_FIRST.filter((day) => !weekend.includes(day));
  if (/^(daily|day|everyday)$/.test(range)) return MONDAY_FIRST;
  const [first = -1, last = first, ...more] = range.split('-').map(dayNamed);
  if (first < 0 || last < 0 || more.length > 0) return [-1];
  return Array.from({ length: ((last - first + 7) % 7) + 1 }, (_, index) => (first + index) % 7);
}

function dayNamed(word: string): number {
  return indexOfName(WEEKDAYS, word.replace(/s?\.?$/, ''));
}
