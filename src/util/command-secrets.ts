// Finds the secrets in a shell command, and in the names and errors that may quote one.
import { hash } from 'node:crypto';
import { SECRET_NAME as NAME } from './secret-urls.js';
import { redact } from './text.js';

/** Shorter secrets are not masked, since they occur in any output by chance. */
const SHORTEST_SECRET = 3;
/** Linux starts no command that is longer. */
const LONGEST_COMMAND = 128 * 1024;

const BARE = String.raw`\\.|[^\s;&|<>()'"\\]`;
/** A shell word. It may end at an outer string's quote, or have an open quote where a name was cut. */
const WORD = String.raw`(?:'[^']{0,2000}'?|"(?:\\.|[^"\\]){0,2000}"?|${BARE})(?:${BARE}|'[^'\s]{1,200}'|"[^"\s]{1,200}"){0,2000}`;
const NEXT_WORD = `(?!-)${WORD}`;
const SAME_COMMAND = String.raw`\b[^;&|]{0,500}?\s`;

/** What comes before a secret, and the secret. */
const PLACES: [before: string, secret: string, flags?: string][] = [
  [`(?:${NAME}|[?&](?:key|pwd?))=`, WORD],
  [String.raw`(?<!\S)--?(?!-|no-|ask-|with-|use-|skip-)[\w-]{0,50}${NAME}\s{1,9}`, NEXT_WORD],
  // In a header, or in JSON.
  [
    '(?:authorization|cookie): ?(?:(?:bearer|basic|token|apikey) )?(?!(?:bearer|basic|token|apikey) )',
    String.raw`[^'"\\\n]{1,2000}`,
  ],
  [
    String.raw`${NAME}\\?["'] ?: ?\\?["']|['"](?:[\w-]{0,50}${NAME}: |[\w-]{1,50}-${NAME}:(?! ))`,
    String.raw`[^'"\\\n]{1,2000}`,
  ],
  // Options that hold a password in one program only.
  [
    String.raw`\b(?:mysql\w{0,9}|mariadb|mariabackup|xtrabackup|7z[ar]?|(?:un)?rar)${SAME_COMMAND}-p`,
    WORD,
    'g',
  ],
  [String.raw`\bsshpass\s{1,9}-p\s{0,9}`, WORD, 'g'],
  [
    String.raw`\b(?:mongo\w{0,9}|mydumper|(?:docker|podman|az) login)${SAME_COMMAND}-p\s{0,9}`,
    NEXT_WORD,
    'g',
  ],
  [String.raw`\b(?:redis|valkey)-cli${SAME_COMMAND}-a\s{1,9}`, WORD, 'g'],
  [String.raw`\bldap[a-z]{0,9}${SAME_COMMAND}-w\s{0,9}`, WORD, 'g'],
  [String.raw`\b(?:(?:un)?zip|sqlcmd|bcp|mosquitto_[ps]ub|ipmitool)${SAME_COMMAND}-P\s{0,9}`, WORD, 'g'],
  [String.raw`\bsmbclient${SAME_COMMAND}-U\s{0,9}[^\s%]{1,200}%`, WORD, 'g'],
  [String.raw`\bopenssl${SAME_COMMAND}-k\s{1,9}`, WORD, 'g'],
  [
    String.raw`\b(?:curl|lftp)${SAME_COMMAND}(?:-[a-zA-Z]{0,9}u|--(?:proxy-)?user)[\s=]{0,9}['"][^\s:,'"]{0,200}[:,]`,
    `[^'"]{1,2000}`,
    'g',
  ],
  [
    String.raw`\b(?:curl|lftp)${SAME_COMMAND}(?:-[a-zA-Z]{0,9}u|--(?:proxy-)?user)[\s=]{0,9}[^\s:,'"]{1,200}[:,]`,
    WORD,
    'g',
  ],
  // URLs that are a secret in themselves, and tokens that are known by their prefix.
  [String.raw`://[^\s:/"]{0,256}:`, String.raw`[^\s/"]{1,512}(?=@)`],
  ['https?://', String.raw`[\w.-]{20,256}(?=@)`],
  [
    String.raw`(?:hooks\.slack\.com/[a-z]+/|discord(?:app)?\.com/api/webhooks/|webhook\.office\.com/|hc-ping\.com/|api\.telegram\.org/bot)`,
    String.raw`[\w:@/-]{8,500}`,
  ],
  [
    String.raw`\b`,
    String.raw`(?:gh[pousr]_|github_pat_|glpat-|xox[abp]-|[sr]k_(?:live|test)_)[\w-]{10,500}`,
    'g',
  ],
];

/** A quick test that matches whenever any of PLACES could. The names of a clock file's jobs seldom do. */
export const ANY_PLACE =
  /[='"/]|(?<!\S)-|(?:authorization|cookie):|(?:gh.|pat|k_live|k_test)_|(?:glpat|xox.)-/i;

let patterns: RegExp[] | undefined;

/** `command` with `***` in the place of each secret. `found` is called with each secret, unquoted. */
export function maskSecrets(command: string, found?: (secret: string) => void): string {
  if (!ANY_PLACE.test(command)) return command;
  patterns ??= PLACES.map(([before, secret, flags = 'gi']) => new RegExp(`(${before})(${secret})`, flags));
  return patterns.reduce(
    (text, pattern) =>
      text.replace(pattern, (whole, before: string, secret: string) => {
        // A variable, or a command in backticks, only says where the secret is kept.
        if (/^(?:"?(?:\$[({a-z_]|\$$|`)|(?:\*\*\*|''|"")$)/i.test(secret)) return whole;
        found?.(secret.replace(/\\(.)|^['"]|['"]$/g, '$1'));
        return `${before}***`;
      }),
    command,
  );
}

/** The secrets that a command could print: its own, and those of the variables that it is given. */
export function secretsOf(command: string, variables: Record<string, string | undefined> = {}): string[] {
  const secrets = new Set<string>();
  maskSecrets(command.slice(0, LONGEST_COMMAND), (secret) => secrets.add(secret));
  for (const [name, value = ''] of Object.entries(variables)) {
    const isSecret = maskSecrets(`${name.slice(-100)}=x`).endsWith('*');
    if (isSecret) secrets.add(value);
    else maskSecrets(value.slice(0, LONGEST_COMMAND), (secret) => secrets.add(secret));
  }
  return [...secrets].filter(({ length }) => length >= SHORTEST_SECRET);
}

/**
 * A job's name with any secret masked. A masked name ends in a digest, which keeps it distinct from other
 * names. Stores hold these names, so the format must never change.
 */
export function maskedName(written: string): string {
  const masked = maskSecrets(written);
  if (masked === written || isMasked(written)) return written;
  return `${masked.slice(0, 189).toWellFormed()} [${hash('sha256', written).slice(0, 8)}]`;
}

/** Whether `name` ends like a masked name, an event's id or a run's id, which need no more masking. */
export function isMasked(name: string): boolean {
  return /(?: \[[\da-f]{8}\]|~[\da-f]{16}(?:@[\dT.]+Z)?)$/.test(name);
}

const SECRET_FIELD = new RegExp(`(?:${NAME}|authorization|cookie)$`, 'i');

/** A run's args for the page and the API. Secrets, found by field name or by content, become `***`. */
export function shownArgs(args: unknown): unknown {
  if (typeof args === 'string') return redact(maskSecrets(args));
  if (typeof args !== 'object' || args === null) return args;
  if (Array.isArray(args)) return args.map(shownArgs);
  const isSecret = (name: string, value: unknown) =>
    value !== null && typeof value !== 'boolean' && SECRET_FIELD.test(name);
  return Object.fromEntries(
    Object.entries(args).map(([name, value]) => [name, isSecret(name, value) ? '***' : shownArgs(value)]),
  );
}
