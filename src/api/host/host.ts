// A clock that owns its process, under the binary or `run()`: variables, signals and the exit status.

import type { ContextOptions } from '../../clock/context.js';
import type { Declarations } from '../../define/declarations.js';
import type { Log } from '../../util/log.js';
import { systemTime } from '../../util/time-source.js';
import { Session } from '../session.js';
import { Signals } from './signals.js';
import { StoreWait } from './store-wait.js';

/** Starts a clock that owns the process, and tells a supervisor such as pm2 when it is ticking. */
export async function host(
  declarations: Declarations,
  log: Log,
  standby: boolean,
  warnings: string[] = [],
  work?: ContextOptions['work'],
): Promise<Signals> {
  const wait = new StoreWait(log);
  for (;;) {
    let session: Session | undefined;
    let signals: Signals | undefined;
    try {
      session = await Session.open({
        declarations,
        log,
        time: systemTime,
        work,
        role: work ? 'worker' : 'clock',
      });
      wait.end();
      signals = new Signals(session);
      await session.run(standby, warnings);
    } catch (error) {
      signals?.remove();
      if (session?.isStopping) throw error;
      await wait.after(error);
      continue;
    }
    if (process.connected) process.send?.('ready', undefined, undefined, () => {});
    return signals;
  }
}
