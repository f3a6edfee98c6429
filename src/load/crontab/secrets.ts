// Keeps the secrets of a crontab's line out of its job's name and its output.

import { hash } from 'node:crypto';
import { LONGEST_NAME } from '../../define/readers.js';
import { maskSecrets, SHORTEST_SECRET, shownName } from '../../util/command-secrets.js';
import { hidePasswords } from '../../util/text.js';

const READ_FOR_NAME = 2000;
/** Linux starts no command that is longer. */
const LONGEST_COMMAND = 128 * 1024;

/** Names the jobs of one crontab after their commands. */
export class JobNames {
  readonly #unmasked = new Map<string, Map<string, number>>();

  /** `formerly` is the name with its secrets, under which a store may hold the job's state. */
  of(command: string): { job: string; formerly?: string } {
    const plain =
      hidePasswords(command.slice(0, READ_FOR_NAME))
        .replace(/[\s\p{Cc}]+/gu, ' ')
        .trim() || 'unnamed';
    const masked = shownName(plain);
    if (masked === plain) return { job: cut(plain, command) };
    // Commands that differ only in a secret are different jobs.
    const alike = this.#unmasked.get(masked) ?? new Map<string, number>();
    const number = alike.get(plain) ?? alike.size + 1;
    this.#unmasked.set(masked, alike.set(plain, number));
    const name = number === 1 ? masked : `${masked} (${number})`;
    return { job: cut(name, name), formerly: cut(plain, command) };
  }
}

/** The secrets that a job could print: those of its command, and of the variables above it. */
export function secretsOf(command: string, variables: Map<string, string>): string[] {
  const secrets = new Set<string>();
  maskSecrets(command.slice(0, LONGEST_COMMAND), (secret) => secrets.add(secret));
  for (const [name, value] of variables) {
    const isSecret = maskSecrets(`${name.slice(-100)}=x`).endsWith('*');
    if (isSecret) secrets.add(value);
    else maskSecrets(value.slice(0, LONGEST_COMMAND), (secret) => secrets.add(secret));
  }
  return [...secrets].filter(({ length }) => length >= SHORTEST_SECRET);
}

/** Cuts a name to length, with a digest of `whole` to tell it apart. Stores hold these, so the recipe must never change. */
function cut(name: string, whole: string): string {
  return name.length <= LONGEST_NAME
    ? name.toWellFormed()
    : `${name.slice(0, 188).toWellFormed()}... ${hash('sha256', whole).slice(0, 8)}`;
}
