import { FailedToParse } from '../util/errors.js';
import { quote } from '../util/text.js';
import { readWeekdays, weekdaysInWords } from './typed/weekdays.js';

/** A time of day or of the week. A part that is left open matches any value. */
export interface At {
  /** Sunday is 0. */
  weekdays: readonly number[] | undefined;
  hour: number | undefined;
  minute: number | undefined;
  second: number | undefined;
}

type Time = Omit<At, 'weekdays'>;

/** Splits text into days, a time, and days again, since the days may come before or after the time. */
const PARTS =
  /^(.*?)((?:12 ?)?(?:noon|midday|midnight)|[\d*:][\d*:.h]*(?: ?(?:[ap]\.? ?m\.?|[ap]\b|o'?clock))?)(.*)$/;
const TIME = /^(\d{1,2}|\*{1,2})(?::(\d\d|\*{1,2})(?::(\d\d))?)?([ap]?)$/;

export function parseAt(given: unknown, weekend?: readonly number[]): At {
  const text = typeof given === 'string' && given.length <= 100 ? given : '';
  const at = readAt(text, weekend);
  if (at) return at;
  const advice = adviceOn(text) ?? 'is not a time of day. Write it like "01:30", "**:30" or "Monday 16:20".';
  throw new FailedToParse(`at ${quote(given)} ${advice}`);
}

/** The time that `text` names, if it has one meaning. */
export function readAt(text: string, weekend?: readonly number[]): At | undefined {
  const { weekdays, time } = partsOf(text, weekend) ?? {};
  const read = time === undefined || (weekdays && time.endsWith('midnight')) ? undefined : readTime(time);
  return read && { weekdays, ...read };
}

/** The canonical spelling of a time: "Monday 16:20", "**:30". */
export function atInWords({ weekdays, hour, minute, second }: At): string {
  const parts = second === undefined ? [hour, minute] : [hour, minute, second];
  const time = parts.map((value) => String(value ?? '**').padStart(2, '0')).join(':');
  return weekdays ? `${weekdaysInWords(weekdays)} ${time}` : time;
}

function partsOf(
  text: string,
  weekend?: readonly number[],
): { weekdays: At['weekdays']; time: string } | undefined {
  const [, before, time, after] = PARTS.exec(text.trim().toLowerCase().replace(/\s+/g, ' ')) ?? [];
  if (time === undefined) return undefined;
  const [days, more] = [before, after]
    .map((side = '') => side.replace(/\b(?:at|on|every|each)\b|@/g, '').trim())
    .filter(Boolean);
  const weekdays = days === undefined ? undefined : readWeekdays(days, weekend);
  return more || (days && !weekdays) ? undefined : { weekdays, time };
}

function readTime(text: string): Time | undefined {
  const plain = text
    .replace(/.*(noon|midday)$/, '12:00')
    .replace(/.*midnight$/, '00:00')
    .replace(/ ?([ap])[. m]*$/, '$1')
    .replace(/^(\d\d?)[.h](\d\d)|^(\d\d)(\d\d)h?$/, '$1$3:$2$4')
    .replace(/h$/, ':00')
    .replace(/^:/, '*:');
  const [, hours, minutes, seconds, half] = TIME.exec(plain) ?? [];
  if (hours === undefined || (minutes === undefined && !half)) return undefined;
  const [hour, minute, second] = [hours, minutes ?? '0', seconds].map((part) =>
    part === undefined || part.startsWith('*') ? undefined : Number(part),
  );
  const hourFits =
    hour === undefined
      ? !half && (minute ?? second) !== undefined
      : half
        ? hour >= 1 && hour <= 12
        : hour < 24;
  if (!hourFits || (minute ?? 0) > 59 || (second ?? 0) > 59) return undefined;
  return { hour: half && hour ? (hour % 12) + (half === 'p' ? 12 : 0) : hour, minute, second };
}

/** Advice for text that has two meanings, lists several times, or names a zone. */
function adviceOn(text: string): string | undefined {
  const meanings = meaningsOf(text).map((at) => quote(atInWords(at)));
  if (meanings.length > 1) return `has more than one meaning. Write ${meanings.join(' or ')}.`;
  const list = text.split(/,|;|&|\band\b/i).map((each) => readAt(each));
  // In "Monday 9am and 5pm" the day may or may not go with both.
  if (list.length > 1 && list.every((at) => at && !at.weekdays === !list[0]?.weekdays)) {
    return `is several times. Write a list: [${list.map((at) => quote(atInWords(at as At))).join(', ')}].`;
  }
  const [, time = '', zone] = /^(.*?) ?(z|utc|gmt|[a-z]{2,3}t|[a-z]+\/[\w/]+)$/i.exec(text.trim()) ?? [];
  const at = readAt(time);
  return (
    at && `has the zone ${zone} in it. Write ${quote(atInWords(at))}, and put the zone in the tz option.`
  );
}

function meaningsOf(text: string): At[] {
  const { weekdays, time = '' } = partsOf(text) ?? {};
  const at = (hour: number | undefined, minute = 0, days = weekdays): At => ({
    weekdays: days,
    hour,
    minute,
    second: undefined,
  });
  if (weekdays && time.endsWith('midnight')) {
    const following = weekdays.map((day) => (day + 1) % 7);
    return [at(0), at(0, 0, following)];
  }
  const [, digits, oClock] = /^(\d\d?)( ?o'?clock)?$/.exec(time) ?? [];
  const count = Number(digits);
  return [
    ...(count < 24 ? [at(count)] : []),
    ...(count >= 1 && count <= 12 ? [at((count + 12) % 24)] : []),
    ...(count < 60 && !oClock ? [at(undefined, count)] : []),
  ];
}
