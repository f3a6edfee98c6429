import { setTimeout as sleep } from 'node:timers/promises';
import type { ClockProcess } from '../clock/roles.js';
import { codeOf, messageOf, UsageError } from '../util/errors.js';
import { isAlive } from '../util/process.js';
import { schedulesOf } from './schedules.js';

/** Set by `restart` to the process being replaced, which keeps its port until its runs have finished. */
export const PREDECESSOR = 'CLOCKWORK_REPLACES';

export interface Serving {
  /** Undefined while the predecessor still has the port. */
  url: string | undefined;
  close(): void;
}

/** Starts the HTTP server, if the clock is to have one. */
export async function startServing(clock: ClockProcess): Promise<Serving | undefined> {
  const { config, log, declarations, health } = clock;
  const { http } = config;
  const predecessor = process.env[PREDECESSOR];
  delete process.env[PREDECESSOR];
  // Only the flag is checked: the setting may be in a file that is shared with processes that serve no HTTP.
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
