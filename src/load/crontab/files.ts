// A crontab on disk: one file, or a folder of them such as /etc/cron.d.

import { closeSync, lstatSync, openSync, readdirSync, readSync, type Stats, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Declarations, MOST_EVENTS } from '../../define/declarations.js';
import { codeOf, messageOf, UsageError } from '../../util/errors.js';
import { shownPath } from '../../util/text.js';
import { type Crontab, parseCrontab } from './reader.js';

const LARGEST = 10 * 2 ** 20;
const SYSTEM_FOLDER = '/etc/cron.d';
/** The names that Debian's cron reads in a folder. */
const CRONTAB_NAME = /^[\w-]+$/;
/** What editors and package managers leave behind, or people put aside. Nobody expects these to run. */
const LEFT_OVER =
  /^[.#]|~$|\.(?:(?:dpkg|ucf)-\w+|rpm\w+|sw.|bak|old|orig|save|tmp|disabled|off|md|example|sample)$/i;

export interface Reading extends Crontab {
  /** The errors of a folder's bad files. The other files run all the same. */
  errors: string[];
}

/** The crontabs of one clock, which can be read again and again. */
export class Crontabs {
  /** The last good reading of each of a folder's files. */
  #good = new Map<string, Crontab>();
  readonly #system: boolean;

  /** An obstacle is an error only if this process `runs` the jobs. */
  constructor(
    readonly path: string,
    readonly declarations: Declarations,
    system = false,
    readonly runs = true,
  ) {
    this.#system = system || path === '/etc/crontab' || [path, dirname(path)].includes(SYSTEM_FOLDER);
    declarations.givenNames = new Set();
  }

  /** Text that changes when a file is added, written or replaced, or when its symlink is swapped. */
  get signature(): string {
    try {
      if (!statOf(this.path)?.isDirectory()) return signatureOf(this.path);
      const names = readdirSync(this.path).filter((name) => !LEFT_OVER.test(name));
      return names.map((name) => `${name} ${signatureOf(join(this.path, name))}`).join('\n');
    } catch {
      return 'unreadable';
    }
  }

  read(): Reading {
    return statOf(this.path)?.isDirectory() ? this.#folder() : { ...this.#file(this.path), errors: [] };
  }

  #file(path: string, folder?: string): Crontab {
    const file = shownPath(path);
    const bar =
      folder && !isRootsAlone(path)
        ? `${file}: others than root can change it, so root does not run it. Give it to root, with mode 644.`
        : undefined;
    const crontab = parseCrontab(readBytes(path, file), file, this.declarations, this.#system, bar);
    if (bar) crontab.obstacles.push(bar);
    if (this.runs && crontab.obstacles.length > 0) throw new UsageError(crontab.obstacles.join('\n'));
    return crontab;
  }

  #folder(): Reading {
    const good = new Map<string, Crontab>();
    const [errors, skipped]: [string[], string[]] = [[], []];
    for (const name of namesIn(this.path)) {
      const path = join(this.path, name);
      if (LEFT_OVER.test(name) || !statOf(path)?.isFile()) continue;
      if (!CRONTAB_NAME.test(name)) {
        skipped.push(
          `${shownPath(path)}: not read, as in cron. To run it, name it with letters, digits, "_" and "-" only.`,
        );
        continue;
      }
      try {
        good.set(name, this.#file(path, this.path));
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        const before = this.#good.get(name);
        if (before) good.set(name, { ...before, warnings: [] });
        errors.push(
          ...error.message.split('\n'),
          `${shownPath(path)}: ${before ? 'its old jobs go on' : 'none of its jobs will run'} until it is mended.`,
        );
      }
    }
    const all = [...good.values()];
    const events = all.flatMap(({ events }) => events);
    if (events.length > MOST_EVENTS) {
      throw new UsageError(
        `${shownPath(this.path)}: a clock takes at most 1,000,000 events. Spread them over several clocks.`,
      );
    }
    this.#good = good;
    const warnings = [...skipped, ...all.flatMap(({ warnings }) => warnings)];
    return { events, warnings, obstacles: all.flatMap(({ obstacles }) => obstacles), errors };
  }
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function signatureOf(path: string): string {
  const stats = statOf(path);
  if (!stats?.isFile()) return stats ? 'no file' : 'missing';
  return `${stats.dev} ${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
}

/** Under root, whether only root can write the file. Anyone else who could write it could become root. */
function isRootsAlone(path: string): boolean {
  if (process.geteuid?.() !== 0) return true;
  const stats = statOf(path);
  return (
    stats?.uid === 0 && (stats.mode & 0o022) === 0 && lstatSync(path, { throwIfNoEntry: false })?.uid === 0
  );
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch (error) {
    throw new UsageError(`${shownPath(folder)}: ${messageOf(error)}`);
  }
}

/** Reads at most LARGEST bytes, even from a pipe or a device. */
function readBytes(path: string, file: string): Buffer {
  const bytes = Buffer.allocUnsafeSlow(LARGEST + 1);
  let length = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    for (let read = 1; read > 0 && length <= LARGEST; length += read) {
      read = readSync(descriptor, bytes, length, bytes.length - length, null);
    }
  } catch (error) {
    const why = codeOf(error) === 'ENOENT' ? 'there is no such file. Check the path.' : messageOf(error);
    throw new UsageError(`${file}: ${why}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (length > LARGEST)
    throw new UsageError(`${file}: a crontab may be at most 10 MB. Split it over several clocks.`);
  return bytes.subarray(0, length);
}
