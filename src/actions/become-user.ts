// The go-between of `asUser`: it gives up root for good, runs the command, and ends as the command did.
import { spawn } from 'node:child_process';
import type { Launch, User } from './as-user.js';

const { user, argv, cwd, env }: Launch & { user: User } = JSON.parse(process.env.CLOCKWORK_LAUNCH as string);
const posix = process as Required<NodeJS.Process> & { initgroups(user: string, group: number): void };

posix.initgroups(user.name, user.gid);
posix.setgid(user.gid);
posix.setuid(user.uid);
try {
  process.chdir(cwd);
} catch {
  // System users often have no home, and their jobs run from the root folder.
}

// TERM is sent to the whole group. This process ignores it, so that it can report how the command ended.
process.on('SIGTERM', () => {});
spawn(argv[0] as string, argv.slice(1), { env, stdio: 'inherit' })
  .on('error', (error) => {
    console.error(error.message);
    process.exit(127);
  })
  .on('exit', (status, signal) => {
    process.removeAllListeners('SIGTERM');
    if (signal) process.kill(process.pid, signal);
    process.exitCode = status ?? 1;
  });
