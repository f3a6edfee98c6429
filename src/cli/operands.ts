// Finds the clock file of a command that names none.
import { existsSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { packageSettings } from '../load/package-settings.js';
import { isCrontab, projectRoot } from '../load/project.js';
import { UsageError } from '../util/errors.js';

const PLACES = ['clock', 'src/clock', 'config/clock'];
const USUAL = [
  ...PLACES.map((place) => `${place}.ts`),
  'crontab',
  ...PLACES.flatMap((place) =>
    ['mts', 'cts', 'js', 'mjs', 'cjs'].map((extension) => `${place}.${extension}`),
  ),
];

/** The file that package.json names, or else the first usual file here or in the project's root. */
export function defaultFile(): string | undefined {
  const here = process.cwd();
  const path =
    packageSettings(here).file ??
    [here, projectRoot(here) ?? here]
      .flatMap((folder) => USUAL.map((name) => join(folder, name)))
      .find((candidate) => existsSync(candidate));
  return path && (relative(here, path) || '.');
}

/**
 * Whether a lone argument is the file, and not the job. If a job is `required`, only a code file counts,
 * since a crontab's job may be named after a script. A job may also have the same name as a folder.
 */
export function isFileName(word: string, required: boolean): boolean {
  if (required) return !isCrontab(word) && existsSync(word);
  if (!isCrontab(word)) return true;
  if (!existsSync(word)) return false;
  return !statSync(word).isDirectory() || /[/\\]/.test(word) || defaultFile() === undefined;
}

/** Whether a word in the file's place is more likely a job, as in `pause mail 2h`. */
export function isStrayWord(word: string): boolean {
  return !/[/\\]/.test(word) && isCrontab(word) && !existsSync(word) && defaultFile() !== undefined;
}

export function noFile(): UsageError {
  return new UsageError(
    'No clock file was named, and there is no clock.ts, src/clock.ts, config/clock.ts or crontab here. Name one, or make one with "clockwork init".',
  );
}
