// Rewrites cron expressions for advice. Each function returns undefined unless its rewrite is exact.
import { atInWords } from '../at.js';
import { KINDS, kindsOf, parseField, WEEKDAYS } from '../cron-field.js';
import { parses } from './parses.js';
import { readWeekdays, weekdaysInWords } from './weekdays.js';

/** Rewrites the step at `index` with even gaps: "30 *\/9 * * *" as `every('9 hours', { at: '**:30' })`. */
export function asEvery(words: string[], index: number): string | undefined {
  const kinds = kindsOf(words.length) ?? [];
  const kind = kinds[index];
  if (!kind || kind === KINDS.month || kind === KINDS.year) return undefined;
  const step = new RegExp(`^(?:\\*|${kind.min}(?:-${kind.max})?)/0*(\\d{1,4})$`).exec(
    words[index] ?? '',
  )?.[1];
  const rest = kinds.map((each, place) => ({
    kind: each,
    word: place === index ? '*' : (words[place] as string),
  }));
  if (!step || !rest.every((each) => parses(() => parseField(each.kind, each.word)))) return undefined;

  const time: (number | undefined)[] = [undefined, undefined, undefined];
  let weekdays: number[] | undefined;
  for (const [place, each] of rest.entries()) {
    const { key, values, rules } = parseField(each.kind, each.word);
    const part = [KINDS.second, KINDS.minute, KINDS.hour].indexOf(each.kind);
    if (place < index && part >= 0) {
      if (values.length > 1) return undefined;
      time[part] = values[0];
    } else if (key !== '*') {
      if (each.kind !== KINDS.weekday || kind !== KINDS.hour || rules.length > 0) return undefined;
      weekdays = values;
    }
  }
  const [second, minute, hour] = time;
  const at = atInWords({ weekdays, hour, minute, second: second || undefined });
  return `every('${step} ${kind.unit}', ${at === '**:**' ? '' : `{ at: '${at}' }, `}...)`;
}

/** Converts AWS's "0 12 * * ? *", in which the year is last, one day field is "?", and Sunday is 1. */
export function fromAws(text: string): string | undefined {
  const words = text.replace(/^cron\((.*)\)$/i, '$1').split(' ');
  const [minute, hour, day, month, weekday = '', year] = words;
  if (words.length !== 6 || (day === '?') === (weekday === '?') || /[^\d*,/-]/.test(year ?? ''))
    return undefined;
  const named = fromSundayAsOne(weekday);
  const five = [minute, hour, day, month, named].join(' ').replace(/(?<= )\?(?= |$)/g, '*');
  return year === '*' ? five : `0 ${five} ${year}`;
}

/** Replaces the weekday numbers of Quartz and AWS, where Sunday is 1, with names. */
function fromSundayAsOne(weekday: string): string {
  // There, a step from one day runs to the end of the week, which is Saturday.
  return weekday
    .replace(/(?<=^|,)(\w+)(?=\/)/g, '$1-7')
    .replace(/(?<=\d)L/gi, '#L')
    .replace(/(?<![#/\d])\d+/g, (number) => WEEKDAYS[Number(number) - 1]?.slice(0, 3).toUpperCase() ?? '!');
}

/** Converts Quartz's "0 0 9 ? * 2-6", if its weekday numbers would mean other days here. */
export function fromQuartz(cron: unknown): string | undefined {
  if (typeof cron !== 'string' || cron.length > 1000 || !cron.includes('?')) return undefined;
  const words = cron.trim().split(/\s+/);
  const index = words.indexOf('?') + 2;
  const weekday = words[index] ?? '';
  const named = fromSundayAsOne(weekday);
  const hasSeconds = index - Number(words[0]?.includes('=')) === 5;
  return hasSeconds && /(?<![#/\d])\d/.test(weekday) && !named.includes('!')
    ? words.with(index, named).join(' ')
    : undefined;
}

const SYSTEMD =
  /^(?:([a-z,.-]+) )?(?:(?:([\d*,./]+)-)?([\d*,./]+)([-~])([\d*,./]+)(?: |$))?(?:([\d*,./]+):([\d*,./]+)(?::([\d*,./]+))?)?$/i;

/** Converts systemd's "Mon..Fri *-*-* 09:00:00". Returns '' if no cron expression is equivalent. */
export function fromSystemd(text: string): string | undefined {
  const [, days, year = '*', month = '*', dash, day = '*', hour = '0', minute = '0', second = '0'] =
    SYSTEMD.exec(text) ?? [];
  const weekdays = days === undefined ? undefined : readWeekdays(days);
  const isOwnForm = dash ? /[*,/~]|\.\./.test(text) : /\.\.|\/|\d,/.test(text) && text.includes(':');
  if (!SYSTEMD.test(text) || !isOwnForm || (days && !weekdays)) return undefined;
  // In systemd a date and a weekday must both match, but in cron either is enough.
  if ((dash === '~' && Number(day) !== 1) || (weekdays && day !== '*')) return '';
  const plain = (field: string) => field.replaceAll('..', '-').replace(/\b0+(?=\d)/g, '');
  const names = weekdays
    ? weekdaysInWords(weekdays)
        .toUpperCase()
        .replace(/(\w{3})\w*/g, '$1')
    : '*';
  // Cron has no range that wraps around the week's end, so such days are listed.
  const list = parses(() => parseField(KINDS.weekday, names))
    ? names
    : (weekdays as number[]).map((each) => WEEKDAYS[each]?.slice(0, 3).toUpperCase()).join();
  const five = [...[minute, hour, dash === '~' ? 'L' : day, month].map(plain), list].join(' ');
  return year !== '*'
    ? `${plain(second)} ${five} ${plain(year)}`
    : plain(second) === '0'
      ? five
      : `${plain(second)} ${five}`;
}
