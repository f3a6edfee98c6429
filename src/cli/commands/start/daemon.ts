import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, fstatSync, openSync } from 'node:fs';
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { readFlags } from '../../../api/host/flags.js';
import { PREDECESSOR } from '../../../api/serving.js';
import { openOwnStore } from '../../../api/startup/own-store.js';
import { storePlace } from '../../../api/startup/state-place.js';
import { nameOf } from '../../../clock/wording.js';
import { Declarations } from '../../../define/declarations.js';
import type { Outline } from '../../../schedule/outline.js';
import { makePrivateFolder } from '../../../store/folder.js';
import { openIfMade } from '../../../store/open.js';
import { storeKind } from '../../../store/place.js';
import type { Holder } from '../../../store/records.js';
import { messageOf, UsageError } from '../../../util/errors.js';
import { HOST, isAlive, pidOf } from '../../../util/process.js';
import { quote } from '../../../util/text.js';
import { loadClock, withStore } from '../../clock-file.js';
import {
  besideStore,
  type DaemonFlags,
  type PidFile,
  readPidFile,
  removePidFile,
  storeMark,
  writePidFile,
} from '../../pid-file.js';
import { print, reserveStdout } from '../../print.js';
import type { Inheritance } from './revival.js';

/** How many ms a stop may take before the command says what it is waiting for. */
const PATIENCE = 2000;

export async function daemon(
  command: 'start' | 'stop' | 'restart',
  file: string,
  given: DaemonFlags,
): Promise<number> {
  reserveStdout();
  const path = resolve(file);
  // Copies the environment before the clock file or a `.env` file can change it.
  const env = { ...process.env };
  let declarations: Declarations;
  try {
    ({ declarations } = await loadClock(path, given, command === 'stop' ? undefined : 'run'));
  } catch (error) {
    // If the file fails to load, `restart` leaves the old clock running, and `stop` uses the defaults.
    const usual = new Declarations((await readFlags(path, given)).surroundings);
    if (command === 'stop' && (await stop(usual, given))) return 0;
    throw error;
  }
  const { name } = declarations.config;
  const notRunning = `The clock ${quote(name)} is not running.`;
  if (command === 'stop') {
    if (!(await stop(declarations, given))) print(notRunning);
    return 0;
  }

  const running = runningDaemon(declarations);
  if (running && command === 'start') {
    throw new Error(`The clock ${quote(name)} is already running, as pid ${pidOf(running.identity)}.`);
  }
  const noted = command === 'restart' ? readPidFile(declarations) : undefined;
  const flags = { ...noted?.flags, ...withFullPaths(given) };
  declarations.surroundings = (await readFlags(path, flags)).surroundings;
  if (running && given.store === undefined && running.store !== storeMark(declarations)) {
    throw new UsageError(
      `The running clock keeps its state in ${running.store}, and the new one would use ${storeMark(declarations)}. Choose one with --store.`,
    );
  }
  if (noted?.notifies && !given.notify && declarations.surroundings.overrides?.notify === undefined) {
    throw new UsageError(
      'The running clock was started with --notify or CLOCKWORK_NOTIFY, which is a secret and was not noted. Give it again, or --notify "" for no alerts.',
    );
  }
  if (noted?.hasWorkers && !declarations.config.workers) {
    throw new UsageError(
      'The running clock was started with --workers, whose password is a secret and was not noted. Give it again.',
    );
  }
  const log = await prepare(declarations, flags);
  // The new clock stands by before the old one is told to stop, so that no due time falls between them.
  if (
    command === 'restart' &&
    running?.store === storeMark(declarations) &&
    storeKind(running.store) !== 'memory'
  ) {
    const status = await start(declarations, path, flags, log, {
      ...env,
      CLOCKWORK_STANDBY: '1',
      [PREDECESSOR]: running.identity,
    });
    if (status === 0) await end(declarations, running.identity, 'SIGQUIT', given.grace);
    return status;
  }
  if (command === 'restart' && !(await stop(declarations, { grace: given.grace }))) print(notRunning);
  return start(declarations, path, flags, log, env);
}

/** Makes the flags' paths absolute, since a later `restart` may be run in another folder. */
function withFullPaths(flags: DaemonFlags): DaemonFlags {
  const { log, store, envFile } = flags;
  return {
    ...flags,
    ...(envFile && { envFile: envFile.map((path) => resolve(path)) }),
    ...(log !== undefined && { log: resolve(log) }),
    ...(store !== undefined && storeKind(store) === 'sqlite' && { store: resolve(store) }),
  };
}

interface LogFile {
  path: string;
  descriptor: number;
}

/** Tries the store and opens the log, so that `restart` stops no clock that it could not replace. */
async function prepare(declarations: Declarations, flags: DaemonFlags): Promise<LogFile> {
  const store = await openOwnStore(declarations, 'clock');
  await store.upgrade().finally(() => store.close());
  const path = flags.log ?? besideStore(declarations, 'log');
  if (flags.log === undefined) makePrivateFolder(path);
  try {
    return { path, descriptor: openSync(path, 'a', 0o600) };
  } catch (error) {
    throw new UsageError(`Cannot write the log: ${messageOf(error)}. Choose another place with --log.`);
  }
}

async function start(
  declarations: Declarations,
  path: string,
  flags: DaemonFlags,
  log: LogFile,
  env: NodeJS.ProcessEnv,
): Promise<number> {
  const before = fstatSync(log.descriptor);
  // Any user can read arguments, so secret URLs go in the environment. `--store` stays, for alerts to name.
  const { log: _, notify, workers, ...passed } = flags;
  const args = Object.entries(passed).flatMap(([flag, value]) => {
    const dashed = `--${flag.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
    return value === true ? dashed : [value].flat().map((one) => `${dashed}=${one}`);
  });
  const child = spawn(
    process.execPath,
    [...process.execArgv, process.argv[1] as string, 'run', path, ...args],
    {
      detached: true,
      env: {
        ...env,
        npm_command: undefined,
        CLOCKWORK_DAEMON: JSON.stringify({ pidFile: besideStore(declarations, 'pid') } satisfies Inheritance),
        ...(notify && { CLOCKWORK_NOTIFY: notify.join(' ') }),
        ...(workers && { CLOCKWORK_WORKERS: workers }),
      },
      stdio: ['ignore', log.descriptor, log.descriptor, 'ipc'],
    },
  );
  const ready = new Promise<undefined>((done) =>
    child.on('message', (message) => message === 'ready' && done(undefined)),
  );
  const ended = await Promise.race([ready, once(child, 'exit')]);
  if (ended) {
    const reason = before.isFile() ? await text(createReadStream(log.path, { start: before.size })) : '';
    process.stderr.write(`${reason}The clock did not start.\n`);
    return ended[0] || 1;
  }
  writePidFile(declarations, child.pid as number, flags);
  print(`Started the clock ${quote(declarations.config.name)} as pid ${child.pid}, logging to ${log.path}`);
  return 0;
}

/** Returns whether there was a clock to stop. With `--store`, a daemon on another store is left alone. */
async function stop(declarations: Declarations, flags: DaemonFlags): Promise<boolean> {
  const running = runningDaemon(declarations);
  if (running && (flags.store === undefined || running.store === storeMark(declarations))) {
    await end(declarations, running.identity, 'SIGQUIT', flags.grace);
    if (readPidFile(declarations)?.identity === running.identity) removePidFile(declarations);
    return true;
  }
  const older = await olderHolder(declarations);
  const [holder, outline = '{}'] = older
    ? [older]
    : await withStore(declarations, 'reads', (_, store) =>
        Promise.all([store.holder(), store.events.outline()]),
      );
  const identity = localProcess(holder);
  // An application that has a `Clock` in it expects SIGTERM.
  const signal = (JSON.parse(outline) as Partial<Outline>).isHosted ? 'SIGQUIT' : 'SIGTERM';
  if (identity) await end(declarations, identity, signal, flags.grace);
  return identity !== undefined;
}

/** The holder of a store in an older format, so that its clock can be stopped without an upgrade. */
async function olderHolder(declarations: Declarations): Promise<Holder | undefined> {
  const found = await openIfMade(storePlace(declarations), declarations.config.name);
  try {
    return found?.isCurrent ? undefined : await found?.holder();
  } finally {
    await found?.close();
  }
}

/** SIGQUIT lets the runs finish. Once `grace` has passed, SIGINT cuts them short. */
async function end(
  { config }: Declarations,
  identity: string,
  signal: string,
  grace?: string,
): Promise<void> {
  const pid = pidOf(identity);
  const endsWithin = async (ms: number): Promise<boolean> => {
    const deadline = performance.now() + ms;
    while (isAlive(identity) && performance.now() < deadline) await sleep(50);
    return !isAlive(identity);
  };
  if (isAlive(identity)) process.kill(pid, signal);
  if (!(await endsWithin(PATIENCE))) {
    console.error(`Waiting for the clock's runs to finish. To cut them short: kill -INT ${pid}`);
    if (!(await endsWithin(grace === undefined ? Infinity : config.grace - PATIENCE)))
      process.kill(pid, 'SIGINT');
    await endsWithin(Infinity);
  }
  print(`Stopped the clock ${quote(config.name)}, pid ${pid}`);
}

function runningDaemon(declarations: Declarations): PidFile | undefined {
  const noted = readPidFile(declarations);
  return noted && isAlive(noted.identity) ? noted : undefined;
}

/** The holder's process. Throws if that process cannot be signalled from here. */
function localProcess(holder: Holder | undefined): string | undefined {
  if (!holder || (holder.host === HOST && isAlive(holder.process))) return holder?.process;
  throw new Error(
    `The clock is held by ${nameOf(holder)}, which is not a process that can be seen from here. Stop it there.`,
  );
}
