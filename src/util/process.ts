import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { codeOf } from './errors.js';

export const HOST = hostname();

/** This process's identity is cached, since a standby sends it each time that it asks for the lease. */
let self: string | undefined;

/** An identity for a living process, which a later process with the same pid will not match. */
export function identify(pid: number): string | undefined {
  if (pid !== process.pid) return lookUp(pid);
  self ??= lookUp(pid);
  return self;
}

function lookUp(pid: number): string | undefined {
  try {
    return existsSync('/proc/self/stat') ? identifyByProc(pid) : identifyByPs(pid);
  } catch {
    return undefined;
  }
}

export function pidOf(identity: string): number {
  return Number.parseInt(identity, 10);
}

export function isAlive(identity: string): boolean {
  return identify(pidOf(identity)) === identity;
}

/** Signals a child and all that it started. It is no error if they have gone. */
export function signalGroup(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(process.platform === 'win32' ? pid : -pid, signal);
  } catch {
    return false;
  }
}

/** The fields after a process's name in /proc/pid/stat. The name may hold any character. */
export function procStat(pid: number): string[] {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
}

function identifyByProc(pid: number): string | undefined {
  const fields = procStat(pid);
  const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  return fields[0] === 'Z' ? undefined : `${pid} ${fields[19]} ${boot}`;
}

function identifyByPs(pid: number): string {
  const env = { PATH: '/bin:/usr/bin', TZ: 'UTC' };
  return `${pid} ${execFileSync('ps', ['-o', 'lstart=', '-p', String(pid)], { encoding: 'utf8', env }).trim()}`;
}

/** Identifies this boot and pid namespace. Processes with the same value can see each other's pids. */
export const SPACE = ((): string | undefined => {
  try {
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${readlinkSync('/proc/self/ns/pid')}`;
  } catch {
    return undefined;
  }
})();

/** Whether a process has certainly ended. It is false for any process on another machine. */
export function hasEnded({ pid, space }: { pid: number; space?: string }): boolean {
  if (space === undefined || space !== SPACE) return false;
  try {
    process.kill(pid, 0);
    return procStat(pid)[0] === 'Z';
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}
