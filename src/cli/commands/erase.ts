import type { Flags } from '../../api/host/flags.js';
import { UsageError } from '../../util/errors.js';
import { withStore } from '../clock-file.js';
import { print, printJson, reserveStdout } from '../print.js';
import { reachClock } from '../store-alone.js';

export async function erase(
  file: string | undefined,
  id: string | undefined,
  flags: Flags & { prefix?: string },
): Promise<number> {
  reserveStdout();
  const { prefix } = flags;
  if ((id === undefined) === (prefix === undefined))
    throw new UsageError("Give either a stored schedule's id, or --prefix and how the ids start.");
  const { declarations } = await reachClock(file, flags);
  const erased = await withStore(declarations, 'writes', (client) =>
    client.erase(id === undefined ? { prefix: prefix as string } : { id }),
  );
  const count = (number: number, word: string) => `${number} ${word}${number === 1 ? '' : 's'}`;
  if (flags.json) printJson(erased);
  else print(`Erased ${count(erased.schedules, 'schedule')} and ${count(erased.runs, 'run')}.`);
  return 0;
}
