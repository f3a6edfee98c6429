import { loadClock, withStore } from './clock-file.js';
import type { Flags } from './flags.js';
import { print, printJson, reserveStdout } from './print.js';

/** `pause` and `resume`. */
export async function setPaused(file: string, job: string, paused: boolean, flags: Flags): Promise<number> {
  reserveStdout();
  const { definitions } = await loadClock(file, flags);
  await withStore(definitions, 'writes', (client) => (paused ? client.pause(job) : client.resume(job)));
  if (flags.json) printJson({ job, paused });
  else
    print(
      paused ? `Paused ${job}. It stays paused across restarts.` : `Resumed ${job}. It will not catch up.`,
    );
  return 0;
}
