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

/** What `start` notes of a daemon, since neither a standby nor a clock in memory holds a lock to find it by. */
export interface PidFile {
  /** The pid with the process's start time, which a reused pid cannot match. */
  identity: string;
  store: string;
  /** For `restart`. Any that holds a password is left out. */
  flags: DaemonFlags;
  /** It was given `--notify`, which is always left out. */
  notifies?: boolean;
  /** It was given `--workers`, which is left out if it holds a password. */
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
