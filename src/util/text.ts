import { relative } from 'node:path';
import { inspect } from 'node:util';
import { requireOwn } from './own-files.js';
import { hideSecretUrls, hideTokens } from './secret-urls.js';

/** A value that the user gave, short enough and safe to put in a message. */
export function quote(value: unknown): string {
  if (typeof value !== 'string') {
    // A connection or a pool that was passed by mistake has a password somewhere.
    const whole = inspect(value, {
      depth: 1,
      breakLength: Infinity,
      maxArrayLength: 5,
      maxStringLength: 200,
    });
    if (/:\/\/|password/i.test(whole)) return kindOf(value);
    return inspect(value, { depth: 1, breakLength: Infinity, maxArrayLength: 5, maxStringLength: 40 });
  }
  return JSON.stringify(value.length > 80 ? `${value.slice(0, 77)}...` : value);
}

/** ` Did you mean "x"?` for the nearest of `names`, or nothing when none is near. */
export function suggest(given: string, names: Iterable<string>): string {
  // Loaded here because its 256 KB table is of use only after a mistake.
  const { distance } = requireOwn<typeof import('fastest-levenshtein')>('fastest-levenshtein');
  const wanted = given.slice(0, 200).toLowerCase();
  let best: string | undefined;
  let least = Math.min(wanted.length, Math.max(2, Math.floor(wanted.length / 3)) + 1);
  for (const name of names) {
    const lower = name.toLowerCase();
    const edits = distance(wanted, lower);
    const score = wanted.length > 2 && lower.includes(wanted) ? Math.min(edits, 2) : edits;
    if (score < least) [best, least] = [name, score];
  }
  return best === undefined ? '' : ` Did you mean ${quote(best)}?`;
}

/** Hides URL passwords, query and bearer tokens, and all but the host of a `notify` or `ping` URL. */
export function redact(text: string): string {
  return hideTokens(text.includes('://') ? hidePasswords(hideSecretUrls(text)) : text);
}

/** Hides the password of every URL in `text`, whether before the host or in the query. */
export function hidePasswords(text: string): string {
  if (!text.includes('://')) return text;
  return text
    .replace(/(:\/\/[^\s:/"]{0,256}:)(?:[^\s/"]{0,512}|(?!\d+\/)[^\s@"]{0,512})@/g, '$1***@')
    .replace(/([?&](?:ssl)?password=)[^\s&"\\]*/gi, '$1***');
}

/** Escapes control characters, so that text cannot forge a log line or drive a terminal. */
export function printable(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(/[^\P{Cc}\t]/gu, (char) =>
    char === '\n' ? '\\n' : `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

/** A path from the working directory, unless it lies outside it. */
export function shownPath(path: string): string {
  const near = relative('.', path);
  return near.startsWith('..') ? path : near || '.';
}

/** A job's name, with the id of the stored schedule if it comes from one. */
export function jobLabel(job: string, stored: string | undefined): string {
  return stored === undefined ? job : `${job} (${stored})`;
}

export function someOf(names: string[]): string {
  return names.slice(0, 5).join(', ') + (names.length > 5 ? ' and others' : '');
}

/** Describes a value's type without showing the value, which may hold a password. */
export function kindOf(value: unknown): string {
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null)
    return quote(typeof value === 'string' ? redact(value) : value);
  const name = value.constructor?.name;
  return name && name !== 'Object' ? `an object of the class ${name}` : 'an object';
}

/** "1st", "22nd", "113th". */
export function ordinal(count: number): string {
  return `${count}${(count % 100 < 11 || count % 100 > 13 ? ['', 'st', 'nd', 'rd'][count % 10] : '') || 'th'}`;
}
