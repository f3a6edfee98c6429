import { type ChildProcess, fork } from 'node:child_process';
import type { Socket } from 'node:net';
import { PassThrough } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import type { Surroundings } from '../../define/declarations.js';
import { KILL_DELAY } from '../../run/attempt.js';
import type { Execution } from '../../run/execution/executor.js';
import { messageFor } from '../../run/execution/message.js';
import type { Level } from '../../util/log.js';
import { ownFile } from '../../util/own-files.js';
import { identify, signalGroup } from '../../util/process.js';
import { Output } from '../output.js';
import { errorOf, type FromChild, type ToChild, thrownOf } from './messages.js';

const LEVELS: Level[] = ['debug', 'info', 'warn', 'error'];
/** How long a function that has timed out gets to heed its signal. */
const TIMEOUT_GRACE = 250;
const LAST_WORDS = 8192;

class ProcessEnded extends Error {}

/** A process that has loaded the clock file, and calls its functions one at a time. */
export class IsolatedChild {
  /** Whether the child may be given another attempt. */
  isSound = true;
  isReady = false;
  readonly #process: ChildProcess;
  readonly #streams: Socket[];
  readonly #identity: string | undefined;
  readonly #ready: Promise<void>;
  /** Why the process has ended, if it has. */
  #end: Error | undefined;
  #onEnd: ((error: Error) => void) | undefined;
  #isKilled = false;
  #listener: ((message: FromChild) => void) | undefined;
  #lastWords = '';

  constructor(surroundings: Surroundings) {
    const child = fork(ownFile('api/host/isolated-main.js', '"isolate"'), [], {
      // In its own process group the child gets no Ctrl-C, and can be killed with all that it starts.
      detached: true,
      execArgv: process.execArgv.filter((flag) => !/^--(inspect|watch)/.test(flag)),
      env: { ...process.env, CLOCKWORK_ISOLATED: '1' },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    this.#process = child;
    this.#streams = [child.stdout, child.stderr].filter(Boolean) as Socket[];
    this.#identity = child.pid === undefined ? undefined : identify(child.pid);
    child.stdout?.resume();
    child.stderr?.on('data', (chunk: Buffer) => {
      this.#lastWords = (this.#lastWords + chunk).slice(-LAST_WORDS);
    });
    this.#ready = new Promise((resolve) => {
      child.on('message', (message: FromChild) =>
        message && Object.hasOwn(message, 'ready') ? resolve() : this.#listener?.(message),
      );
    });
    const ended = (error: Error) => {
      this.#end = error;
      this.#onEnd?.(error);
    };
    child.on('error', (error) => {
      this.kill();
      ended(error);
    });
    child.on('exit', async (status, signal) => {
      // Kills any processes that the child left behind.
      this.kill();
      await emptied();
      ended(new ProcessEnded(this.#whyEnded(status, signal)));
    });
    child.send?.(surroundings, () => {});
    this.#keepClockAlive(false);
  }

  async execute(attempt: Execution): Promise<void> {
    const { run, log, signal } = attempt;
    const output = new Output((line, stream) => {
      attempt.print(`${line}\n`);
      log.write('info', line, { ...run.fields, stream, own: {} });
    });
    const taps = this.#streams.map((stream, index) => {
      const tap = stream.pipe(new PassThrough(), { end: false });
      output.read(tap, index === 0 ? 'stdout' : 'stderr');
      return tap;
    });
    attempt.adopt({ identity: this.#identity, output: () => '' });
    const abort = () => this.#abort(signal.reason);
    signal.addEventListener('abort', abort);
    this.#keepClockAlive(true);
    try {
      await new Promise<void>((resolve, reject) => {
        if (this.#end) throw this.#end;
        this.#onEnd = reject;
        this.#call(attempt).then(resolve, reject);
      });
    } finally {
      signal.removeEventListener('abort', abort);
      this.#listener = undefined;
      await emptied();
      for (const [index, tap] of taps.entries()) {
        this.#streams[index]?.unpipe(tap).resume();
        tap.end();
      }
      await Promise.all(taps.map((tap) => finished(tap)));
      output.flush();
      this.#lastWords = '';
      this.#keepClockAlive(false);
    }
  }

  kill(): void {
    this.isSound = false;
    if (this.#process.pid !== undefined && !this.#isKilled) signalGroup(this.#process.pid, 'SIGKILL');
    this.#isKilled = true;
  }

  async #call(attempt: Execution): Promise<void> {
    const { run, log, signal, memory } = attempt;
    await this.#ready;
    this.isReady = true;
    signal.throwIfAborted();
    await new Promise<void>((resolve, reject) => {
      this.#listener = (message) => {
        if (typeof message !== 'object' || message === null) return;
        if ('print' in message) attempt.print(message.print);
        else if ('question' in message) {
          const { question: answer, save } = message;
          (save === undefined ? memory.previous(run) : memory.save(run, save)).then(
            (value) => this.#send({ answer, value }),
            (error: Error) => this.#send({ answer, thrown: thrownOf(error) }),
          );
        } else if ('done' in message) {
          run.fanned = message.fanned;
          if (message.thrown) reject(errorOf(message.thrown));
          else resolve();
        } else if ('log' in message) {
          const [level, text, { err, ...fields }] = message.log;
          log.write(level, text, { ...fields, ...(err && { err: errorOf(err) }) });
        }
      };
      this.#send({ order: messageFor(run, run.attempt), levels: LEVELS.filter((level) => log.shows(level)) });
    });
  }

  #abort(reason: Error): void {
    this.isSound = false;
    this.#send({ abort: thrownOf(reason) });
    setTimeout(() => this.kill(), reason.name === 'TimeoutError' ? TIMEOUT_GRACE : KILL_DELAY).unref();
  }

  #send(message: ToChild): void {
    this.#process.send(message, () => {});
  }

  #keepClockAlive(keeps: boolean): void {
    // Bun's channel has neither method.
    for (const handle of [this.#process, this.#process.channel, ...this.#streams])
      handle?.[keeps ? 'ref' : 'unref']?.();
  }

  #whyEnded(status: number | null, signal: string | null): string {
    if (/heap out of memory/.test(this.#lastWords)) return 'its process ran out of memory';
    const how = signal ? `was killed by ${signal}` : `exited with status ${status}`;
    const lastLine = this.#listener ? undefined : this.#lastWords.trim().split('\n').at(-1);
    return lastLine ? `its process ${how} while loading the clock file: ${lastLine}` : `its process ${how}`;
  }
}

/** Waits a full turn of the event loop, to read what the child printed before its message or its exit. */
async function emptied(): Promise<void> {
  await setImmediate();
  await setImmediate();
}
