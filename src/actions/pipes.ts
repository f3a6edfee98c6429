import { execFile } from 'node:child_process';
import { closeSync, constants, mkdtempSync, openSync, rmSync } from 'node:fs';
import { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** A pipe: the clock's end as a socket, and the child's end as a file descriptor. */
export interface Pipe {
  reader: Socket;
  writer: number;
}

/**
 * Makes two real pipes, or returns undefined where it cannot. Node's own pipes are sockets, on which a
 * script's `> /dev/stdout` or `> /dev/stderr` fails.
 */
export async function realPipes(): Promise<Pipe[] | undefined> {
  // Bun reads nothing from a socket that is made of a descriptor.
  if (process.versions.bun) return undefined;
  const opened: number[] = [];
  let folder: string | undefined;
  try {
    folder = mkdtempSync(join(tmpdir(), 'clockwork-'));
    const paths = [join(folder, 'out'), join(folder, 'err')];
    // The folder is private. The mode lets a child that runs as another user reopen its own end.
    await promisify(execFile)('mkfifo', ['-m', '622', ...paths], { timeout: 5000 });
    for (const path of paths) {
      opened.push(openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
      opened.push(openSync(path, constants.O_WRONLY));
    }
    return [0, 2].map((index) => ({
      reader: new Socket({ fd: opened[index], readable: true, writable: false }),
      writer: opened[index + 1] as number,
    }));
  } catch {
    for (const descriptor of opened) closeSync(descriptor);
    return undefined;
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}
