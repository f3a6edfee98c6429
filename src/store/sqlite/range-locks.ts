// SQLite's locks are POSIX ones, all of which a process loses when it closes any descriptor of the file, as copying
// it does. An "open file description" lock belongs to one descriptor alone, and conflicts with SQLite's as they do
// with each other. Node has no call for it, so it is made through koffi.
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { requireOwn } from '../../util/own-files.js';

/** `length` bytes from `start`, which need not exist. A length of 0 is all the rest. */
export type Range = readonly [start: number, length: number];
type Kind = 'shared' | 'exclusive' | 'none';

export interface RangeLocks {
  /** Sets the descriptor's lock, and tells whether it could. */
  set(descriptor: number, range: Range, kind: Kind): boolean;
  /** Whether anyone but this descriptor has a lock there. */
  isHeld(descriptor: number, range: Range): boolean;
  /** Lets go of the process's POSIX lock, which is SQLite's. */
  dropPosix(descriptor: number, range: Range): void;
}

interface Koffi {
  load(library: null): { func(prototype: string): (...values: unknown[]) => number };
  errno(): number;
}

/** The numbers of fcntl.h, and the offsets in its `struct flock`, on 64-bit systems. */
const SYSTEMS = {
  linux: { posix: 6, set: 37, get: 36, kinds: { shared: 0, exclusive: 1, none: 2 }, kind: 0, start: 8 },
  darwin: { posix: 8, set: 90, get: 92, kinds: { shared: 1, exclusive: 3, none: 2 }, kind: 20, start: 0 },
};

let loaded: RangeLocks | undefined | null = null;

/** Undefined where the system, or the file system of `descriptor`, has no such locks. Windows needs none. */
export function rangeLocks(descriptor?: number): RangeLocks | undefined {
  try {
    if (loaded === null) {
      loaded = undefined;
      loaded = load();
    }
    if (descriptor !== undefined) loaded?.isHeld(descriptor, [0, 1]);
    return loaded;
  } catch {
    return undefined;
  }
}

function load(): RangeLocks | undefined {
  const system = SYSTEMS[process.platform as keyof typeof SYSTEMS];
  if (!system || !['x64', 'arm64'].includes(process.arch)) return undefined;
  const koffi = requireOwn<Koffi>('koffi');
  const fcntl = koffi.load(null).func('int fcntl(int, int, ...)');
  const flock = Buffer.alloc(32);
  const call = (command: number, descriptor: number, [start, length]: Range, kind: Kind): boolean => {
    flock.fill(0).writeInt16LE(system.kinds[kind], system.kind);
    flock.writeUIntLE(start, system.start, 6);
    flock.writeUIntLE(length, system.start + 8, 6);
    if (fcntl(descriptor, command, 'void *', flock) === 0) return true;
    const errno = koffi.errno();
    if (errno === constants.errno.EAGAIN || errno === constants.errno.EACCES) return false;
    throw new Error(`the file cannot be locked (${getSystemErrorName(-errno)})`);
  };
  return {
    set: (descriptor, range, kind) => call(system.set, descriptor, range, kind),
    dropPosix: (descriptor, range) => call(system.posix, descriptor, range, 'none'),
    isHeld: (descriptor, range) =>
      !call(system.get, descriptor, range, 'exclusive') ||
      flock.readInt16LE(system.kind) !== system.kinds.none,
  };
}
