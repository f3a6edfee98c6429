// A role is a list of services. They stop in reverse, so each list reads upwards as the order of a shutdown.
import { LAST_CHANCE, type Service } from '../util/service.js';
import { within } from '../util/time-source.js';
import type { Context, ContextOptions } from './context.js';
import { contextOf } from './context.js';
import { Election } from './election.js';

/** A process, as the status page and the alerts see it. A worker's election is never started. */
export interface ClockProcess extends Context {
  readonly election: Election;
}

export function processWith(options: ContextOptions): ClockProcess {
  const context = contextOf(options);
  return { ...context, election: new Election(context) };
}

/** A clock or a command. Whether it leads or stands by is up to its election. */
export function clockRole(process: ClockProcess, alerts?: Service): Service[] {
  const { heartbeat, recorder, runner, election } = process;
  return [heartbeat, shutdownHooks(process), ...(alerts ? [alerts] : []), recorder, runner, election];
}

export function workerRole(context: Context, worker: Service): Service[] {
  const { heartbeat, recorder, runner } = context;
  return [heartbeat, shutdownHooks(context), recorder, runner, worker];
}

function shutdownHooks({ hooks, time }: Context): Service {
  return {
    async stop(grace) {
      await grace.wait(hooks.finished(), LAST_CHANCE);
      hooks.tell('shutdown');
      await within(time, Math.max(LAST_CHANCE, grace.isCutShort ? 0 : grace.left()), hooks.finished());
    },
  };
}
