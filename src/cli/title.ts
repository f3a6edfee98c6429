import { maskSecrets } from '../util/command-secrets.js';
import { hidePasswords } from '../util/text.js';

/** Masks secrets in the process's title, since any user of the machine can list a process's arguments. */
export function hideSecretArguments(): void {
  const given = process.argv.slice(1);
  if (!given.some((word) => /:\/\/|^--args/.test(word))) return;
  const shown = given.map((word, index) =>
    given[index - 1] === '--notify'
      ? '***'
      : hidePasswords(maskSecrets(word.replace(/^(--notify=).+/s, '$1***'))),
  );
  if (shown.some((word, index) => word !== given[index])) process.title = [process.argv0, ...shown].join(' ');
}
