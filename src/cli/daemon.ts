import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, fstatSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { storePlace } from '../api/session.js';
import { Definitions } from '../clock/definitions.js';
import { nameOf } from '../clock/loop.js';
import { HOST, identify, isAlive, pidOf } from '../clock/process.js';
import { messageOf, UsageError } from '../errors.js';
import { makePrivateFolder } from '../store/folder.js';
import { defaultStore } from '../store/open.js';
import { storeKind } from '../store/place.js';
import type { Holder } from '../store/store.js';
import { quote, redact } from '../text.js';
import { loadClock, withStore } from './clock-file.js';
import { type Flags, readFlags } from './flags.js';
import { print, reserveStdout } from './print.js';

interface DaemonFlags extends Flags {
  log?: string;
}

export async function daemon(
  command: 'start' | 'stop' | 'restart',
  file: string,
  flags: DaemonFlags,
): Promise<number> {
  reserveStdout();
  // As it was before the clock file, and any `.env`, had their say.
  const env = { ...process.env };
  let definitions: Definitions;
  try {
    ({ definitions } = await loadClock(file, flags));
  } catch (error) {
    // When the file has gone bad, `restart` leaves the good clock running, and `stop` looks in the usual place.
    const { surroundings } = await readFlags(resolve(file), flags);
    if (command === 'stop' && (await stop(new Definitions(surroundings)))) return 0;
    throw error;
  }
  if (command !== 'start' && !(await stop(definitions)))
    print(`The clock ${quote(definitions.config.name)} is not running.`);
  return command === 'stop' ? 0 : start(definitions, file, flags, env);
}

async function start(
  definitions: Definitions,
  file: string,
  flags: DaemonFlags,
  env: NodeJS.ProcessEnv,
): Promise<number> {
  const { name } = definitions.config;
  const running = recordedDaemon(definitions);
  if (running) throw new Error(`The clock ${quote(name)} is already running, as pid ${pidOf(running)}.`);
  // Opened here because a daemon that fell back to memory would hold no lock for `stop` to go by.
  if (storeKind(storePlace(definitions)) !== 'memory') await withStore(definitions, 'writes', async () => {});
  const logPath = flags.log === undefined ? besideStore(definitions, 'log') : resolve(flags.log);
  if (flags.log === undefined) makePrivateFolder(logPath);
  const log = openLog(logPath);
  const { size } = fstatSync(log);

  const { log: _, ...passed } = flags;
  const args = Object.entries(passed).map(([flag, value]) => {
    const dashed = `--${flag.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
    return value === true ? dashed : `${dashed}=${value}`;
  });
  const child = spawn(
    process.execPath,
    [...process.execArgv, process.argv[1] as string, 'run', resolve(file), ...args],
    {
      detached: true,
      env: { ...env, npm_command: undefined },
      stdio: ['ignore', log, log, 'ipc'],
    },
  );
  const ready = new Promise<undefined>((done) =>
    child.on('message', (message) => message === 'ready' && done(undefined)),
  );
  const ended = await Promise.race([ready, once(child, 'exit')]);
  if (ended) {
    const reason = fstatSync(log).isFile() ? await text(createReadStream(logPath, { start: size })) : '';
    process.stderr.write(`${reason}The clock did not start.\n`);
    return ended[0] || 1;
  }
  recordDaemon(definitions, child.pid as number);
  print(`Started the clock ${quote(name)} as pid ${child.pid}, logging to ${logPath}`);
  return 0;
}

/** Tells whether there was a clock to stop. */
async function stop(definitions: Definitions): Promise<boolean> {
  const { name } = definitions.config;
  const identity =
    recordedDaemon(definitions) ??
    localProcess(await withStore(definitions, 'reads', (_, store) => store.holder()));
  if (!identity) return false;
  process.kill(pidOf(identity), 'SIGTERM');
  while (isAlive(identity)) await sleep(50);
  rmSync(besideStore(definitions, 'pid'), { force: true });
  print(`Stopped the clock ${quote(name)}, pid ${pidOf(identity)}`);
  return true;
}

/** The holder's process, if it is one that can be signalled from here. */
function localProcess(holder: Holder | undefined): string | undefined {
  if (!holder || (holder.host === HOST && isAlive(holder.process))) return holder?.process;
  throw new Error(
    `The clock is held by ${nameOf(holder)}, which is not a process that can be seen from here. Stop it there.`,
  );
}

/**
 * A standby holds no lock, and neither does a clock in memory, so `start` leaves a note too. It has the
 * process's start time and the store, so neither a reused pid nor another clock's daemon can match it.
 */
function recordDaemon(definitions: Definitions, pid: number): void {
  try {
    makePrivateFolder(besideStore(definitions, 'pid'));
    writeFileSync(besideStore(definitions, 'pid'), `${identify(pid)}\n${storeMark(definitions)}\n`);
  } catch (error) {
    console.error(`"stop" will find this clock only while it holds its store: ${messageOf(error)}`);
  }
}

function recordedDaemon(definitions: Definitions): string | undefined {
  try {
    const [identity = '', store] = readFileSync(besideStore(definitions, 'pid'), 'utf8').split('\n');
    return store === storeMark(definitions) && isAlive(identity) ? identity : undefined;
  } catch {
    return undefined;
  }
}

function storeMark(definitions: Definitions): string {
  return redact(storePlace(definitions));
}

function besideStore({ folder, config }: Definitions, extension: string): string {
  return defaultStore(folder, config.name).replace(/db$/, extension);
}

function openLog(path: string): number {
  try {
    return openSync(path, 'a', 0o640);
  } catch (error) {
    throw new UsageError(`Cannot write the log: ${messageOf(error)}. Choose another place with --log.`);
  }
}
