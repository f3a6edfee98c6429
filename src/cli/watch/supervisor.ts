// `--watch`. Each version of the code gets its own process, which loads before the old process stops.
import { type ChildProcess, spawn } from 'node:child_process';
import { statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Flags, readFlags } from '../../api/host/flags.js';
import { findLauncher, watchLauncher } from '../../api/host/launcher.js';
import { sourcesOf } from '../../load/compiler/sources.js';
import { projectRoot, tsconfigOf } from '../../load/project.js';
import { createLog } from '../../logs/logs.js';
import type { Log } from '../../util/log.js';
import { PORT_TAKEN } from './watched.js';

/** Files are polled, since polling also sees an editor's rename and a change in a container's mount. */
const POLL = 200;
/** After a failed load, the imports are listed again at this interval, as a missing file may now exist. */
const POLLS_TO_LIST = 5;

interface Version {
  child: ChildProcess;
  /** Whether this version's clock file loaded. */
  loaded: Promise<boolean>;
  ended: Promise<number>;
  status?: number;
}

export async function supervise(file: string, flags: Flags): Promise<number> {
  const path = resolve(file);
  // Copies the environment before any `.env` is loaded, since each version loads those files itself.
  const env = { ...process.env, npm_command: undefined };
  const { logging, envFiles } = await readFlags(path, flags);
  const settings = [...envFiles, join(projectRoot(dirname(path)) ?? dirname(path), 'package.json')];
  const list = async () => [...(await sourcesOf(path)), ...settings, tsconfigOf(path) ?? path];
  return new Supervisor(createLog(logging), env, list).run();
}

class Supervisor {
  readonly #living = new Set<Version>();
  #clock: Version | undefined;
  #stopping = false;

  constructor(
    readonly log: Log,
    readonly env: NodeJS.ProcessEnv,
    readonly list: () => Promise<string[]>,
  ) {}

  async run(): Promise<number> {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const) {
      process.on(signal, () => this.#stop(signal));
    }
    const launcher = findLauncher();
    if (launcher) watchLauncher(launcher, () => this.#stop('SIGTERM'));
    while (!this.#stopping) {
      const stamps = stampsOf(await this.list());
      const changed = await this.#change(stamps, await this.#replace());
      if (changed) this.log.write('info', `${relative('.', changed)} has changed; restarting`);
    }
    await Promise.all([...this.#living].map(({ ended }) => ended));
    return this.#clock?.status ?? 0;
  }

  /** Tells whether the new code loaded. */
  async #replace(): Promise<boolean> {
    if (this.#stopping) return false;
    const old = this.#clock?.status === undefined ? this.#clock : undefined;
    const next = this.#start(old ? 'beside' : 'alone');
    if (!(await next.loaded) && next.status !== PORT_TAKEN) {
      const consequence = old ? 'The old clock goes on' : 'No clock is running';
      if (!this.#stopping) this.log.write('warn', `${consequence}. Waiting for a change`);
      return false;
    }
    if (!this.#stopping) old?.child.kill('SIGTERM');
    await old?.ended;
    if (this.#stopping) return true;
    this.#clock = next;
    if (old && next.status === PORT_TAKEN) return this.#replace();
    next.child.send('go', () => {});
    return true;
  }

  /** Waits until a file has changed and is no longer being written, and gives its path. */
  async #change(stamps: Map<string, string>, loaded: boolean): Promise<string | undefined> {
    let watched = loaded ? this.#clock : undefined;
    let last = stamps;
    for (let polls = 1; !this.#stopping; polls++) {
      await sleep(POLL);
      if (watched?.status !== undefined && !this.#stopping) {
        // Status 0 means that someone else stopped the clock, as with `clockwork stop`.
        if (watched.status === 0) this.#stop('SIGTERM');
        else this.log.write('warn', 'The clock has ended. Waiting for a change');
        watched = undefined;
      }
      const now = stampsOf(!loaded && polls % POLLS_TO_LIST === 0 ? await this.list() : [...last.keys()]);
      const changed = differing(now, stamps);
      if (changed && !differing(now, last) && !this.#stopping) return changed;
      last = now;
    }
    return undefined;
  }

  #start(company: 'alone' | 'beside'): Version {
    const args = process.argv.slice(1).filter((arg) => arg !== '--watch');
    const child = spawn(process.execPath, [...process.execArgv, ...args], {
      env: { ...this.env, CLOCKWORK_WATCHED: company },
      stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
    });
    const ended = new Promise<number>((done) => {
      const end = (status: number | null) => {
        version.status = status ?? 1;
        this.#living.delete(version);
        done(version.status);
      };
      child.on('exit', end).on('error', () => child.pid ?? end(null));
    });
    const loaded = new Promise<boolean>((done) => {
      child.on('message', (message) => message === 'loaded' && done(true));
      void ended.then(() => done(false));
    });
    const version: Version = { child, loaded, ended };
    this.#living.add(version);
    return version;
  }

  #stop(signal: NodeJS.Signals): void {
    this.#stopping = true;
    for (const { child } of this.#living) child.kill(signal);
  }
}

function stampsOf(paths: string[]): Map<string, string> {
  const stampOf = (path: string): string => {
    try {
      const { mtimeMs, size, ino } = statSync(path);
      return `${mtimeMs} ${size} ${ino}`;
    } catch {
      return 'absent';
    }
  };
  return new Map(paths.map((path) => [path, stampOf(path)]));
}

function differing(now: Map<string, string>, before: Map<string, string>): string | undefined {
  return [...now.keys()].find((path) => now.get(path) !== before.get(path));
}
