import type { ClockProcess } from '../clock/roles.js';
import { DEFAULT_QUEUE } from '../run/execution/broker.js';
import { shownName } from '../util/command-secrets.js';

const MOST_NAMED = 5;

/** The runs that are waiting for a worker, and that no living worker could take. Nothing, if there are none. */
export async function unservedRuns({ store, registry }: ClockProcess) {
  const workers: { queue: string | undefined; jobs: Set<string>; handler: boolean }[] = [];
  for (const { id, role, stopping, queue } of await store.register.living()) {
    if (role !== 'worker' || stopping) continue;
    const abilities = await store.register.abilities(id);
    workers.push({ queue, jobs: new Set(abilities?.jobs), handler: abilities?.handler ?? false });
  }
  const runs = (await store.openRuns()).filter((run) => {
    if (run.offered === undefined) return false;
    // A stored schedule may have a queue of its own, which only the process that holds its event knows.
    const event = registry.events.get(run.event);
    return !workers.some(
      ({ queue, jobs, handler }) =>
        (!event || queue === (event.rules.queue ?? DEFAULT_QUEUE)) &&
        (jobs.has(run.job) || (handler && run.stored !== undefined)),
    );
  });
  const [oldest] = runs;
  if (!oldest) return undefined;
  const jobs = [...new Set(runs.map(({ job }) => job))];
  const { queue = DEFAULT_QUEUE } =
    (registry.events.get(oldest.event) ?? registry.sourceNamed(oldest.job))?.rules ?? {};
  return {
    runs: runs.length,
    jobs: jobs.slice(0, MOST_NAMED).map(shownName),
    otherJobs: Math.max(0, jobs.length - MOST_NAMED),
    command: queue === DEFAULT_QUEUE ? 'clockwork work' : `clockwork work --queue ${queue}`,
  };
}
