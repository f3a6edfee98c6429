import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { procStat } from '../../util/process.js';

const POLL = 500;
const HAS_PROC = existsSync('/proc/self/stat');

/**
 * The chain of processes from our parent up to the `npm` or `npx` that started us, if only shells lie between.
 * Call this early, while those processes are still alive.
 */
export function findLauncher(): number[] | undefined {
  if (!process.env.npm_command) return undefined;
  const chain: number[] = [];
  try {
    for (let pid = process.ppid; pid > 0 && chain.length < 4; pid = parentOf(pid)) {
      chain.push(pid);
      const command = commandOf(pid);
      if (/^(npm|npx)( |$)/.test(command)) return chain;
      if (!/^\S*sh -c /.test(command) || /\b(nohup|setsid)\b/.test(command)) return undefined;
    }
  } catch {
    // The process has already exited, or is hidden from us.
  }
  return undefined;
}

/** Calls `gone` once the chain breaks. npm passes a signal to its shell, and the shell does not pass it on. */
export function watchLauncher(chain: number[], gone: () => void): void {
  const isWhole = () => {
    try {
      return chain.every((pid, index) => pid === parentOf(chain[index - 1] ?? process.pid));
    } catch {
      return false;
    }
  };
  const timer = setInterval(() => {
    if (isWhole()) return;
    clearInterval(timer);
    gone();
  }, POLL).unref();
}

/**
 * Node undoes nohup's ignoring of SIGHUP before any script runs, so this looks for nohup's traces: the
 * shell's `$_`, or a terminal's stdin that has been replaced with an unreadable file.
 */
export function isUnderNohup(): boolean {
  if (/(^|\/)nohup$/.test(process.env._ ?? '')) return true;
  try {
    return /^flags:\s*\d*1$/m.test(readFileSync('/proc/self/fdinfo/0', 'utf8'));
  } catch {
    return false;
  }
}

function parentOf(pid: number): number {
  if (pid === process.pid) return process.ppid;
  return Number(HAS_PROC ? procStat(pid)[1] : ps('ppid', pid));
}

function commandOf(pid: number): string {
  return HAS_PROC ? readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ') : ps('command', pid);
}

function ps(column: string, pid: number): string {
  return execFileSync('ps', ['-o', `${column}=`, '-p', String(pid)], { encoding: 'utf8' }).trim();
}
