// Tells a monitor of each attempt.

import { monitorAt } from '../../define/destinations.js';
import { SECOND } from '../../time/units.js';
import { messageOf } from '../../util/errors.js';
import type { Log } from '../../util/log.js';
import { inTime, post, type Undelivered } from '../../util/net/post.js';
import type { TimeSource } from '../../util/time-source.js';
import type { News } from './monitors.js';
import { REQUESTS } from './monitors.js';

const TRIES = 3;
const PATIENCE = 5 * SECOND;
const LONGEST_WAIT = 10 * SECOND;

export interface Ping extends News {
  url: string;
  job: string;
}

/** The pings of one URL go in turn, so that an old failure never lands after a later success. */
const queues = new Map<string, { waiting: number; last: Promise<void>; isDown: boolean }>();

/** Resolves when the ping has been sent, or given up. */
export function ping(ping: Ping, time: TimeSource, log: Log): Promise<void> {
  const { monitor, url } = monitorAt(ping.url);
  const request = REQUESTS[monitor](ping, url);
  if (!request) return Promise.resolve();
  const queue = queues.get(ping.url) ?? { waiting: 0, last: Promise.resolve(), isDown: false };
  queues.set(ping.url, queue);
  queue.waiting++;
  queue.last = queue.last.then(async () => {
    // While a monitor is down, only the latest ping is sent.
    const isStale = () => queue.isDown && queue.waiting > 1;
    for (let tries = 1; tries <= TRIES && !isStale(); tries++) {
      try {
        await inTime(time, PATIENCE, (signal) => post(request, signal));
        queue.isDown = false;
        break;
      } catch (error) {
        const { retryAfter = tries * SECOND, refused } = (error as Undelivered).advice ?? {};
        if (!queue.isDown) {
          const message = `The ping of ${ping.job} did not reach ${url.host}: ${messageOf(error)}`;
          log.write('warn', message, { job: ping.job, runId: ping.runId });
        }
        queue.isDown = true;
        if (refused || retryAfter > LONGEST_WAIT || tries === TRIES) break;
        await new Promise<void>((resolve) => time.after(retryAfter, resolve));
      }
    }
    if (--queue.waiting === 0 && !queue.isDown) queues.delete(ping.url);
  });
  return queue.last;
}
