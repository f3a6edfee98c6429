import type { Action } from '../define/public-types.js';
import { readOptions } from '../define/readers.js';
import { IN_OWN_PROCESS } from '../run/execution/executor.js';
import { UsageError } from '../util/errors.js';
import { quote } from '../util/text.js';
import type { Command } from './child.js';
import { argvOf } from './pipelines.js';

/** The options of `shell()` and `script()`. */
export interface CommandOptions {
  /** The working directory, relative to the clock file's folder. Default: that folder. */
  cwd?: string;
  /** Variables to add to the clock's environment. A value of `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
}

/**
 * An action that runs a command: a string through `/bin/sh`, or a list with no shell. The output is logged by
 * line. Any exit status but 0 is a failure, in a pipeline too. The command gets the variables
 * `CLOCKWORK_JOB`, `CLOCKWORK_RUN_ID`, `CLOCKWORK_DUE` and `CLOCKWORK_ARGS`.
 *
 * @example cron('0 1 * * *', 'db.backup', shell('pg_dump app | gzip > app.sql.gz'))
 */
export function shell(command: string | readonly string[], options: CommandOptions = {}): Action {
  const words: unknown[] = Array.isArray(command) ? command : [command];
  if (!words.every(isText) || !words[0]?.trim()) {
    throw new UsageError(
      `shell cannot run ${quote(command)}. Write a command like './backup.sh', or ['pg_dump', 'app'].`,
    );
  }
  const argv = typeof command === 'string' ? argvOf(command) : [...words];
  const checked = readCommandOptions(options, 'shell');
  return commandAction(() => ({ argv, ...checked }));
}

/** The code for child processes is loaded when the first one is due. */
export function commandAction(commandFor: (...call: Parameters<Action>) => Command): Action {
  const action: Action = async (job, run) =>
    (await import('./child.js')).runCommand(commandFor(job, run), run);
  IN_OWN_PROCESS.add(action);
  return action;
}

export function readCommandOptions(options: CommandOptions, what: string): CommandOptions {
  return readOptions<CommandOptions>(options, { cwd: readPath, env: readVariables }, what);
}

export function readPath(value: unknown, name: string): string {
  if (isText(value) && value !== '') return value;
  throw new UsageError(`${name} must be a path, not ${quote(value)}.`);
}

function readVariables(value: unknown): CommandOptions['env'] {
  const fits = ([name, text]: [string, unknown]) =>
    /^[^=\0]+$/.test(name) && (text === undefined || isText(text));
  if (typeof value === 'object' && value && !Array.isArray(value) && Object.entries(value).every(fits))
    return { ...value };
  throw new UsageError(`env must map names to strings, like { PGHOST: 'db' }.`);
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && !value.includes('\0');
}
