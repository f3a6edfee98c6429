import { ambient } from '../../../api/ambient.js';
import { daemon } from '../../../api/host/daemon.js';
import type { Flags } from '../../../api/host/flags.js';
import { host } from '../../../api/host/host.js';
import type { ContextOptions } from '../../../clock/context.js';
import { isCrontab } from '../../../load/project.js';
import { type ClockFile, loadClock } from '../../clock-file.js';

export async function run(file: string, flags: Flags & { watch?: boolean }): Promise<number> {
  const inheritance = process.env.CLOCKWORK_DAEMON;
  if (inheritance) await (await import('./revival.js')).becomeDaemon(JSON.parse(inheritance));
  // A crontab's edits are followed with no restart.
  if (flags.watch && !isCrontab(file))
    return (await import('../../watch/supervisor.js')).supervise(file, flags);
  const load = () => loadClock(file, flags, 'run');
  const isWatched = flags.watch === true || process.env.CLOCKWORK_WATCHED !== undefined;
  const loading = process.env.CLOCKWORK_WATCHED
    ? (await import('../../watch/watched.js')).loadInTurn(load)
    : load();
  const clock = await loading;
  clock.declarations.surroundings.isWatched = isWatched;
  return runUntilStopped(clock);
}

/** Hosts a clock, or with `work` one of its workers, and gives the exit status. */
export async function runUntilStopped(clock: ClockFile, work?: ContextOptions['work']): Promise<number> {
  const { declarations, log, standby, warnings, watch } = clock;
  watch?.();
  const hosting = host(declarations, log, standby, warnings, work);
  ambient.host = {
    async stop() {
      daemon.isWanted = false;
      const signals = await hosting;
      signals.stop();
      await signals.status();
    },
  };
  const signals = await hosting;
  await signals.asked;
  const status = await signals.status();
  log.write('info', daemon.isWanted ? 'Exiting, to start again' : 'Exiting');
  return status;
}
