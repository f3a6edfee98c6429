// A daemon has no supervisor, so a daemon that exits unexpectedly starts its own successor.
import { spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { daemon } from '../../../api/host/daemon.js';
import { PREDECESSOR } from '../../../api/serving.js';
import { MINUTE, SECOND } from '../../../time/units.js';
import { identify } from '../../../util/process.js';

/** What `start`, or the previous daemon, puts in the variable `CLOCKWORK_DAEMON`. */
export interface Inheritance {
  pidFile: string;
  /** How many ms to wait before starting. */
  wait?: number;
  alerted?: number;
}

/** Call this before the clock file can change the environment. It resolves when the file may be loaded. */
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
    // The pid file does not name this process if it never started, or has been replaced.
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
