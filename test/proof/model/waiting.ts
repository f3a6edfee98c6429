// Nothing waits that could go. This is checked as the world goes on, since the next leader would hide what one has overlooked.
import { JOBS } from '../world/clock-file.js';
import { isGoing, type Run } from '../world/ledger.js';
import type { World } from '../world/world.js';
import { limitsOf } from './limits.js';
import { groupBy, time } from './notice.js';

/** For how many of one leader's beats in a row a run may wait with nothing in its way, while no other such run of its job moves. */
const PATIENCE = 8;
/** No job of a world waits longer before a retry. */
const LONGEST_BACKOFF = 6000;

export function watchWaiting(world: World): void {
  watchRuns(world);
  watchNotices(world);
}

/** New schedules are taken in by turns between jobs, so a job's do not wait while a leader takes in many lots of others'. */
function watchNotices(world: World): void {
  const { server, timeline } = world;
  const sql = "SELECT job, count(*), min(stamp) FROM notices WHERE topic = 'schedules' GROUP BY job";
  let jobs = new Map<string, { count: number; oldest: number; passedOver: number }>();
  let epoch = 0;
  server.observers.push((_session, tables) => {
    if (!tables.has('notices')) return;
    const counts = new Map(server.select(sql).map(([job, count, oldest]) => [job, { count, oldest }]));
    // The write that deletes a notice may add another for the same job, and so leave the count as it was.
    const isTaken = (job: string) =>
      (counts.get(job)?.count ?? 0) < jobs.get(job)?.count || counts.get(job)?.oldest > jobs.get(job)?.oldest;
    const turn = Number([...jobs.keys()].some(isTaken));
    const passedOver = (job: string) =>
      !jobs.has(job) || isTaken(job) || epoch !== server.lease.epoch ? 0 : jobs.get(job).passedOver + turn;
    jobs = new Map([...counts].map(([job, now]) => [job, { ...now, passedOver: passedOver(job) }]));
    epoch = server.lease.epoch;
    for (const [job, { passedOver }] of jobs)
      if (passedOver === PATIENCE && turn)
        world.findings.push(
          `no turn: the new schedules of ${job} were waiting behind others at ${time(timeline.now)}`,
        );
  });
}

function watchRuns(world: World): void {
  const { server, timeline } = world;
  let beats = new Map<Run, number>();
  let last = { at: 0, epoch: 0 };
  server.ledger.listeners.push((run) => {
    if (beats.has(run)) for (const other of beats.keys()) if (other.job === run.job) beats.set(other, 0);
    const { epoch } = server.lease;
    if (run.job !== 'pulse' || !isGoing(run) || timeline.now - last.at < 900) return;
    const before = epoch === last.epoch ? beats : new Map();
    beats = new Map(couldGo(world, run).map((free) => [free, (before.get(free) ?? 0) + 1]));
    last = { at: timeline.now, epoch };
    for (const [{ subject, due, lane }, count] of beats)
      if (count === PATIENCE)
        world.findings.push(
          `held back: ${subject} due ${time(due)} was waiting at ${time(timeline.now)}, in lane ${lane}, with nothing in its way`,
        );
  });
}

/** It errs towards leaving a run out. The `pulse` has just been claimed, so the clock has had a place. */
function couldGo(world: World, pulse: Run): Run[] {
  const { server, application, timeline, plan, steps, starts, backlogs } = world;
  const { now } = timeline;
  const open = [...server.ledger.open].filter((run) => run !== pulse);
  const waiting = open.filter(({ state }) => state === 'pending');
  if (waiting.length === 0 || backlogs.at(-1)?.until === Infinity) return [];
  const workers = world.living.filter(({ machine, isStopping }) => machine.role === 'worker' && !isStopping);
  if (plan.workers > 0 && workers.length === 0) return [];

  const going = open.filter(({ state }) => state !== 'pending');
  const skew = 2 * Math.max(0, ...steps.map(({ offset }) => Math.abs(offset)));
  const recent = starts.slice(-200);
  const isLingering = ({ subject }: Run) =>
    recent.some((start) => start.subject === subject && (start.until ?? start.member.thread.endedAt) > now);
  const limits = limitsOf(world).map(({ key, max, every }) => {
    const since = now - every - skew;
    const begun = () =>
      server.ledger.runs.flatMap((run) =>
        run.claims.filter(({ at }) => key(run) && at > since).map(() => run),
      );
    const usersOf = groupBy(every && waiting.some(key) ? [...going, ...begun()] : going, key);
    // A new leader counts a period from its own start for an attempt whose start is not on record.
    return (run: Run) => key(run) && (usersOf(key(run)).length >= max || server.leases.at(-1) > since);
  });
  const isHeld = (run: Run) =>
    [run.job, run.stored].some((target) => application.pauseOf(target, skew)) ||
    (run.attempt > 0 && now - skew < (run.claims.at(-1).end?.at ?? now) + LONGEST_BACKOFF) ||
    (run.lane === '?' && run.ready > now - skew) ||
    (run.job === 'novel' && !world.living.every(({ version }) => version.hasNovel)) ||
    limits.some((isFull) => isFull(run)) ||
    going.some(
      (other) =>
        (other.subject === run.subject &&
          (run.kind !== 'trigger' || JOBS[run.job].options.overlap !== 'allow')) ||
        (other.isOffered && other.job === run.job) ||
        (run.width && other.backfill === run.backfill) ||
        (run.crashes && other.crashes),
    );
  // A run that is held keeps its overlap lock.
  const held = new Set(waiting.filter(isHeld).map(({ subject }) => subject));
  const subjects = new Map(waiting.map((run) => [run.subject, run]));
  for (const run of subjects.values()) if (isLingering(run)) held.add(run.subject);
  return waiting.filter(({ subject }) => !held.has(subject));
}
