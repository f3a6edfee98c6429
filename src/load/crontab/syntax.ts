import { type FieldKind, KINDS, parseField } from '../../time/cron-field.js';
import { parses } from '../../time/typed/parses.js';
import { fromAws } from '../../time/typed/rewrites.js';
import { parseWhen } from '../../time/when.js';
import { maskSecrets } from '../../util/command-secrets.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { type OptionLine, optionIn } from './options.js';

export interface VariableLine {
  kind: 'variable';
  name: string;
  value: string;
  quoted: boolean;
}

export interface JobLine {
  kind: 'job';
  expression: string;
  user: string | undefined;
  command: string;
  /** Whether the line starts with "-", which in cronie keeps its runs out of the log. */
  quiet: boolean;
}

/** One line of a crontab, read but not yet given a meaning. */
export type Line = { kind: 'nothing' } | { kind: 'name'; name: string } | OptionLine | VariableLine | JobLine;

const EXAMPLE = 'Write a job like "0 1 * * * ./backup.sh", or a variable like NAME=value.';

/** With `isUser`, the line has a user column. */
export function parseLine(raw: string, isUser?: (word: string) => boolean): Line {
  const text = raw.trim();
  if (text === '') return { kind: 'nothing' };
  if (text.startsWith('#')) {
    const [, name] = /^#\s*name\s*:(.+)$/i.exec(text) ?? [];
    return name === undefined ? (optionIn(text) ?? { kind: 'nothing' }) : { kind: 'name', name: name.trim() };
  }
  const isJob =
    /^[\d*@]/.test(text) || (/^(?:-[\d*@]|-?~|-?H[\s(/,])/.test(text) && !/^[^\s=]+\s*=/.test(text));
  if (isJob) return parseJob(text, isUser);
  const line = parseVariable(text);
  // Only CRON_TZ is refused here. Any other variable that swallows a job is valid, and gets a warning.
  const swallowed = line.name === 'CRON_TZ' && jobAfter(line);
  if (swallowed) throw new UsageError(swallowed);
  return line;
}

/** The advice for "TZ=Asia/Tokyo 0 9 * * * echo hi", where a variable has swallowed a job. */
export function jobAfter({ name, value, quoted }: VariableLine): string | undefined {
  const [, ...words] = quoted ? [] : value.split(/\s+/, 12);
  const hasJob = words.some((word, index) => {
    const count = word === '@every' ? 2 : word.startsWith('@') ? 1 : 5;
    return words.length > index + count && isSchedule(words.slice(index, index + count).join(' '));
  });
  if (!hasJob) return undefined;
  const setting = name === 'TZ' ? 'CRON_TZ' : name;
  return `the whole line is read as the variable ${name}, so its job never runs. Set ${setting} on a line of its own, above the job.`;
}

/** The minutes of RANDOM_DELAY, within cronie's limit of a day. */
export function delayOf(value: string): number | undefined {
  return /^\d*$/.test(value) && Number(value) <= 24 * 60 ? Number(value) : undefined;
}

export function isSchedule(cron: string): boolean {
  return parses(() => parseWhen({ cron, tz: 'UTC' }));
}

/** Splits a command at its first bare `%`. What follows is its input, in which `%` is a newline. */
export function splitInput(text: string): { command: string; input: string | undefined } {
  const translated = text.replace(/\\[\s\S]|%/g, (mark) =>
    mark === '%' ? '\n' : mark === '\\%' ? '%' : mark,
  );
  const end = translated.indexOf('\n');
  if (end < 0) return { command: translated, input: undefined };
  const input = translated.slice(end + 1);
  return {
    command: translated.slice(0, end),
    input: input === '' || input.endsWith('\n') ? input : `${input}\n`,
  };
}

function parseVariable(text: string): VariableLine {
  const equals = text.indexOf('=');
  const name = unquoted(text.slice(0, Math.max(0, equals)).trim());
  if (/^export\s/.test(name)) throw new UsageError('a crontab has no "export". Write NAME=value alone.');
  if (!/^\S+$/.test(name))
    throw new UsageError(`${quoteLine(text)} is neither a job nor a variable. ${EXAMPLE}`);
  const written = text.slice(equals + 1).trim();
  const value = unquoted(written);
  return { kind: 'variable', name, value, quoted: value !== written };
}

function quoteLine(text: string): string {
  return quote(maskSecrets(text.slice(0, 2000)));
}

function unquoted(text: string): string {
  return text.length > 1 && /^["']/.test(text) && text.at(-1) === text[0] ? text.slice(1, -1) : text;
}

function parseJob(line: string, isUser: ((word: string) => boolean) | undefined): JobLine {
  const text = line.replace(/^-/, '');
  const words: RegExpExecArray[] = [];
  for (const word of text.matchAll(/\S+/g)) if (words.push(word) === 9) break;
  const count = fieldCount(
    words.map(([word]) => word),
    isUser,
  );
  const expression = words
    .slice(0, count)
    .map(([word]) => word)
    .join(' ');
  const start = words[count + (isUser ? 1 : 0)]?.index;
  if (start === undefined) {
    const parts = isUser ? 'five time fields, a user and a command' : 'five time fields and a command';
    throw new UsageError(
      `${quoteLine(line)} is too short: a job needs ${parts}. ${isUser ? 'Write it like "0 1 * * * root ./backup.sh".' : EXAMPLE}`,
    );
  }
  const user = isUser && words[count]?.[0];
  // If a field is missing, the command's first word is read as a field, and an error could show its secret.
  const fields = text.slice(0, Math.min(start, 2000));
  if (maskSecrets(fields) !== fields) {
    throw new UsageError(`${quoteLine(line)} lacks a time field${isUser ? ' or its user' : ''}. ${EXAMPLE}`);
  }
  return { kind: 'job', expression, user, command: text.slice(start), quiet: text !== line };
}

function fieldCount(words: string[], isUser: ((word: string) => boolean) | undefined): number {
  const [first = '', , , , , sixth = '', seventh = ''] = words;
  if (first.startsWith('@')) return first.toLowerCase() === '@every' ? 2 : 1;
  if (!fits(KINDS.weekday, sixth) && !fits(KINDS.year, sixth)) return 5;
  if (isUser?.(sixth)) return 5;
  if (fits(KINDS.year, seventh)) return 7;
  const six = words.slice(0, 6).join(' ');
  throw new UsageError(`${quoteLine(six)} has six time fields${adviceOnSix(six)}`);
}

/** Advice for six time fields. It offers only the readings that make a valid schedule. */
function adviceOnSix(six: string): string {
  const aws = fromAws(six);
  const readings = Object.entries({
    'seconds first': `${six} *`,
    'the year last': aws ? '' : `0 ${six}`,
    "AWS's form": aws ?? '',
    'both days': /[a-z] [a-z]+$/i.test(six) ? six.replace(/ (?=\S+$)/, ',') : '',
  }).filter(([, cron]) => isSchedule(cron));
  if (readings.length === 0) return '. Write five, or seven with seconds first and the year last.';
  const advice = readings.map(([name, cron]) => `${name}, write ${JSON.stringify(cron)}`).join('; for ');
  return `${readings.length > 1 ? ', which can be read in two ways' : ''}. For ${advice}.`;
}

function fits(kind: FieldKind, word: string): boolean {
  // Spares the cost of an exception for the usual command.
  if (word.length > 1000 || !/^([\d*?]|sun|mon|tue|wed|thu|fri|sat)/i.test(word)) return false;
  return parses(() => parseField(kind, word));
}
