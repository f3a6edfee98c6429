// A schedule that is right, but was given to the wrong function.
import { quote } from '../../util/text.js';
import { atInWords, readAt } from '../at.js';
import { parseCron } from '../cron.js';
import { monthsIn, parsePeriod } from '../period.js';
import { zoneNamed } from '../zone.js';
import { splitZone, withPicks } from './dialects.js';
import { parses } from './parses.js';
import { fromAws } from './rewrites.js';
import { twoMeanings } from './terms.js';
import { readWeekdays, weekdaysInWords } from './weekdays.js';

/** The error for a period that is really a cron expression or a time. */
export function pointerFromEvery(given: unknown): string | undefined {
  const text = tidy(given);
  if (!text || isPeriod(text)) return undefined;
  const cron = [text, fromAws(text)].find(isCron)?.replace(/['"]/g, '');
  if (cron) return `period ${quote(given)} is a cron expression. Write cron('${cron}', ...) instead.`;
  if (/^(?:bi-?monthly|semi-?monthly|twice (?:a month|monthly))$/i.test(text)) {
    const other = /^bi/i.test(text) ? ', or "2 months" for every other month' : '';
    return `period ${quote(given)} is not one length. Write every('1 month', { on: [1, 15] }, ...)${other}.`;
  }
  const lengths = twoMeanings(text)?.map(quote).join(' or ');
  // "1h30" and "1000" are far more likely to be lengths than times.
  const call = /^[\d:.h]+$/i.test(text) && !lengths ? undefined : callWithAt(text);
  if (call && lengths) {
    return `period ${quote(given)} has more than one meaning. Write ${lengths} for a length, or ${call} for a time of day.`;
  }
  return call && `period ${quote(given)} says when, not how often. Write ${call} instead.`;
}

/** The error for a cron expression that is really a period or a time, or is in AWS's form. */
export function pointerFromCron(given: unknown): string | undefined {
  const text = tidy(given);
  if (!text || text.startsWith('@')) return undefined;
  const plain = fromAws(text);
  if (isCron(plain)) {
    return `cron ${quote(given)} is in AWS's form, but here the first of six fields is seconds. Write "${plain}". AWS's zone is UTC, unless it was given another.`;
  }
  const period = text.replace(/^rate\((.*)\)$/i, '$1');
  const call = isPeriod(period) ? `every('${period}', ...)` : callWithAt(text);
  return call && `cron ${quote(given)} is not a cron expression. Write ${call} instead.`;
}

function isPeriod(text: string): boolean {
  return parses(() => monthsIn(text) ?? parsePeriod(text));
}

function isCron(text: string | undefined): boolean {
  return parses(() => {
    const { cron, tz = 'UTC' } = splitZone(text);
    parseCron(withPicks(cron, ''), zoneNamed(tz));
  });
}

function tidy(given: unknown): string {
  return typeof given === 'string' && given.length <= 100 ? given.trim().replace(/\s+/g, ' ') : '';
}

function callWithAt(text: string): string | undefined {
  const days = readWeekdays(text.replace(/^every /i, ''));
  if (days) return `every('1 week', { at: '${weekdaysInWords(days)} 00:00' }, ...)`;
  const at = readAt(text);
  if (at?.minute === undefined) return undefined;
  if (at.weekdays?.length === 7) at.weekdays = undefined;
  const period = at.hour === undefined ? '1 hour' : at.weekdays ? '1 week' : '1 day';
  return `every('${period}', { at: '${atInWords(at)}' }, ...)`;
}
