// Advice for a valid schedule that was given to the wrong function, or is in another scheduler's form.
import { quote } from '../../util/text.js';
import { type At, atInWords, readAt } from '../at.js';
import { dateText, dayOf } from '../calendar/days.js';
import { parseCron } from '../cron.js';
import { monthsIn, parsePeriod } from '../period.js';
import { looksLikeRule } from '../recurrence/rule-set.js';
import { zoneNamed } from '../zone.js';
import { splitZone, withPicks } from './dialects.js';
import { parses } from './parses.js';
import { fromAws, fromQuartz, fromSystemd } from './rewrites.js';
import { twoMeanings } from './terms.js';
import { parseWeekend, readWeekdays } from './weekdays.js';

interface Given {
  every?: unknown;
  cron?: unknown;
  rrule?: unknown;
  at?: unknown;
  weekend?: unknown;
  startAt?: unknown;
}

const NICKNAMES: Record<string, string> = {
  minute: 'minutely',
  hour: 'hourly',
  day: 'daily',
  week: 'weekly',
  month: 'monthly',
  year: 'yearly',
};

/** The error message for such a schedule. It suggests the call that gives the intended times. */
export function pointerFrom(given: Given): string | undefined {
  const { every, cron, rrule } = given;
  const [what, value] =
    every !== undefined ? ['period', every] : cron !== undefined ? ['cron', cron] : ['rrule', rrule];
  const advice = adviceOn(what, value, given);
  return advice && `${what} ${quote(value)} ${advice}`;
}

function adviceOn(what: string, value: unknown, given: Given): string | undefined {
  const text = tidy(value);
  if (what === 'rrule') return isCron(text) ? asCron(text) : undefined;
  if (looksLikeRule(value)) return onRule(text, given);
  if (!text) return undefined;
  if (what === 'period') return isPeriod(text) ? undefined : onPeriod(text, given);
  return isCron(text) ? undefined : onCron(text, given);
}

function onPeriod(text: string, given: Given): string | undefined {
  const cron = [text, fromAws(text)].find(isCron);
  if (cron) return asCron(cron);
  if (/^(?:bi-?monthly|semi-?monthly|twice (?:a month|monthly))$/i.test(text)) {
    const other = /^bi/i.test(text) ? ', or "2 months" for every other month' : '';
    return `is not one length. Write every('1 month', { on: [1, 15] }, ...)${other}.`;
  }
  const lengths = twoMeanings(text)?.map(quote).join(' or ');
  // "1h30" and "1000" are far more likely to be lengths than times.
  const call = /^[\d:.h]+$/i.test(text) && !lengths ? undefined : callWithAt(text, given);
  if (call && lengths)
    return `has more than one meaning. Write ${lengths} for a length, or ${call} for a time of day.`;
  return call ? `says when, not how often. Write ${call} instead.` : onForeignForm(text);
}

function onCron(text: string, given: Given): string | undefined {
  if (text.startsWith('@')) return onForeignForm(text);
  const plain = fromAws(text);
  if (isCron(plain))
    return `is in AWS's form, but here the first of six fields is seconds. Write "${plain}". AWS's zone is UTC, unless it was given another.`;
  // Someone who passes "daily" to cron() expects midnight, so suggest the nickname.
  const word = text.toLowerCase();
  const nickname = `@${/^every \w+$/.test(word) && Object.hasOwn(NICKNAMES, word.slice(6)) ? NICKNAMES[word.slice(6)] : word}`;
  const call =
    /^@[a-z]+ly$/.test(nickname) && isCron(nickname)
      ? callOf('cron', nickname)
      : isPeriod(text)
        ? callOf('every', text)
        : callWithAt(text, given);
  return call ? `is not a cron expression. Write ${call} instead.` : onForeignForm(text);
}

function onForeignForm(whole: string): string | undefined {
  const rate = /^rate\((.*)\)$/i.exec(whole)?.[1];
  if (rate && isPeriod(rate)) return `is in AWS's form. Write ${callOf('every', rate)} instead.`;
  const [text, tz] = withoutZone(whole);
  if (tz && isCron(text)) return `has a zone in it. Write ${callOf('cron', text, { tz })} instead.`;
  const cron = fromSystemd(text.replace(/^OnCalendar=/i, ''));
  if (cron === '')
    return "is in systemd's form, and no cron expression says the same. Give its days to rrule(), as BYDAY and BYMONTHDAY.";
  return isCron(cron)
    ? `is in systemd's form. Write ${callOf('cron', cron as string, { tz })} instead.`
    : undefined;
}

function onRule(text: string, { startAt }: Given): string {
  if (!/^[\w ;:=,/+-]+$/.test(text))
    return 'is an RRULE. Give it to rrule() instead, or as "rrule" in a stored schedule.';
  const needsStart = !/DTSTART/i.test(text) && startAt === undefined;
  return `is an RRULE. Write ${callOf('rrule', text, { startAt: needsStart ? dateText(dayOf(Date.now())) : undefined })} instead.`;
}

function asCron(text: string): string {
  const plain = text.replace(/['"]/g, '');
  return `is a cron expression. Write ${callOf('cron', fromQuartz(plain) || plain)} instead.`;
}

/** The `every` call for words like "weekdays at 9am and 5pm". Days alone take their times from `at`. */
function callWithAt(whole: string, given: Given): string | undefined {
  const [text, tz] = withoutZone(whole);
  const weekend = parses(() => parseWeekend(given.weekend)) ? parseWeekend(given.weekend) : undefined;
  const read = (each: unknown) => readAt(tidy(each), weekend);
  const alone = readWeekdays(text.replace(/^every /i, ''), weekend);
  const [, before = '', after] = /^(?:every |each |on )?(.*?) ?\bat (.+)$/i.exec(text) ?? [];
  const days = alone ?? (before ? readWeekdays(before, weekend) : undefined);
  const times = alone
    ? [given.at ?? '00:00'].flat().slice(0, 24).map(read)
    : read(text) || after === undefined || (before && !days)
      ? [read(text)]
      : after.split(/,? and |,|&/i).map(read);
  if (times.length === 0 || !times.every((at): at is At => at?.minute !== undefined)) return undefined;
  const list = times.map((at) => {
    const weekdays = at.weekdays ?? days;
    return { ...at, weekdays: weekdays?.length === 7 ? undefined : weekdays };
  });
  const periods = new Set(
    list.map(({ hour, weekdays }) => (hour === undefined ? '1 hour' : weekdays ? '1 week' : '1 day')),
  );
  const [period = '', other] = periods;
  const at = list.map(atInWords);
  return other ? undefined : callOf('every', period, { at: at.length > 1 ? at : at[0], tz });
}

function callOf(
  name: string,
  first: string,
  options: Record<string, string | string[] | undefined> = {},
): string {
  const shown = (value: string | string[]): string =>
    Array.isArray(value) ? `[${value.map(shown).join(', ')}]` : `'${value}'`;
  const fields = Object.entries(options).flatMap(([key, value]) =>
    value === undefined ? [] : `${key}: ${shown(value)}`,
  );
  return `${name}('${first}', ${fields.length > 0 ? `{ ${fields.join(', ')} }, ` : ''}...)`;
}

/** Fugit and systemd take a zone as the last word. */
function withoutZone(text: string): [string, string | undefined] {
  const [, rest, tz] = /^(.+?)(?: in)? ([a-z]+\/[\w/+-]+|utc)$/i.exec(text) ?? [];
  return rest && parses(() => zoneNamed(tz)) ? [rest, tz] : [text, undefined];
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
