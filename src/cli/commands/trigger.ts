import { checkTarget } from '../../api/asking/targets.js';
import { requestRun } from '../../api/asking/triggers.js';
import type { Flags } from '../../api/host/flags.js';
import { nameOf } from '../../clock/wording.js';
import { JOB_READERS } from '../../define/options.js';
import { nameInStore } from '../../status/former-names.js';
import { fullEntryOf } from '../../status/status.js';
import { isOpen } from '../../store/runs/run.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { withStore } from '../clock-file.js';
import { print, printJson, reserveStdout } from '../print.js';
import { StandIn } from '../stand-in.js';
import { reachClock } from '../store-alone.js';
import { printRun } from './history.js';
import { argsOf } from './schedule.js';

export async function trigger(
  file: string | undefined,
  given: string,
  flags: Flags & { args?: string },
): Promise<number> {
  if (flags.json) reserveStdout();
  const args = flags.args === undefined ? undefined : JOB_READERS.args(argsOf(flags.args));
  const clock = await reachClock(file, flags);
  const { declarations, isLoaded } = clock;
  const { run, entry, holder, isClean } = await withStore(declarations, 'runs', async (_, store) => {
    const job = await nameInStore(store, given, declarations);
    if (isLoaded) await checkTarget(store, job, declarations.jobNames);
    else if (!(await store.holder()))
      throw new Error(
        `The clock ${quote(declarations.config.name)} is not running, so ${quote(job)} was not run. Name the clock file to run it here.`,
      );
    const standIn = new StandIn(clock, store);
    const ask = async () => {
      // The clock that holds the store may stop before it is asked.
      for (;;) {
        await standIn.withoutClock();
        const registry = standIn.session?.process.registry;
        if (registry && !registry.sourceNamed(job) && (await store.schedules.list({ id: job })).length === 0)
          throw new UsageError(
            `${quote(job)} has no action to run. Name one with job(), or give a stored schedule's id.`,
          );
        const holder = registry ? undefined : await store.holder();
        const sourceNamed = registry && ((name: string) => registry.sourceNamed(name));
        const run = await requestRun(store, given, {
          args,
          declarations,
          sourceNamed,
          signal: standIn.signal,
        });
        if (run) return { run, holder };
        standIn.signal.throwIfAborted();
      }
    };
    const { run, holder } = await ask().catch(async (error: unknown) => {
      await standIn.close();
      throw error;
    });
    const isClean = await standIn.close();
    const [last = run] = await store.runs.find([run]);
    return { run: last, entry: await fullEntryOf(store, last), holder, isClean };
  });
  if (flags.json) printJson(entry);
  else printRun(entry, holder !== undefined);
  if (!flags.json && holder && run.attempt > 0)
    print(
      `It ${isOpen(run) ? 'goes on' : 'ran'} in the running clock, ${nameOf(holder)}, with the code that it started with.`,
    );
  return run.outcome === 'succeeded' && isClean ? 0 : 1;
}
