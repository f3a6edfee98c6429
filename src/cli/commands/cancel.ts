import type { Flags } from '../../api/host/flags.js';
import { maskedName } from '../../util/command-secrets.js';
import { withStore } from '../clock-file.js';
import { print, printJson, reserveStdout } from '../print.js';
import { reachClock } from '../store-alone.js';

export async function cancel(file: string | undefined, given: string, flags: Flags): Promise<number> {
  reserveStdout();
  const { declarations } = await reachClock(file, flags);
  const cancelled = await withStore(declarations, 'writes', (client) => client.cancel(given));
  if (flags.json) printJson({ cancelled });
  else
    print(
      cancelled === 0
        ? `${maskedName(given)} has no run that is going or waiting.`
        : `Cancelled ${cancelled === 1 ? '1 run' : `${cancelled} runs`}.`,
    );
  return 0;
}
