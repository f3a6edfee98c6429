import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { needs } from './machine.js';

// The library, and not the command, which fails if a killed process with the same pid left its semaphore behind.
export const FAKETIME = needs(
  'libfaketime.so.1',
  'faketime',
  ['', ...readdirSync('/usr/lib')].map((folder) => join('/usr/lib', folder, 'faketime')),
);

/** The environment in which faketime sets a program's wall clock, and leaves its timers alone. */
export function fakeTime(variables) {
  return { LD_PRELOAD: FAKETIME, FAKETIME_DONT_FAKE_MONOTONIC: '1', ...variables };
}

/** The environment of programs that share a wall clock, which shows `time` now and runs on from there. */
export function startingAt(time) {
  const seconds = Math.round((Date.parse(time) - Date.now()) / 1000);
  return fakeTime({ FAKETIME: seconds < 0 ? String(seconds) : `+${seconds}` });
}

/** Removes what faketime leaves behind when its process is killed. */
export function tidyAfter(pid) {
  for (const name of ['faketime_shm', 'sem.faketime_sem']) rmSync(`/dev/shm/${name}_${pid}`, { force: true });
}
