import { spawn } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = join(ROOT, 'bin/clockwork.js');
/** The Node that runs the binary. CI points it at other versions. */
export const NODE = process.env.TEST_NODE ?? process.execPath;

/** A folder outside the checkout that holds `files`, removed when the test ends. */
export function folder(files = {}) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'clockwork-test-')));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  return dir;
}

/** The lines of a file that actions append to; none if it is not there yet. */
export function lines(path) {
  return existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : [];
}

/** Starts a program in its own process group, which is killed when the test ends. */
export function launch(program, args, { env, ...options } = {}) {
  // A machine's extra certificates can double the time that Node takes to start, and only installs need them.
  const inherited = { ...process.env, ...(program === NODE && { NODE_EXTRA_CA_CERTS: undefined }) };
  const child = spawn(program, args, { detached: true, ...options, env: { ...inherited, ...env } });
  const started = {
    child,
    pid: child.pid,
    stdout: '',
    stderr: '',
    output: '',
    /** Resolves to the status and the output, once the program has ended and its pipes have closed. */
    ended: new Promise((resolve, reject) => {
      child.on('error', reject);
      child.on('close', (status, signal) => {
        resolve({ status, signal, stdout: started.stdout, stderr: started.stderr, output: started.output });
      });
    }),
    /** Waits until stdout or stderr has shown `pattern`. */
    sees: (pattern) => expect.poll(() => started.output).toMatch(pattern),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return started.ended;
    },
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream]?.setEncoding('utf8').on('data', (text) => {
      started[stream] += text;
      started.output += text;
    });
  }
  let closed = false;
  child.on('close', () => {
    closed = true;
  });
  onTestFinished(() => {
    try {
      if (!closed) process.kill(-child.pid, 'SIGKILL');
    } catch {
      // The group has ended, and something outside it holds the pipes.
    }
  });
  return started;
}

/** Starts the real binary in `cwd`. A test's folder is also its home, where a crontab's jobs start. */
export function clockwork(cwd, args, options = {}) {
  const home = cwd.includes('clockwork-test-') && { HOME: cwd };
  return launch(NODE, [BIN, ...args], { cwd, ...options, env: { ...home, ...options.env } });
}

/** Runs a reporting command with `--json`, and gives its value. */
export async function report(cwd, args, options = {}) {
  const { status, stdout, stderr } = await clockwork(cwd, [...args, '--json'], options).ended;
  expect(status, stderr).toBe(0);
  return JSON.parse(stdout);
}
