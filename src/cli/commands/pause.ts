import { readUntil } from '../../api/asking/cancel.js';
import { pauseTargetOf } from '../../api/asking/targets.js';
import type { Flags } from '../../api/host/flags.js';
import { nameInStore } from '../../status/former-names.js';
import { EVERY_JOB } from '../../store/records.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { withStore } from '../clock-file.js';
import { localTime, print, printJson, reserveStdout } from '../print.js';
import { reachClock } from '../store-alone.js';

export const pause = setPaused.bind(null, true);
export const resume = setPaused.bind(null, false);

async function setPaused(
  paused: boolean,
  file: string | undefined,
  given: string | undefined,
  flags: Flags & { all?: boolean; until?: string },
): Promise<number> {
  reserveStdout();
  if (given === undefined && !flags.all)
    throw new UsageError("error: missing required argument 'job'. Name one, or pass --all.");
  if (given !== undefined && flags.all)
    throw new UsageError(`--all is every job. Leave out either it or ${quote(given)}.`);
  const { declarations } = await reachClock(file, flags);
  const until = flags.until === undefined ? undefined : readUntil(flags.until, Date.now(), declarations.tz);
  const [job, wasPaused, wider] = await withStore(declarations, 'writes', async (client, store) => {
    const target = given === undefined ? EVERY_JOB : await nameInStore(store, given, declarations);
    if (paused && !(await store.lastHolder())) {
      console.error(
        `The clock ${quote(declarations.config.name)} has never run on this store, so this stops nothing now.`,
      );
    }
    await store.db.holdIfCopy?.();
    const before = await store.pauses.paused();
    if (flags.all) await store.pauses.put({ target, resumed: paused ? undefined : Date.now(), until });
    else
      await (paused
        ? client.pause(target, { until: until === undefined ? undefined : new Date(until) })
        : client.resume(target));
    const [schedule] = await store.schedules.list({ id: target });
    const holding = [EVERY_JOB, schedule?.job].find(
      (other) => other !== target && before.includes(other as string),
    );
    return [
      target,
      before.includes(flags.all ? target : await pauseTargetOf(store, target, declarations.jobNames)),
      holding,
    ] as const;
  });
  const name = job || 'every job';
  if (flags.json)
    printJson({ job: job || null, paused, until: until === undefined ? undefined : new Date(until) });
  else if (paused)
    print(
      `Paused ${name}${until === undefined ? '' : ` until ${localTime(until, declarations.tz)}`}. It stays paused across restarts.`,
    );
  else if (wasPaused)
    print(`Resumed ${name}. Of what came due meanwhile, only one-offs and followers will run.`);
  else print(`There is no pause on ${name} to lift.`);
  if (!paused && !flags.json && wider !== undefined)
    print(
      `It is still held by the pause of ${wider || 'every job'}. To lift that: clockwork resume ${wider || '--all'}`,
    );
  return 0;
}
