// The child's side of `--watch`: it loads the file, reports that, and starts once the old clock has gone.
import { complain } from '../../api/host/exit.js';
import { codeOf } from '../../util/errors.js';

/** The exit status when the file opens a port that the old clock holds. The load is then retried alone. */
export const PORT_TAKEN = 75;

export async function loadInTurn<T>(load: () => Promise<T>): Promise<T> {
  const isBeside = process.env.CLOCKWORK_WATCHED === 'beside';
  delete process.env.CLOCKWORK_WATCHED;
  // If the watcher is killed, this clock stops too.
  process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'));
  const fail = (error: unknown): never => {
    const isPort = [error, (error as Error | undefined)?.cause].some((one) => codeOf(one) === 'EADDRINUSE');
    return process.exit(isBeside && isPort ? PORT_TAKEN : complain(error));
  };
  // An open channel would keep the loader from detecting a top-level await that never settles.
  process.channel?.unref?.();
  const loaded = await load().catch(fail);
  process.channel?.ref?.();
  process.on('uncaughtException', fail);
  // The error for a port in use arrives a moment after the file has loaded.
  await new Promise((resolve) => setTimeout(resolve, 20));
  process.send?.('loaded');
  await new Promise((resolve) => process.once('message', resolve));
  process.off('uncaughtException', fail);
  return loaded;
}
