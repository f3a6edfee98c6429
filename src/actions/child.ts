import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Run } from '../define/public-types.js';
import { KILL_DELAY } from '../run/attempt.js';
import { RunContext } from '../run/run-context.js';
import { secretsOf } from '../util/command-secrets.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { identify, signalGroup } from '../util/process.js';
import { stops } from '../util/service.js';
import { quote } from '../util/text.js';
import { systemTime, within } from '../util/time-source.js';
import { asUser, BARE_ENVIRONMENT, type User } from './as-user.js';
import { Output } from './output.js';
import { realPipes } from './pipes.js';

/** How long the last of the output is waited for, when a grandchild keeps the pipes open. */
const LAST_OUTPUT = 100;
/** How many bytes from the start of a command's output `withOutput` gets. */
const MOST_PASSED_ON = 2 ** 20;
const STOP_SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT'] as const;
/** How many ms after a command gets a stop signal the clock may get the same signal. */
const OWN_SIGNAL = 500;

export interface Command {
  argv: string[];
  cwd?: string;
  env?: Record<string, string | undefined>;
  input?: string;
  /** The user to run as, which needs root. The command then gets none of the clock's variables. */
  user?: User;
  /** Called with the command's output, if any, after it ends. It is not awaited, and must not reject. */
  withOutput?: (run: Run, output: string, log: Log | undefined) => Promise<void>;
}

class CommandFailed extends Error {}

/** Runs a command for `run`, in a process group of its own. It rejects unless the command exits with 0. */
export async function runCommand(command: Command, run: Run): Promise<void> {
  const supervisor = RunContext.supervisorOf(run);
  const cwd = resolve(supervisor?.folder ?? '.', command.cwd ?? '.');
  const env = {
    ...(command.user ? BARE_ENVIRONMENT : process.env),
    ...command.env,
    CLOCKWORK_JOB: run.job,
    CLOCKWORK_RUN_ID: run.id,
    CLOCKWORK_DUE: new Date(run.due.toMillis()).toISOString(),
    CLOCKWORK_ARGS: JSON.stringify(run.args ?? null),
  };
  const launch = { argv: command.argv, cwd, env };
  const { child, streams } = await start(
    command.user ? asUser(command.user, launch) : launch,
    command.input,
    run.signal,
  );
  const pid = child.pid as number;
  const exited = once(child, 'exit');
  const closed = Promise.all(streams.map((stream) => new Promise((done) => stream.on('close', done))));
  const output = new Output(
    (line, stream) => {
      if (supervisor) supervisor.log.write('info', line, { ...supervisor.run.fields, stream, own: {} });
      else run.log.info(line);
    },
    secretsOf(command.argv.join(' '), command.env),
    command.withOutput && MOST_PASSED_ON,
  );
  output.read(streams[0] as Socket, 'stdout');
  output.read(streams[1] as Socket, 'stderr');
  supervisor?.adopt({ identity: identify(pid), output: () => output.tail });

  let ending: Promise<void> | undefined;
  const end = () => {
    ending = endGroup(pid);
  };
  if (run.signal.aborted) end();
  else run.signal.addEventListener('abort', end);
  const [status, signal] = await exited;
  run.signal.removeEventListener('abort', end);
  await ending;
  await lastOutput(closed);
  output.flush();
  for (const stream of streams) stream.unref();
  const task = output.tail && command.withOutput?.(run, output.whole, supervisor?.log);
  if (task) supervisor?.track(task);
  if (!run.signal.aborted && (await wasStopped(status, signal)))
    supervisor?.abort?.('interrupted', 'the clock was stopped');
  if (status !== 0) throw new CommandFailed(signal ? `killed by ${signal}` : `exited with status ${status}`);
}

/** Whether the signal that stops the clock also ended the command. Some platforms signal every process. */
async function wasStopped(status: number | null, signal: string | null): Promise<boolean> {
  if (!STOP_SIGNALS.some((name) => signal === name || status === 128 + constants.signals[name])) return false;
  if (stops.underWay === 0) await sleep(OWN_SIGNAL);
  return stops.underWay > 0;
}

async function start(
  { argv: [program = '', ...args], cwd, env }: Command,
  input: string | undefined,
  signal: AbortSignal,
): Promise<{ child: ChildProcess; streams: Socket[] }> {
  const pipes = await realPipes();
  try {
    signal.throwIfAborted();
    const outputs = pipes?.map(({ writer }) => writer) ?? (['pipe', 'pipe'] as const);
    const child = spawn(program, args, {
      cwd,
      env,
      detached: true,
      stdio: [input === undefined ? 'ignore' : 'pipe', ...outputs],
    });
    await once(child, 'spawn');
    child.stdin?.on('error', () => {}).end(input);
    return {
      child,
      streams: pipes?.map(({ reader }) => reader) ?? ([child.stdout, child.stderr] as Socket[]),
    };
  } catch (error) {
    for (const { reader } of pipes ?? []) reader.destroy();
    if (!existsSync(cwd as string)) throw new CommandFailed(`its folder ${quote(cwd)} does not exist`);
    const why = { ENOENT: 'it was not found', EACCES: 'it is not executable' }[codeOf(error) ?? ''];
    throw new CommandFailed(`${quote(program)} could not be started: ${why ?? messageOf(error)}`);
  } finally {
    for (const { writer } of pipes ?? []) closeSync(writer);
  }
}

/** Sends TERM to the group, and later KILL, since the child's own children may outlive it. */
async function endGroup(pid: number): Promise<void> {
  signalGroup(pid, 'SIGTERM');
  const deadline = performance.now() + KILL_DELAY;
  while (signalGroup(pid, 0)) {
    if (performance.now() >= deadline) return void signalGroup(pid, 'SIGKILL');
    await sleep(25);
  }
}

/** Waits for the last output in short steps, so that a busy event loop gets turns to empty the pipes. */
async function lastOutput(closed: Promise<unknown>): Promise<void> {
  for (let turn = 0; turn < 5; turn++) await within(systemTime, LAST_OUTPUT / 5, closed);
}
