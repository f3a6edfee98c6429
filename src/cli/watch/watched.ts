// A clock's side of `--watch`: it loads, says so, and starts when the old clock has gone.
import { complain } from '../../api/host/exit.js';
import { codeOf } from '../../util/errors.js';

/** The exit status of a version whose file opens a port that the old clock still has. It is tried again alone. */
export const PORT_TAKEN = 75;

export async function loadInTurn<T>(load: () => Promise<T>): Promise<T> {
  const isBeside = process.env.CLOCKWORK_WATCHED === 'beside';
  delete process.env.CLOCKWORK_WATCHED;
  // A watcher that was killed leaves no clock behind.
  process.once('disconnect', () => process.kill(process.pid, 'SIGTERM'));
  const fail = (error: unknown): never => {
    const isPort = [error, (error as Error | undefined)?.cause].some((one) => codeOf(one) === 'EADDRINUSE');
    return process.exit(isBeside && isPort ? PORT_TAKEN : complain(error));
  };
  // Or the loader could not tell that the file has nothing left to wait for.
  process.channel?.unref?.();
  const loaded = await load().catch(fail);
  process.channel?.ref?.();
  process.on('uncaughtException', fail);
  // A port is refused a moment after it is asked for.
  await new Promise((resolve) => setTimeout(resolve, 20));
  process.send?.('loaded');
  await new Promise((resolve) => process.once('message', resolve));
  process.off('uncaughtException', fail);
  return loaded;
}
