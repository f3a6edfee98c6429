import { FailedToParse, UsageError } from '../errors.js';
import { quote } from '../text.js';
import { type FieldKind, KINDS, parseField } from '../time/cron-field.js';

/** One line of a crontab, read but not yet given a meaning. */
export type Line =
  | { kind: 'nothing' }
  | { kind: 'name'; name: string }
  | { kind: 'variable'; name: string; value: string }
  | { kind: 'job'; expression: string; user: string | undefined; command: string };

const EXAMPLE = 'Write a job like "0 1 * * * ./backup.sh", or a variable like NAME=value.';

/** With `isUser`, the line has a user column. */
export function parseLine(raw: string, isUser?: (word: string) => boolean): Line {
  const text = raw.trim();
  if (text === '') return { kind: 'nothing' };
  if (text.startsWith('#')) {
    const [, name] = /^#\s*name\s*:(.+)$/i.exec(text) ?? [];
    return name === undefined ? { kind: 'nothing' } : { kind: 'name', name: name.trim() };
  }
  if (text.includes('\0')) throw new UsageError('the line has a NUL byte. Is this file a crontab?');
  return /^[\d*@]/.test(text) ? parseJob(text, isUser) : parseVariable(text);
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

function parseVariable(text: string): Line {
  const equals = text.indexOf('=');
  const name = unquoted(text.slice(0, Math.max(0, equals)).trim());
  if (/^export\s/.test(name)) throw new UsageError('a crontab has no "export". Write NAME=value alone.');
  if (!/^\S+$/.test(name)) throw new UsageError(`${quote(text)} is neither a job nor a variable. ${EXAMPLE}`);
  return { kind: 'variable', name, value: unquoted(text.slice(equals + 1).trim()) };
}

function unquoted(text: string): string {
  return text.length > 1 && /^["']/.test(text) && text.at(-1) === text[0] ? text.slice(1, -1) : text;
}

function parseJob(text: string, isUser: ((word: string) => boolean) | undefined): Line {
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
      `${quote(text)} is too short: a job needs ${parts}. ${isUser ? 'Write it like "0 1 * * * root ./backup.sh".' : EXAMPLE}`,
    );
  }
  return { kind: 'job', expression, user: isUser && words[count]?.[0], command: text.slice(start) };
}

function fieldCount(words: string[], isUser: ((word: string) => boolean) | undefined): number {
  const [first = '', , , , , sixth = '', seventh = ''] = words;
  if (first.startsWith('@')) return 1;
  if (!fits(KINDS.weekday, sixth) && !fits(KINDS.year, sixth)) return 5;
  if (isUser?.(sixth)) return 5;
  if (fits(KINDS.year, seventh)) return 7;
  const six = words.slice(0, 6).join(' ');
  throw new UsageError(
    `${quote(six)} has six time fields, which can be read in two ways. For seconds first, write ${quote(`${six} *`)}; for the year last, write ${quote(`0 ${six}`)}.`,
  );
}

function fits(kind: FieldKind, word: string): boolean {
  // Spares the cost of an exception for the usual command.
  if (word.length > 1000 || !/^([\d*?]|sun|mon|tue|wed|thu|fri|sat)/i.test(word)) return false;
  try {
    return Boolean(parseField(kind, word));
  } catch (error) {
    if (error instanceof FailedToParse) return false;
    throw error;
  }
}
