// What the application does to a clock. Its acts come among the faults, and also while every process is down.
import { auditCounts } from './model/counts.js';
import { cronOf, FOLLOWED } from './world/clock-file.js';
import { ACCOUNTS } from './world/ledger.js';
import type { World } from './world/world.js';

export const CHANGES = ['moved', 'set again', 'removed'] as const;
/** The states that a write to a one-off's run brings about, and that a change can therefore lie in wait for. */
const FLEETING = ['waiting for a place', 'offered to a worker', 'going', 'waiting to retry'];
export const STATES = ['not yet due', 'due with the clock down', 'paused', ...FLEETING, 'over'];

const ONE_OFF_JOBS = ['remind', 'expire'];
const SCHEDULES = ['schedule1', 'schedule2', 'schedule3'];

const wholeSecond = (time: number) => Math.floor(time / 1000) * 1000;
const latest = ({ application }: World, id: string) => application.oneOffs.get(id)?.at(-1);
/** All but those that an act of their own has set. */
const oneOffs = (world: World) =>
  [...world.application.oneOffs.keys()].filter(
    (id) => !/^(bulk|fan|now|customer|poison|novel)/.test(id) && latest(world, id).when,
  );

function stateOf(world: World, id: string): string | undefined {
  const { application, server, timeline } = world;
  const { when, job } = latest(world, id) ?? {};
  if (!when) return undefined;
  if (when.at > timeline.now) return 'not yet due';
  const run = server.ledger.runs.findLast(({ stored, due }) => stored === id && due === when.at);
  if (!run?.attempt && run?.open !== false && (application.pauseOf(id) || application.pauseOf(job)))
    return 'paused';
  if (!run) return world.leader ? undefined : 'due with the clock down';
  if (!run.open) return 'over';
  if (run.isOffered) return 'offered to a worker';
  return { pending: 'waiting for a place', running: 'going' }[run.outcome] ?? 'waiting to retry';
}

/** Counts each change of a one-off by the state that it landed in, and springs the changes that lie in wait. */
export function watchOneOffs(world: World): void {
  const { application, server, ambushes } = world;
  application.onOneOff = (id, { when }) => {
    const state = stateOf(world, id);
    if (!state) return;
    const change = when ? (when.at === latest(world, id).when.at ? 'set again' : 'moved') : 'removed';
    world.saw(`one-off ${change} when ${state}`);
  };
  server.ledger.listeners.push(({ stored, outcome }) => {
    // As a job does that asks for one more run at once.
    if (stored?.startsWith('now') && outcome === 'running' && !world.isCalm && world.chance.odds(0.3))
      application.setOneOffs(() => [
        { id: stored, job: latest(world, stored).job ?? 'remind', at: world.timeline.now },
      ]);
    if (ambushes.length === 0 || !stored?.startsWith('one-off')) return;
    const index = ambushes.indexOf(stateOf(world, stored));
    if (index < 0) return;
    ambushes.splice(index, 1);
    change(world, stored);
  });
}

/** It may have passed, or be hours away. Now and then it is one that the id has had before. */
function timeFor(world: World, id: string): number {
  const { chance, timeline, application } = world;
  const former = chance.odds(0.1) && chance.pick(application.oneOffs.get(id) ?? [])?.when?.at;
  const [past, soon, far] = [-chance.span(1, 60_000), chance.span(1, 20_000), chance.span(1000, 7_200_000)];
  return former || wholeSecond(timeline.now + chance.pick([past, soon, soon, far]));
}

/** Some are set in a transaction of the application's, which stays open for a while. */
function openFor(world: World): number | undefined {
  if (!world.chance.odds(0.2)) return undefined;
  world.saw('transaction left open');
  return world.chance.span(50, 15_000);
}

function set(world: World, id: string, at: number): void {
  const { chance, application } = world;
  const job = (chance.odds(0.7) && latest(world, id)?.job) || chance.pick(ONE_OFF_JOBS);
  application.setOneOffs(() => [{ id, job, at }], openFor(world));
}

function change(world: World, id: string): void {
  const how = world.chance.pick([...CHANGES]);
  if (how === 'removed') world.application.remove(id);
  else set(world, id, how === 'moved' ? timeFor(world, id) : latest(world, id).when.at);
}

function setOneOff(world: World): void {
  const id = `one-off${world.chance.between(1, 12)}`;
  set(world, id, timeFor(world, id));
}

/** Each state is as likely as the next, though one-offs spend nearly all of their time in two of them. */
function changeOneOff(world: World): void {
  const { chance, ambushes, application, timeline } = world;
  const pausedJob = ONE_OFF_JOBS.find((job) => application.pauseOf(job));
  if (!world.leader || pausedJob) {
    // One that is due now is held up for as long as that lasts.
    const id = `one-off${chance.between(1, 12)}`;
    application.setOneOffs(() => [{ id, job: pausedJob ?? 'remind', at: wholeSecond(timeline.now) }]);
    timeline.after(chance.span(10, pausedJob ? 4000 : 200), () => {
      if (!world.isCalm && latest(world, id)?.when) change(world, id);
    });
  }
  const states = oneOffs(world).map((id) => ({ id, state: stateOf(world, id) }));
  const wanted = chance.pick([...new Set([...states.flatMap(({ state }) => state ?? []), ...FLEETING])]);
  const found = chance.pick(states.filter(({ state }) => state === wanted));
  if (found) change(world, found.id);
  else ambushes.push(wanted);
}

/** For the very millisecond, and then changed within a second or two. */
function setForNow(world: World, id = `now${world.chance.between(1, 3)}`): void {
  const { chance, timeline, application } = world;
  const how = chance.pick([...CHANGES, 'moved']);
  const job = (chance.odds(0.8) && latest(world, id)?.job) || chance.pick(ONE_OFF_JOBS);
  if (how === 'removed') application.remove(id);
  else
    application.setOneOffs(() => [
      { id, job, at: (how === 'set again' && latest(world, id)?.when?.at) || timeline.now },
    ]);
  if (chance.odds(0.75)) timeline.after(chance.span(5, 2000), () => world.isCalm || setForNow(world, id));
}

function setSchedule({ chance, plan, application }: World): void {
  const id = chance.pick(SCHEDULES);
  const beats = chance.pick([2, 3, 5, 10, 30, undefined]);
  if (beats) application.setSchedule(id, 'stored', beats * plan.beat, cronOf(beats, plan.beat));
  else application.remove(id);
}

function setBulk(world: World): void {
  const { chance, timeline, application } = world;
  const job = chance.pick(['quick', 'quick', 'remind']);
  const isHuge = job === 'quick' && chance.odds(0.05) && !(world.plan.page < 10);
  const length = isHuge ? chance.between(200, 600) : chance.span(4, job === 'quick' ? 40 : 20);
  const at = wholeSecond(timeline.now + chance.between(-2000, 5000));
  const first = application.oneOffs.size;
  if (length > world.plan.page) world.saw('more due together than a page');
  application.setOneOffs(
    () =>
      Array.from({ length }, (_, index) => ({
        id: `bulk${first + index}`,
        job,
        at,
        args: { account: (first + index) % ACCOUNTS },
      })),
    openFor(world),
  );
}

/** Each of some customers has a run that waits for its rate. Then a new customer has one. */
function blockCustomers(world: World): void {
  const { chance, timeline, application } = world;
  const set = (accounts: number, runs: number) =>
    application.setOneOffs(() =>
      Array.from({ length: accounts * runs }, (_, index) => {
        const account = `customer${application.oneOffs.size + (index % accounts)}`;
        return {
          id: `${account}.${index}`,
          job: 'metered',
          at: wholeSecond(timeline.now),
          args: { account },
        };
      }),
    );
  set(chance.between(2, 8), 2);
  timeline.after(chance.span(1000, 4000), () => world.isCalm || set(1, 1));
}

function setOf(job: string) {
  return ({ chance, timeline, application }: World) =>
    application.setOneOffs(() => [
      {
        id: `${job}${application.oneOffs.size}`,
        job,
        at: wholeSecond(timeline.now + chance.between(0, 3000)),
      },
    ]);
}

function cancel(world: World): void {
  const { application, chance, server } = world;
  const open = [...server.ledger.open].filter(({ job }) => job !== 'pulse');
  const run = chance.pick(open);
  const job = chance.pick(['retried', 'deaf', 'waits', 'edited', 'quick', 'remind', 'receipt', 'metered']);
  application.cancel(chance.pick([job, job, run, run?.stored ?? run?.origin]) ?? job);
}

/** As when a customer leaves. */
function removeFollowed({ application, chance, server }: World): void {
  const { origin } =
    chance.pick([...server.ledger.open].filter((run) => run.origin && run.attempt > 0)) ?? {};
  if (origin) application.remove(origin);
}

function retryOne({ chance, server, requests }: World): void {
  const failed = server.ledger.inStore.filter(({ state, job }) => state === 'failed' && job !== 'poison');
  const kind = chance.pick([undefined, 'one-off', 'follower']);
  const run = chance.pick(failed.filter((each) => each.kind === kind));
  // Of two that ask for one run at once, either may get it.
  const isAsked = requests.retries.some((other) => other.failed === run);
  if (!run || isAsked || requests.backfills.some(({ ended }) => !ended)) return;
  if (kind === 'one-off' && chance.odds(0.4)) requests.triggerFailed(run);
  else requests.retry(run);
}

function trigger(world: World, count: number): void {
  const { chance, plan, requests } = world;
  const isScheduled = count === 1 && plan.jobs.includes('slow') && chance.odds(0.3);
  requests.trigger(
    isScheduled ? 'slow' : chance.pick(['serial', 'quick']),
    count,
    count > 1 || chance.odds(0.6),
  );
}

/** It is costly, so a world has one at most. */
export function flood(world: World): void {
  world.saw('over 1,000 triggers at once');
  trigger(world, world.chance.between(1001, 1200));
}

function pause(world: World): void {
  const { chance, plan, application, timeline } = world;
  const jobs = plan.jobs.filter((job) => job !== 'pulse');
  const target = chance.pick(
    chance.pick([jobs, jobs, SCHEDULES, ONE_OFF_JOBS, Object.keys(FOLLOWED), oneOffs(world)]),
  );
  if (!target) return;
  const length = chance.span(plan.beat / 2, 30 * plan.beat);
  if (chance.odds(0.3))
    timeline.after(chance.between(0, length), () => world.isCalm || application.cancel(target));
  if (chance.odds(0.3)) {
    application.pause(target, length);
    return;
  }
  application.pause(target);
  timeline.after(length, () => application.resume(target));
}

/** The range is the recent past, which has records, or lies before the world began. */
function backfill(world: World): void {
  const { chance, plan, requests, timeline, application } = world;
  const stored = SCHEDULES.filter((id) => application.schedules.get(id)?.at(-1).when);
  const target = chance.pick(chance.pick([plan.jobs.filter((job) => job !== 'pulse'), ['edited'], stored]));
  // Two backfills of one job at once may each run a due time again after the other.
  if (
    !target ||
    requests.backfills.some((other) => (other.target === target || other.isOfFailures) && !other.ended)
  )
    return;
  const ago = chance.odds(0.5) ? chance.span(4000, 60_000) : chance.between(1, 1000) * 3_600_000;
  const until = wholeSecond(timeline.now - ago);
  const from = until - chance.between(4, 20) * plan.beat;
  const [again, concurrency] = [chance.odds(0.3), chance.pick([1, 1, 3])];
  requests.backfill({ asked: timeline.now, target, from, until, again, concurrency });
  if (!stored.includes(target) || chance.odds(0.5)) return;
  const [beats, job] = [chance.pick([2, 3, 5]), chance.pick(['stored', 'report'])];
  timeline.after(chance.span(500, 4000), () => {
    if (!world.isCalm) application.setSchedule(target, job, beats * plan.beat, cronOf(beats, plan.beat));
  });
}

function retryFailures({ chance, plan, requests, timeline, server }: World): void {
  if (requests.backfills.some(({ ended }) => !ended)) return;
  // The audit knows which of this job's failures are meant, and it seldom has several.
  const failed = server.ledger.runs.filter(
    ({ job, outcome, open }) => job === 'retried' && outcome === 'failed' && !open,
  );
  const other = chance.pick(['retried', 'deaf', 'stored', 'edited', 'remind', 'receipt', 'receipt']);
  const target = failed.length > 1 && !['remind', 'receipt'].includes(other) ? 'retried' : other;
  const until = timeline.now;
  const range = {
    from: Math.min(until - chance.between(10, 100) * plan.beat, failed.at(-2)?.due ?? until),
    until,
  };
  requests.backfill({
    asked: until,
    target,
    ...range,
    again: false,
    concurrency: chance.pick([0, 1, 3]),
    isOfFailures: true,
  });
}

/** Each act, with how often it comes. */
export const ACTS: Record<string, [weight: number, act: (world: World) => void]> = {
  'stored schedule': [3, setSchedule],
  'one-off': [5, setOneOff],
  'one-off for now': [2, setForNow],
  'changed one-off': [6, changeOneOff],
  'job that sets its next run': [
    1,
    (world) => world.chain(`chain${world.chance.between(1, 3)}`, world.chance.between(1, 4)),
  ],
  'many due together': [0.5, setBulk],
  trigger: [2, (world) => trigger(world, 1)],
  'burst of triggers': [1, (world) => trigger(world, world.chance.span(2, 20))],
  pause: [3, pause],
  cancel: [2, cancel],
  'customers behind their rates': [0.3, blockCustomers],
  'job that kills its process': [0.2, setOf('poison')],
  'job that some clocks lack': [0.5, setOf('novel')],
  'removal of what is followed': [0.7, removeFollowed],
  count: [1, auditCounts],
  retry: [1.5, retryOne],
  backfill: [1.5, backfill],
  'retry of failures': [0.7, retryFailures],
};
