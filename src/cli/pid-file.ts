import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { storePlace } from '../api/session.js';
import type { Definitions } from '../clock/definitions.js';
import { identify } from '../clock/process.js';
import { messageOf } from '../errors.js';
import { makePrivateFolder } from '../store/folder.js';
import { defaultStore } from '../store/open.js';
import { redact } from '../text.js';
import type { Flags } from './flags.js';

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
}

export function writePidFile(definitions: Definitions, pid: number, flags: DaemonFlags): void {
  const safe = Object.entries(flags).filter(([, value]) => redact(String(value)) === String(value));
  const details = JSON.stringify({ store: storeMark(definitions), flags: Object.fromEntries(safe) });
  try {
    makePrivateFolder(besideStore(definitions, 'pid'));
    writeFileSync(besideStore(definitions, 'pid'), `${identify(pid)}\n${details}\n`);
  } catch (error) {
    console.error(`"stop" will find this clock only while it holds its store: ${messageOf(error)}`);
  }
}

export function readPidFile(definitions: Definitions): PidFile | undefined {
  try {
    const [identity, details = ''] = readFileSync(besideStore(definitions, 'pid'), 'utf8').split('\n');
    return { ...JSON.parse(details), identity };
  } catch {
    return undefined;
  }
}

export function removePidFile(definitions: Definitions): void {
  rmSync(besideStore(definitions, 'pid'), { force: true });
}

export function storeMark(definitions: Definitions): string {
  return redact(storePlace(definitions));
}

export function besideStore({ folder, config }: Definitions, extension: string): string {
  return defaultStore(folder, config.name).replace(/db$/, extension);
}
