import { FailedToParse } from '../util/errors.js';
import { quote, suggest } from '../util/text.js';
import { type Field, type FieldKind, KINDS, parseField, StepTooLong } from './cron-field.js';
import { nextMatch, nextWall, type Pattern } from './pattern.js';
import type { Schedule } from './schedule.js';
import { asEvery } from './typed/rewrites.js';
import { NEVER } from './units.js';
import type { Zone } from './zone.js';

const LONGEST = 1000;
const NICKNAMES = new Map([
  ['@secondly', '* * * * * *'],
  ['@every_second', '* * * * * *'],
  ['@minutely', '* * * * *'],
  ['@every_minute', '* * * * *'],
  ['@hourly', '0 * * * *'],
  ['@daily', '0 0 * * *'],
  ['@midnight', '0 0 * * *'],
  ['@weekly', '0 0 * * 0'],
  ['@monthly', '0 0 1 * *'],
  ['@quarterly', '0 0 1 */3 *'],
  ['@yearly', '0 0 1 1 *'],
  ['@annually', '0 0 1 1 *'],
]);

export class CronSchedule implements Schedule {
  readonly kind = 'cron';
  readonly grain = 1;
  // Caches the last answer, since events that share a schedule usually ask about the same time in turn.
  #asked = Number.NaN;
  #answer = Number.NaN;
  #key: string | undefined;

  constructor(
    readonly text: string,
    readonly pattern: Pattern,
    readonly zone: Zone,
  ) {}

  get fixed(): boolean {
    return !this.pattern.minute.star && !this.pattern.hour.star;
  }

  get key(): string {
    if (this.#key) return this.#key;
    const { second, minute, hour, month, year } = this.pattern;
    // "0 0-23" and "0 *" match the same wall times, but behave differently when the clocks change.
    const hours = this.fixed ? `${hour.key} fixed` : hour.key;
    this.#key = [
      'cron',
      second.key,
      minute.key,
      hours,
      month.key,
      daysKey(this.pattern),
      year?.key ?? '*',
    ].join(' ');
    return this.#key;
  }

  in(zone: Zone): Schedule {
    return new CronSchedule(this.text, this.pattern, zone);
  }

  next(after: number): number {
    if (after !== this.#asked) this.#answer = nextMatch(this.pattern, this.zone, this.fixed, after);
    this.#asked = after;
    return this.#answer;
  }
}

function daysKey({ day, weekday }: Pattern): string {
  if (day.star || weekday.star) return `${day.key}&${weekday.key}`;
  return day.key === '*' || weekday.key === '*' ? '*&*' : `${day.key}|${weekday.key}`;
}

/** `@reboot` has no due time of its own. The clock gives it a due time at each start. */
function reboot(zone: Zone): Schedule {
  return { kind: 'reboot', key: '@reboot', text: '@reboot', zone, grain: 1, in: reboot, next: () => NEVER };
}

export function parseCron(given: unknown, zone: Zone): Schedule {
  if (typeof given !== 'string') {
    throw new FailedToParse(`cron ${quote(given)} is not an expression. Write it like "30 1 * * *".`);
  }
  if (given.length > LONGEST) {
    throw new FailedToParse(`cron ${quote(given)} is over 1,000 characters. Split it into several events.`);
  }
  const text = /^\s|\s$|[^\S ]| {2}/.test(given) ? given.trim().replace(/\s+/g, ' ') : given;
  if (!text.startsWith('@')) return new CronSchedule(text, parsePattern(text), zone);
  const nickname = text.toLowerCase();
  if (nickname === '@reboot') return reboot(zone);
  const expression = NICKNAMES.get(nickname);
  if (expression) return new CronSchedule(nickname, parsePattern(expression), zone);
  const names = [...NICKNAMES.keys(), '@reboot'];
  // Only names of about the same length are suggested. A word such as "@biweekly" is not a typo.
  const near = suggest(
    text,
    names.filter((name) => Math.abs(name.length - text.length) < 2),
  );
  throw new FailedToParse(
    `cron ${quote(text)} is not a nickname.${near || ` Use one of ${names.join(', ')}, or "@every 5m".`}`,
  );
}

/** Reads five, six or seven fields that single spaces separate. */
export function parsePattern(text: string): Pattern {
  const words = text.split(' ');
  if (words.length < 5 || words.length > 7) {
    throw new FailedToParse(
      `cron ${quote(text)} has ${text ? words.length : 0} ${text && words.length === 1 ? 'field' : 'fields'}. Write five (minute, hour, day of month, month, day of week), six (seconds first) or seven (year last).`,
    );
  }
  let index = 0;
  const field = (kind: FieldKind): Field => {
    const word = words[index++] as string;
    try {
      return parseField(kind, word);
    } catch (error) {
      if (!(error instanceof FailedToParse)) throw error;
      const fix = error instanceof StepTooLong ? adviceOnStep(words, index - 1) : '';
      throw new FailedToParse(
        `cron ${quote(text)}: field ${index}, the ${kind.name} ${quote(word)}, ${error.message}${fix}`,
      );
    }
  };
  const pattern = {
    second: words.length > 5 ? field(KINDS.second) : parseField(KINDS.second, '0'),
    minute: field(KINDS.minute),
    hour: field(KINDS.hour),
    day: field(KINDS.day),
    month: field(KINDS.month),
    weekday: field(KINDS.weekday),
    year: words.length > 6 && words[6] !== '*' ? field(KINDS.year) : undefined,
  };
  const everyMonthHasIt = (pattern.day.values[0] ?? 31) <= 28 && pattern.weekday.key === '*';
  if (!everyMonthHasIt && nextWall(pattern, 0) === NEVER) {
    const { day, month, weekday, year } = pattern;
    const named = [day, month, weekday, year].flatMap((each) =>
      each && each.key !== '*' ? `the ${each.kind.name} ${quote(each.text)}` : [],
    );
    throw new FailedToParse(
      `cron ${quote(text)} names a date that never comes. Check ${named.join(' against ')}; "L" is a month's last day.`,
    );
  }
  return pattern;
}

function adviceOnStep(words: string[], index: number): string {
  const call = asEvery(words, index);
  return call
    ? ` Use ${call} instead.`
    : ' List the values that you mean, in several expressions if need be.';
}
