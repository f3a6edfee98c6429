import { setTimeout as sleep } from 'node:timers/promises';
import type { ClockProcess } from '../clock/roles.js';
import { codeOf, messageOf, UsageError } from '../util/errors.js';
import { isAlive } from '../util/process.js';
import { schedulesOf } from './schedules.js';

/** `restart` names the process that this one replaces, which keeps its port until it has finished its runs. */
export const PREDECESSOR = 'CLOCKWORK_REPLACES';

export interface Serving {
  /** Nothing, while the port is a predecessor's. */
  url: string | undefined;
  close(): void;
}

/** Starts the HTTP server, if the clock is to have one. */
export async function startServing(clock: ClockProcess): Promise<Serving | undefined> {
  const { config, log, declarations, health } = clock;
  const { http } = config;
  const predecessor = process.env[PREDECESSOR];
  delete process.env[PREDECESSOR];
  // The setting may be in a file that only some processes serve. A flag is meant for this one.
  if (!http && declarations.surroundings.overrides?.httpControl)
    throw new UsageError(
      '--http-control has no page to add its buttons to. Give --http a port too, like --http 9090.',
    );
  if (!http) return undefined;
  const controls = config.httpControl ? (await import('./asking/controls.js')).controlsOf(clock) : undefined;
  const { serve } = await import('../web/server.js');
  const schedules = schedulesOf(clock.store, () => clock.time.now());
  try {
    return await serve(clock, http, schedules, controls);
  } catch (error) {
    if (!predecessor || codeOf((error as Error).cause) !== 'EADDRINUSE') throw error;
  }
  const serving: Serving = { url: undefined, close() {} };
  void (async () => {
    while (isAlive(predecessor)) await sleep(50, undefined, { ref: false });
    if (health.phase === 'stopping') return;
    Object.assign(serving, await serve(clock, http, schedules, controls));
    log.write('info', `Serving on ${serving.url}`);
  })().catch((error: unknown) => log.write('error', messageOf(error)));
  return serving;
}
