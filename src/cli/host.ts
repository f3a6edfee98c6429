import { Session } from '../api/session.js';
import type { Definitions } from '../clock/definitions.js';
import type { Log } from '../clock/log.js';
import { systemTime } from '../clock/time-source.js';
import { Signals } from './signals.js';

/** Starts a clock that owns the process, and tells a supervisor such as pm2 when it is ticking. */
export async function host(
  definitions: Definitions,
  log: Log,
  standby: boolean,
  warnings: string[] = [],
): Promise<Signals> {
  const session = await Session.open({ definitions, log, time: systemTime });
  const signals = new Signals(session);
  try {
    await session.run(standby, warnings);
  } catch (error) {
    signals.remove();
    throw error;
  }
  if (process.connected) process.send?.('ready', undefined, undefined, () => {});
  return signals;
}
