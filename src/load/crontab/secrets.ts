// Keeps the secrets of a crontab's line out of its job's name.

import { hash } from 'node:crypto';
import { LONGEST_NAME } from '../../define/readers.js';
import { maskedName, maskSecrets } from '../../util/command-secrets.js';
import { hideSecretUrls } from '../../util/secret-urls.js';
import { hidePasswords } from '../../util/text.js';

const READ_FOR_NAME = 2000;

/** Names the jobs of one crontab after their commands. */
export class JobNames {
  readonly #unmasked = new Map<string, Map<string, number>>();

  /** The job's name, which survives a changed secret. `formerly` is the name made of the whole command. */
  of(command: string): { job: string; formerly?: string } {
    const plain =
      hidePasswords(command.slice(0, READ_FOR_NAME))
        .replace(/[\s\p{Cc}]+/gu, ' ')
        .trim() || 'unnamed';
    const masked = hideSecretUrls(maskSecrets(plain));
    if (masked === plain) return { job: cut(plain, command) };
    // Commands that differ only in a secret are different jobs.
    const alike = this.#unmasked.get(masked) ?? new Map<string, number>();
    const number = alike.get(plain) ?? alike.size + 1;
    this.#unmasked.set(masked, alike.set(plain, number));
    const name = number === 1 ? masked : `${masked} (${number})`;
    return { job: cut(name, name), formerly: maskedName(cut(plain, command)) };
  }
}

/** Shortens a name, and adds a digest of `whole`. Stores hold these names, so never change the format. */
function cut(name: string, whole: string): string {
  return name.length <= LONGEST_NAME
    ? name.toWellFormed()
    : `${name.slice(0, 188).toWellFormed()}... ${hash('sha256', whole).slice(0, 8)}`;
}
