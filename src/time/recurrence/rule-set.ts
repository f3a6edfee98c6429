// What `rrule` is given: DTSTART, RRULE, RDATE and EXDATE, as calendar pickers write them.
import { FailedToParse } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { type Stated, wallOf } from '../calendar/stated.js';
import { zoneNamed } from '../zone.js';
import {
  type ContentLine,
  contentLine,
  dateValue,
  itemsOf,
  parameterOf,
  readDate,
  zoneOfId,
} from './content-lines.js';
import { parseRule, type Rule, ruleText } from './rule.js';

const LONGEST = 20_000;
const MOST_RULES = 10;
const MOST_DATES = 1000;
/** Limits the cost of converting dates from UTC or another zone, which is about 1 ms for each year. */
const MOST_YEARS_IN_OTHER_ZONES = 12;
const NAME = '(?:DTSTART|DTEND|DURATION|RRULE|RDATE|EXDATE|EXRULE)[;:]';
const FOLD = new RegExp(String.raw`\r?\n[ \t](?![ \t]{0,99}${NAME})`, 'gi');
const BETWEEN_LINES = new RegExp(String.raw`[\r\n]|[\s;](?=${NAME})|(?<=\dZ?)\s(?=FREQ=)`, 'i');
const EXAMPLE = 'Write it like "DTSTART:20300107T090000 RRULE:FREQ=WEEKLY;BYDAY=MO".';

export interface RuleSet {
  /** DTSTART, as a wall time in the event's zone. A bare RRULE has no start. */
  start: Stated | undefined;
  rules: Rule[];
  added: Stated[];
  leftOut: Stated[];
  /** The zone that DTSTART sets, or else the event's own `tz`. */
  tz: string | undefined;
}

export function looksLikeRule(text: unknown): boolean {
  return (
    typeof text === 'string' && /^\W{0,9}(DTSTART[;:=]|RRULE:|(\w+=[^\s;]*;)*FREQ=)/i.test(text.slice(0, 200))
  );
}

// Caches the last result, since a rule is parsed once for its zone and again for its schedule.
let last: { given: unknown; tz: string | undefined; set: RuleSet } | undefined;

/** `tz` is the event's own option, and a TZID overrides it. With neither, a DTSTART in UTC means UTC. */
export function parseRuleSet(lines: unknown, tz: string | undefined): RuleSet {
  const given = joinLines(lines);
  if (last && last.given === given && last.tz === tz) return last.set;
  if (typeof given !== 'string') throw new FailedToParse(`rrule ${quote(given)} is not text. ${EXAMPLE}`);
  if (given.length > LONGEST) throw new FailedToParse('rrule is over 20,000 characters. List fewer dates.');
  last = { given, tz, set: aboutRule(given, () => read(linesOf(given), tz)) };
  return last.set;
}

/** Google Calendar gives a rule as a list of its lines. */
export function joinLines<T>(rule: T): T | string {
  return Array.isArray(rule) && rule.every((line) => typeof line === 'string') ? rule.join('\n') : rule;
}

/** Calls `work`, and puts the rule's text at the start of any parse error. */
export function aboutRule<T>(text: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof FailedToParse)
      error.message = `rrule ${quote(text)}${/^tz /.test(error.message) ? ':' : ''} ${error.message.replace(/^tz /, 'TZID ')}`;
    throw error;
  }
}

/** The set's canonical text, on one line and with no zone. It is a schedule's key, so never change it. */
export function ruleSetText({ start, rules, added, leftOut }: RuleSet): string {
  const listed = (name: string, dates: Stated[]) =>
    dates.length > 0 ? ` ${name}:${[...new Set(dates.map(dateValue))].sort()}` : '';
  const ruleLines = rules
    .map((rule) => ` RRULE:${ruleText(rule)}`)
    .sort()
    .join('');
  return `${start ? ` DTSTART:${dateValue(start)}` : ''}${ruleLines}${listed('RDATE', added)}${listed('EXDATE', leftOut)}`.slice(
    1,
  );
}

function linesOf(given: string): ContentLine[] {
  // A shell leaves "\n" as two characters.
  const texts = given
    .replace(/(?:\\r)?\\n/g, '\n')
    .replace(FOLD, '')
    .split(BETWEEN_LINES);
  return texts.flatMap((each): ContentLine[] => {
    const text = each.trim().replace(/;$/, '');
    if (text === '') return [];
    const line = /^\w+\s*=/.test(text) ? { name: 'RRULE', parameters: '', value: text } : contentLine(text);
    if (!line) throw new FailedToParse(`is not a recurrence rule. ${EXAMPLE}`);
    if (line.name !== 'RRULE' || !/DTSTART=/i.test(line.value)) return [line];
    // Older pickers put the start, and its zone, among the rule's parts.
    const part = (name: string) => new RegExp(`(?:^|;)${name}=([^;]*)`, 'i');
    const [value = '', zone] = ['DTSTART', 'TZID'].map((name) => part(name).exec(line.value)?.[1]);
    const rest = line.value.replace(part('DTSTART'), '').replace(part('TZID'), '');
    return [
      { name: 'DTSTART', parameters: zone ? `;TZID=${zone}` : '', value },
      { ...line, value: rest },
    ];
  });
}

function read(lines: ContentLine[], ownTz: string | undefined): RuleSet {
  const named = (name: string) => lines.filter((line) => line.name === name);
  const other = lines.find(({ name }) => !/^(DTSTART|RRULE|RDATE|EXDATE|DTEND|DURATION)$/.test(name));
  if (other)
    throw new FailedToParse(`has the line ${quote(other.name)}. Give only DTSTART, RRULE, RDATE and EXDATE.`);
  const [first, second] = named('DTSTART');
  if (second) throw new FailedToParse('has DTSTART twice. Take one out.');
  if (named('RRULE').length > MOST_RULES)
    throw new FailedToParse('has over ten RRULE lines. Write an event for each.');

  if (
    lines.reduce(
      (count, line) => count + (line.name.endsWith('DATE') ? line.value.split(',').length : 0),
      0,
    ) > MOST_DATES
  )
    throw new FailedToParse('lists over 1,000 dates. Leave out those that have passed.');
  const stated = first && readDate(itemsOf(first).join());
  const id = first && parameterOf(first, 'TZID');
  const zone = id ? zoneOfId(id) : stated?.form === 'instant' ? zoneNamed(ownTz ?? 'UTC') : undefined;
  const start: Stated | undefined = stated && {
    form: 'wall',
    time: zone ? wallOf(stated, zone) : stated.time,
  };
  const years = new Set<string>();
  const datesOf = (line: ContentLine): Stated[] => {
    const own = parameterOf(line, 'TZID');
    return itemsOf(line).map((item) => {
      const date = readDate(item.split('/', 1)[0] as string);
      const other = date.form === 'wall' && own !== id ? own : undefined;
      const needsPlacing = other !== undefined || (date.form === 'instant' && zone?.name !== 'UTC');
      if (needsPlacing && years.add(other + item.slice(0, 4)).size > MOST_YEARS_IN_OTHER_ZONES)
        throw new FailedToParse(
          "lists dates of over twelve years in UTC or another zone. Write them in DTSTART's zone.",
        );
      return other ? { form: 'instant', time: zoneOfId(other).instant(date.time) } : date;
    });
  };
  const set = {
    start,
    rules: named('RRULE').map(({ value }) => parseRule(value)),
    added: named('RDATE').flatMap(datesOf),
    leftOut: named('EXDATE').flatMap(datesOf),
    tz: zone && (id || ownTz === undefined) ? zone.name : ownTz,
  };
  if (set.rules.length > 0) return set;
  // With no RRULE, DTSTART is itself a due time.
  if (start) return { ...set, added: [start, ...set.added] };
  throw new FailedToParse(`has no RRULE. ${EXAMPLE}`);
}
