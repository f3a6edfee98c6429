import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { clockFile, notes } from '../clock-files.js';
import { clockwork, folder, report } from '../process.js';

/** Processes of the real binary that share a folder, and so a clock file and its notes. `env` reaches all of them. */
export function siteOf(body, env = {}) {
  const dir = folder({ 'clock.mjs': clockFile(body) });
  const start = (...args) => clockwork(dir, args, { env });
  const json = (command, ...args) => report(dir, [command, 'clock.mjs', ...args], { env });
  const history = (job) => json('history', job, '--limit=10000');
  return {
    dir,
    env,
    start,
    json,
    history,
    deploy: (next) => writeFileSync(join(dir, 'clock.mjs'), clockFile(next)),
    /** Lets every action that waits at its gate go on. */
    open: () => writeFileSync(join(dir, 'open'), ''),
    notes: (prefix = '') => notes(dir).filter((note) => note.startsWith(prefix)),
    /** Waits until the job's history, newest first, begins like this. */
    shows: (job, ...runs) =>
      expect.poll(async () => (await history(job)).slice(0, runs.length)).toMatchObject(runs),
    async standby(...args) {
      const clock = start('clock.mjs', '--standby', ...args);
      await clock.sees('Standing by');
      return clock;
    },
  };
}
