import { parseDuration } from '../time/period.js';
import { UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { readName, readOptions, wholeNumber } from './readers.js';

/** How many attempts may run at once or, with `every`, may begin in any window of that length. */
export interface LimitRule {
  max: number;
  every?: number;
  /** A field of the args. Each value of the field is limited separately. */
  per?: string;
  /** The group of jobs that share the limit. Without a group, the limit applies to one job. */
  group?: string;
}

const MOST_LISTED = 10;
/** Stands for `Infinity`, which JSON lacks. */
export const NO_LIMIT = Number.MAX_SAFE_INTEGER;

export function readConcurrency(value: unknown, name: string): LimitRule[] {
  const readers = { max: wholeNumber(1), per: readField, group: readName };
  return readList(value, name, '5, or { max: 1, per: "account" }', (one) =>
    typeof one === 'number'
      ? { max: one === Number.POSITIVE_INFINITY ? NO_LIMIT : readers.max(one, name) }
      : readOptions(one, readers, name),
  );
}

export function readRate(value: unknown, name: string): LimitRule[] {
  const readers = { max: wholeNumber(1), every: parseDuration, per: readField, group: readName };
  return readList(value, name, '{ max: 10, every: "1s" }', (one) => {
    const rule: Partial<LimitRule> = readOptions(one, readers, name);
    return rule.every === undefined ? {} : rule;
  });
}

function readField(value: unknown, name: string): string {
  if (typeof value === 'string') return readName(value, name);
  throw new UsageError(
    `${name} names a field of the args. Write it like "account" or "owner.id", not ${quote(value)}.`,
  );
}

function readList(
  value: unknown,
  name: string,
  example: string,
  read: (one: unknown) => Partial<LimitRule>,
): LimitRule[] {
  const list = Array.isArray(value) ? value : [value];
  if (list.length > MOST_LISTED)
    throw new UsageError(`${name} takes at most ${MOST_LISTED} limits. Leave some out.`);
  return list.map((one) => {
    const isShaped =
      (typeof one === 'object' && one !== null) || (typeof one === 'number' && name === 'concurrency');
    const rule = isShaped ? read(one) : {};
    if (rule.max === undefined)
      throw new UsageError(`${name} ${quote(one)} is not a limit. Write it like ${example}.`);
    return rule as LimitRule;
  });
}

/** The `max` of each group. All jobs in a group must give the same `max`. */
export class Groups {
  readonly #first = new Map<string, { job: string; max: number }>();

  add(job: string, { concurrency = [], rate = [] }: { concurrency?: LimitRule[]; rate?: LimitRule[] }): void {
    for (const rule of [...concurrency, ...rate]) {
      if (rule.group === undefined) continue;
      const first = this.#first.get(keyOf(rule)) ?? { job, max: rule.max };
      this.#first.set(keyOf(rule), first);
      if (first.max === rule.max) continue;
      throw new UsageError(
        `The group ${quote(rule.group)} has max ${rule.max} here, and ${first.max} for the job ${quote(first.job)}. Give both the same, or name another group.`,
      );
    }
  }

  has(rule: LimitRule): boolean {
    return this.#first.has(keyOf(rule));
  }

  /** The `max` to enforce. For a group in the clock file, the file's value overrides a stored schedule's. */
  maxOf(rule: LimitRule): number {
    return (rule.group !== undefined && this.#first.get(keyOf(rule))?.max) || rule.max;
  }
}

function keyOf({ group, every, per }: LimitRule): string {
  return JSON.stringify([group, every, per !== undefined]);
}
