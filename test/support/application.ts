import { clientOf } from '../../src/api/client.js';
import { fakeClock } from './fake-clock.js';

export const START = '2027-01-05T10:00:00Z';

/** A clock on fake time with its client. `due` sets one-offs `job:0`, `job:1` and so on for now, each with its number as `args.c`. */
export async function application(file, parts = {}) {
  const clock = await fakeClock(START, file, undefined, parts);
  const client = clientOf(clock.store, 'clock', undefined, clock.time.now);
  return Object.assign(clock, {
    client,
    due: (job, count, from = 0) =>
      client.schedules.set(
        Array.from({ length: count }, (_, n) => ({
          id: `${job}:${from + n}`,
          job,
          at: new Date(clock.time.wall),
          args: { c: from + n },
        })),
      ),
    /** How many of a job's runs are in each state. */
    async states(job) {
      const counts = {};
      for (const { state } of await clock.store.history.list({ job, limit: 100_000 }))
        counts[state] = (counts[state] ?? 0) + 1;
      return counts;
    },
  });
}
