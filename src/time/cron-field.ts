import { FailedToParse } from '../util/errors.js';
import { quote } from '../util/text.js';

/** What one of a cron expression's fields may hold. */
export interface FieldKind {
  name: string;
  unit: string;
  min: number;
  max: number;
  /** How many distinct values the field has, which is also the largest step. */
  size: number;
  names?: string[];
}

export const WEEKDAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];
const MONTHS = 'january february march april may june july august september october november december';

export const KINDS = {
  second: { name: 'second', unit: 'seconds', min: 0, max: 59, size: 60 },
  minute: { name: 'minute', unit: 'minutes', min: 0, max: 59, size: 60 },
  hour: { name: 'hour', unit: 'hours', min: 0, max: 23, size: 24 },
  day: { name: 'day of month', unit: 'days', min: 1, max: 31, size: 31 },
  month: { name: 'month', unit: 'months', min: 1, max: 12, size: 12, names: MONTHS.split(' ') },
  weekday: { name: 'day of week', unit: 'days', min: 0, max: 7, size: 7, names: WEEKDAYS },
  year: { name: 'year', unit: 'years', min: 1970, max: 2199, size: 230 },
} satisfies Record<string, FieldKind>;

/** What each field is, in an expression of `count` fields. */
export function kindsOf(count: number): FieldKind[] | undefined {
  const all = Object.values(KINDS);
  return count === 5 ? all.slice(1, 6) : count === 6 || count === 7 ? all.slice(0, count) : undefined;
}

/** A step that is longer than its field. The caller adds advice, which depends on the other fields. */
export class StepTooLong extends FailedToParse {}

/** A day that depends on its month: `L`, `LW`, `15W`, `5L` or `2#3`. */
export type DayRule =
  | { rule: 'last' }
  | { rule: 'lastWorkday' }
  | { rule: 'workdayNear'; day: number }
  | { rule: 'lastWeekday'; weekday: number }
  | { rule: 'nthWeekday'; weekday: number; nth: number };

/** One parsed field. Fields are shared between expressions, which keeps many schedules small. */
export class Field {
  readonly values: number[];
  readonly rules: DayRule[] = [];
  /** Whether the field starts with `*` or `?`, which cron treats apart from the values it stands for. */
  readonly star: boolean;
  /** A key that is the same for every spelling of the same values. */
  readonly key: string;
  readonly #following: Int16Array;

  constructor(
    readonly kind: FieldKind,
    readonly text: string,
  ) {
    const values = new Set<number>();
    const items = text.toLowerCase().split(',');
    for (const item of items) {
      const rule = dayRule(kind, item);
      if (rule) this.rules.push(rule);
      else
        for (const value of range(kind, item, items.length > 1))
          values.add(kind === KINDS.weekday ? value % 7 : value);
    }
    this.values = [...values].sort((a, b) => a - b);
    this.star = /^[*?]/.test(text);
    const rules = new Set(this.rules.map((rule) => Object.values(rule).join('')).sort());
    this.key = values.size === kind.size ? '*' : [...this.values, ...rules].join();
    this.#following = new Int16Array(kind.max - kind.min + 1).fill(-1);
    for (const value of this.values.toReversed()) this.#following.fill(value, 0, value - kind.min + 1);
  }

  /** The field's first value from `value` on, or -1. */
  from(value: number): number {
    return this.#following[Math.max(0, value - this.kind.min)] ?? -1;
  }

  has(value: number): boolean {
    return this.from(value) === value;
  }
}

const parsed = new Map<FieldKind, Map<string, Field>>();

export function parseField(kind: FieldKind, text: string): Field {
  let fields = parsed.get(kind);
  if (!fields || fields.size > 10_000) {
    fields = new Map();
    parsed.set(kind, fields);
  }
  let field = fields.get(text);
  if (!field) {
    field = new Field(kind, text);
    fields.set(text, field);
  }
  return field;
}

/** The index of a name, given whole or by its first three letters or more; -1 if there is none. */
export function indexOfName(names: string[], given: string): number {
  return given.length < 3 ? -1 : names.findIndex((name) => name.startsWith(given));
}

function dayRule(kind: FieldKind, item: string): DayRule | undefined {
  if (kind === KINDS.day) {
    if (item === 'l') return { rule: 'last' };
    if (item === 'lw') return { rule: 'lastWorkday' };
    if (/^\d+w$/.test(item)) return { rule: 'workdayNear', day: valueOfWord(kind, item.slice(0, -1)) };
  }
  if (kind === KINDS.weekday) {
    const [, last] = /^(\w+)#?l$/.exec(item) ?? [];
    if (last) return { rule: 'lastWeekday', weekday: valueOfWord(kind, last) % 7 };
    const [, weekday, nth] = /^(\w+)#(.*)$/.exec(item) ?? [];
    if (weekday === undefined) return undefined;
    if (!/^[1-5]$/.test(nth ?? ''))
      throw new FailedToParse('needs 1 to 5 after the #, as in "TUE#3", or L for the last.');
    return { rule: 'nthWeekday', weekday: valueOfWord(kind, weekday) % 7, nth: Number(nth) };
  }
  return undefined;
}

function range(kind: FieldKind, item: string, inList: boolean): number[] {
  const [, all, first, last, step] = /^(?:([*?])|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(item) ?? [];
  if (!all && !first) throw new FailedToParse(`cannot be read. ${adviceFor(kind)}`);
  if (all === '?' && kind !== KINDS.day && kind !== KINDS.weekday) {
    throw new FailedToParse(`cannot be "?", which is for the two day fields. ${adviceFor(kind)}`);
  }
  const from = first ? valueOfWord(kind, first) : kind.min;
  let to = last ? valueOfWord(kind, last) : all || step ? kind.max : from;
  if (kind === KINDS.weekday && to === 0 && from > 0) to = 7;
  const by = Number(step ?? 1);
  if (by === 0) throw new FailedToParse('has a step of 0. Make the step 1 or more.');
  if (by > kind.size) {
    throw new StepTooLong(`has a step past the field's ${kind.size} values, which cron cannot count across.`);
  }
  if (to >= from) return steps(from, to, by);
  if (kind === KINDS.year) throw new FailedToParse('has a reversed range. Put the earlier year first.');
  const values = steps(from, to + kind.size, by).map((value) => ((value - kind.min) % kind.size) + kind.min);
  const round = by === 1 ? `${from}-${kind.max},${kind.min}-${to}` : values.join();
  throw new FailedToParse(`has a reversed range. Write ${inList ? quote(item) : 'it'} as "${round}".`);
}

function steps(from: number, to: number, by: number): number[] {
  return Array.from({ length: Math.floor((to - from) / by) + 1 }, (_, index) => from + index * by);
}

function valueOfWord(kind: FieldKind, word: string): number {
  const value = /^\d+$/.test(word) ? Number(word) : indexOfName(kind.names ?? [], word) + kind.min;
  if (value >= kind.min && value <= kind.max) return value;
  throw new FailedToParse(`cannot hold ${quote(word)}. ${adviceFor(kind)}`);
}

function adviceFor({ min, max, names }: FieldKind): string {
  const name = names ? `, names such as "${names[1]?.slice(0, 3).toUpperCase()}"` : '';
  return `It takes ${min} to ${max}${name}, "*", and lists, ranges and steps of them.`;
}
