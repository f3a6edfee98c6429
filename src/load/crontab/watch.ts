import { messageOf } from '../../util/errors.js';
import type { Log } from '../../util/log.js';
import type { Crontabs } from './files.js';

const POLL = 400;

/**
 * Rereads crontabs when they change, and on SIGUSR2. It polls, since a file watcher is lost when the file is
 * replaced. `loaded` is the crontabs' signature from before they were first read.
 */
export function watchCrontabs(crontabs: Crontabs, loaded: string, log: Log): void {
  let current = loaded;
  let seen = loaded;
  const reread = () => {
    current = crontabs.signature;
    try {
      const { events, warnings, errors } = crontabs.read();
      crontabs.declarations.replaceEvents(events);
      log.write('info', `Reread the crontab: ${events.length} events`);
      for (const warning of warnings) log.write('warn', warning);
      for (const error of errors) log.write('error', error);
    } catch (error) {
      for (const line of messageOf(error).split('\n')) log.write('error', line);
      log.write('error', 'The crontab was not reread, and the old jobs go on');
    }
  };
  process.on('SIGUSR2', reread);
  setInterval(() => {
    const before = seen;
    seen = crontabs.signature;
    // Waits until the signature stops changing, so that a half-written file is not read.
    if (seen === before && seen !== current) reread();
  }, POLL).unref();
}
