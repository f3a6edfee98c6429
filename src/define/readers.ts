import { maskedName } from '../util/command-secrets.js';
import { inField, UsageError } from '../util/errors.js';
import { quote, suggest } from '../util/text.js';
import { adviceOnForeignOption } from './foreign-options.js';

export const LONGEST_NAME = 200;
const CALENDAR_OPTIONS = ['on', 'except', 'shift', 'startAt', 'endAt', 'limit'];

/** How each option is checked, and what it becomes. */
export type Readers<T> = { [name in keyof T]-?: (value: unknown, name: string) => T[name] };

/** Checks each option that is given. An unknown option is an error that suggests the nearest name. */
export function readOptions<T>(given: unknown, readers: Readers<T>, what: string): Partial<T> {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw new UsageError(`${what} takes an object of options, not ${quote(given)}.`);
  }
  const options: Partial<T> = {};
  for (const name of Object.keys(given)) {
    if (!Object.hasOwn(readers, name)) {
      throw new UsageError(`${what} has no option ${quote(name)}.${adviceOnOption(name, readers)}`, {
        code: 'UNKNOWN_OPTION',
        field: name,
      });
    }
    const value = (given as Record<string, unknown>)[name];
    if (value !== undefined)
      options[name as keyof T] = inField(name, () => readers[name as keyof T](value, name));
  }
  return options;
}

/** Refuses a filter field that is present but undefined, which would otherwise match everything. */
export function refuseUndefined(filter: unknown, fields: string[], what: string): void {
  const field = fields.find((name) => name in Object(filter) && Object(filter)[name] === undefined);
  if (field)
    throw new UsageError(`The ${field} of ${what} is undefined. Give one, or to match any, leave it out.`, {
      field,
    });
}

function adviceOnOption(name: string, readers: object): string {
  if ((name === 'at' || name === 'skipFirstRun') && 'overlap' in readers) return ' It is for every() only.';
  if (CALENDAR_OPTIONS.includes(name) && 'overlap' in readers) return ' It is for every() and cron().';
  const names = Object.keys(readers);
  return adviceOnForeignOption(name, names) || suggest(name, names) || ` It takes ${names.join(', ')}.`;
}

/** The name of a job, a stored schedule or a clock. */
export function readName(value: unknown, what: string): string {
  if (typeof value !== 'string' || value.trim() === '') {
    throw new UsageError(`${what} ${quote(value)} is not a name. Write it like "reports.send".`);
  }
  if (value.length > LONGEST_NAME && [...value.slice(0, 2 * LONGEST_NAME + 1)].length > LONGEST_NAME) {
    throw new UsageError(`${what} ${quote(value)} is over ${LONGEST_NAME} characters. Make it shorter.`);
  }
  if (/[\p{Cc}\p{Cs}]/u.test(value)) {
    throw new UsageError(`${what} ${quote(value)} has a control character. Take it out.`);
  }
  return value;
}

/** Checks a job's name, and masks any secret in it. */
export function readJob(value: unknown, what: string): string {
  return maskedName(readName(value, what));
}

export function wholeNumber(
  least: number,
  most = Number.MAX_SAFE_INTEGER,
): (value: unknown, name: string) => number {
  return (value, name) => {
    if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most)
      return value as number;
    const range =
      most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most.toLocaleString('en')}`;
    throw new UsageError(`${name} must be a whole number, ${range}, not ${quote(value)}.`);
  };
}
