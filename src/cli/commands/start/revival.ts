// A daemon has no supervisor, so one that ends unasked starts its own successor.
import { spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { daemon } from '../../../api/host/daemon.js';
import { PREDECESSOR } from '../../../api/serving.js';
import { MINUTE, SECOND } from '../../../time/units.js';
import { identify } from '../../../util/process.js';

/** What `start`, or the daemon before, puts in the variable `CLOCKWORK_DAEMON`. */
export interface Inheritance {
  pidFile: string;
  /** How many ms to wait before starting. */
  wait?: number;
  alerted?: number;
}

/** Call it before the clock file can change the environment. It resolves when it is time to load that file. */
export async function becomeDaemon({ pidFile, wait = 0, alerted = 0 }: Inheritance): Promise<void> {
  delete process.env.CLOCKWORK_DAEMON;
  const [env, cwd] = [{ ...process.env, [PREDECESSOR]: undefined }, process.cwd()];
  Object.assign(daemon, { isOne: true, isWanted: true, alerted });
  process.on('SIGHUP', () => {});
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGQUIT']) {
    process.on(signal, () => {
      daemon.isWanted = false;
      // There is no clock to drain yet.
      if (process.listenerCount(signal) === 1) process.exit(0);
    });
  }
  process.on('exit', () => {
    const [identity, ...rest] = linesOf(pidFile);
    // It is not named there if it never got to start, or has been replaced.
    if (!daemon.isWanted || identity !== identify(process.pid)) return;
    const next = performance.now() > wait + MINUTE ? SECOND : Math.min(MINUTE, 2 * wait || SECOND);
    const inheritance: Inheritance = { pidFile, wait: next, alerted: daemon.alerted };
    const { pid } = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
      cwd,
      env: { ...env, CLOCKWORK_DAEMON: JSON.stringify(inheritance) },
      detached: true,
      stdio: 'inherit',
    });
    if (pid) writeFileSync(pidFile, [identify(pid), ...rest].join('\n'));
  });
  await sleep(wait);
}

function linesOf(path: string): string[] {
  try {
    return readFileSync(path, 'utf8').split('\n');
  } catch {
    return [];
  }
}
