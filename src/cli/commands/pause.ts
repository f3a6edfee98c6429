import type { Flags } from '../../api/host/flags.js';
import { nameInStore } from '../../report/former-names.js';
import { shownName } from '../../util/command-secrets.js';
import { quote } from '../../util/text.js';
import { withStore } from '../clock-file.js';
import { print, printJson, reserveStdout } from '../print.js';
import { reachClock } from '../store-alone.js';

export const pause = setPaused.bind(null, true);
export const resume = setPaused.bind(null, false);

async function setPaused(
  paused: boolean,
  file: string | undefined,
  given: string,
  flags: Flags,
): Promise<number> {
  reserveStdout();
  const { declarations } = await reachClock(file, flags);
  const [job, wasPaused] = await withStore(declarations, 'writes', async (client, store) => {
    const target = await nameInStore(store, given, declarations);
    if (paused && !(await store.lastHolder())) {
      console.error(
        `The clock ${quote(declarations.config.name)} has never run on this store, so this stops nothing now.`,
      );
    }
    const before = await store.paused();
    await (paused ? client.pause(target) : client.resume(target));
    return [shownName(target), before.includes(target)] as const;
  });
  if (flags.json) printJson({ job, paused });
  else if (paused) print(`Paused ${job}. It stays paused across restarts.`);
  else if (wasPaused) print(`Resumed ${job}. It will not catch up.`);
  else print(`There is no pause on ${job} to lift.`);
  return 0;
}
