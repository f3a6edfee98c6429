import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import type { Flags } from '../api/host/flags.js';
import { ownStore, storePlace } from '../api/startup/state-place.js';
import type { Declarations } from '../define/declarations.js';
import { makePrivateFolder, PRIVATE } from '../store/folder.js';
import { messageOf } from '../util/errors.js';
import { identify } from '../util/process.js';
import { redact } from '../util/text.js';

export interface DaemonFlags extends Flags {
  log?: string;
}

/** What `start` records about a daemon, since a standby or a clock in memory holds no lock to find it by. */
export interface PidFile {
  /** The pid with the process's start time, which a reused pid cannot match. */
  identity: string;
  store: string;
  /** The flags, for `restart`. A flag that holds a password is left out. */
  flags: DaemonFlags;
  /** Whether the daemon was given `--notify`, which is always left out of `flags`. */
  notifies?: boolean;
  /** Whether the daemon was given `--workers`, which is left out of `flags` if it holds a password. */
  hasWorkers?: boolean;
}

export function writePidFile(
  declarations: Declarations,
  pid: number,
  { notify, ...flags }: DaemonFlags,
): void {
  const safe = Object.entries(flags).filter(([, value]) => redact(String(value)) === String(value));
  const details = JSON.stringify({
    store: storeMark(declarations),
    flags: Object.fromEntries(safe),
    notifies: Boolean(notify?.some(Boolean) ?? declarations.surroundings.overrides?.notify),
    hasWorkers: flags.workers !== undefined,
  });
  try {
    makePrivateFolder(besideStore(declarations, 'pid'));
    writeFileSync(besideStore(declarations, 'pid'), `${identify(pid)}\n${details}\n`, { mode: PRIVATE });
  } catch (error) {
    console.error(`"stop" will find this clock only while it holds its store: ${messageOf(error)}`);
  }
}

export function readPidFile(declarations: Declarations): PidFile | undefined {
  try {
    const [identity, details = ''] = readFileSync(besideStore(declarations, 'pid'), 'utf8').split('\n');
    return { ...JSON.parse(details), identity };
  } catch {
    return undefined;
  }
}

export function removePidFile(declarations: Declarations): void {
  rmSync(besideStore(declarations, 'pid'), { force: true });
}

export function storeMark(declarations: Declarations): string {
  return redact(storePlace(declarations));
}

export function besideStore(declarations: Declarations, extension: string): string {
  return ownStore(declarations).replace(/db$/, extension);
}
