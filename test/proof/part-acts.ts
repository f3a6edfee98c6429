// What the application does in a world with parts, beside its other acts.
import { cronOf } from './world/clock-file.js';
import type { World } from './world/world.js';

/** A one-off that fans out is set, or is moved or removed while its parts go on. */
function setOneOff({ chance, timeline, application }: World): void {
  const id = `fan${chance.between(1, 4)}`;
  const last = application.oneOffs.get(id)?.findLast(({ when }) => when)?.when.at;
  const soon = () => Math.ceil(timeline.now / 1000) * 1000 + chance.between(0, 2) * 1000;
  // The model tells its runs apart by their times.
  const later = () =>
    Math.max(soon(), ...(application.oneOffs.get(id) ?? []).map(({ when }) => (when?.at ?? 0) + 1000));
  if (last && chance.odds(0.15)) application.remove(id);
  else application.setOneOffs(() => [{ id, job: 'split', at: later() }]);
}

function setSchedule({ chance, plan, application }: World): void {
  const beats = chance.pick([5, 10, 15, 30]);
  application.setSchedule('fanning', 'split', beats * plan.beat, cronOf(beats, plan.beat));
}

/** Now, or just as the next attempt that fans out ends. */
function cancel(world: World): void {
  const { chance, server, application, timeline } = world;
  const ask = (run) => application.cancel(chance.pick([run, run, run.stored ?? run, 'split']));
  const part = chance.pick([...server.ledger.open].filter(({ parent }) => parent));
  if (part && chance.odds(0.6)) {
    if (chance.odds(0.3)) application.cancel(chance.pick([part, 'piece']));
    else ask(part.parent);
    return;
  }
  world.onFanOut = ({ run }, ms) => {
    world.onFanOut = undefined;
    timeline.after(ms + chance.between(-6, server.slowest), () => world.isCalm || ask(run));
  };
}

function retry({ chance, server, requests, timeline }: World): void {
  if (requests.backfills.some(({ ended }) => !ended)) return;
  const job = chance.pick(['piece', 'piece', 'piece', 'split']);
  const run = chance.pick(
    server.ledger.inStore.filter((each) => each.job === job && each.state === 'failed'),
  );
  if (!run || requests.retries.some(({ failed }) => failed === run)) return;
  if (job === 'split' || chance.odds(0.5)) requests.retry(run);
  else {
    const until = timeline.now;
    const range = { asked: until, from: run.due, until, again: false, isOfFailures: true };
    requests.backfill({ ...range, target: job, concurrency: chance.pick([0, 1, 3]) });
  }
}

export const PART_ACTS: Record<string, [weight: number, act: (world: World) => void]> = {
  'one-off with parts': [5, setOneOff],
  'schedule with parts': [1, setSchedule],
  'cancel of parts': [3, cancel],
  'retry of parts': [5, retry],
};

/** A customer comes, and is erased at any stage of a run, its parts or its followers. */
function eraseCustomer(world: World): void {
  const { chance, timeline, application, plan } = world;
  const id = `leaver${timeline.now}`;
  if (chance.odds(0.3)) application.setSchedule(id, 'split', 2 * plan.beat, cronOf(2, plan.beat));
  else application.setOneOffs(() => [{ id, job: 'split', at: timeline.now }]);
  timeline.after(chance.between(1, 3000), () => world.isCalm || application.erase(id));
}

/** Only small worlds have it, since the other models would miss what it takes away. */
export const ERASING: typeof PART_ACTS = { erasure: [10, eraseCustomer] };
