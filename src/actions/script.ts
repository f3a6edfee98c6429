import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LOAD_CHECKS } from '../define/declarations.js';
import type { Action } from '../define/public-types.js';
import { RunContext } from '../run/run-context.js';
import { UsageError } from '../util/errors.js';
import { ownFile } from '../util/own-files.js';
import { quote } from '../util/text.js';
import { type CommandOptions, commandAction, readCommandOptions, readPath } from './shell.js';

/**
 * An action that runs a TypeScript or JavaScript file in its own Node process, so that CPU-heavy work delays
 * no other job. `path` is relative to the clock file's folder. Otherwise it is like `shell()`.
 *
 * @example every('1 hour', 'stats.rebuild', script('./stats.ts'))
 */
export function script(path: string, options: CommandOptions = {}): Action {
  readPath(path, 'The file of a script');
  const checked = readCommandOptions(options, 'script');
  const preloaded = ownFile('load/modules/preload.js', 'script()');
  const action = commandAction((_job, run) => {
    const preload = process.versions.bun
      ? ['--preload', fileURLToPath(preloaded)]
      : ['--import', preloaded.href];
    const file = resolve(RunContext.supervisorOf(run)?.folder ?? '.', path);
    return { argv: [process.execPath, ...preload, file], ...checked };
  });
  LOAD_CHECKS.set(action, (folder) => {
    if (existsSync(resolve(folder, path))) return;
    throw new UsageError(
      `script ${quote(path)} does not exist. Its path starts from the clock file's folder, ${folder}.`,
    );
  });
  return action;
}
