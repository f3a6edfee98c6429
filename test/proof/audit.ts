// Holds what the actions saw against the history and the alerts. It gives a line for each broken promise.
import { time, unaccounted } from './due-times.js';
import { JOBS } from './world/clock-file.js';
import type { Start, World } from './world/world.js';

/** After a stall, a process waits this long to hear whether it has been given up on. */
const WAKING = 600;

const nameOf = ({ subject, due, attempt, member, at }: Start) =>
  `${subject} due ${time(due)}, attempt ${attempt}, on ${member.name} at ${time(at)}`;

export function audit(world: World, from: number, until: number): string[] {
  const records = world.server
    .select('SELECT * FROM history ORDER BY due')
    .map(([event, due, job, stored, last, outcome, open, attempt, error]) => {
      const subject = stored ?? (job === 'renamed' ? 'edited' : job);
      return { event, due, job, stored, subject, last: last ?? due, outcome, open, attempt, error };
    });
  const { starts } = world;
  return [
    ...twice(starts),
    ...starts.flatMap((start) => (start.latestReading < start.due ? `early: ${nameOf(start)}` : [])),
    ...starts.flatMap((start) => (start.onRecord < start.attempt ? `unrecorded: ${nameOf(start)}` : [])),
    ...overlaps(starts),
    ...records.flatMap(({ subject, due, open, outcome }) =>
      due <= until && (open || outcome === 'running' || outcome === 'pending')
        ? `no outcome: ${subject} due ${time(due)} is ${outcome}`
        : [],
    ),
    ...untrue(starts, records),
    ...unaccounted(world, records, from, until),
    ...unalerted(world, records, until),
  ];
}

/** By subject, not by event, so that an edit that gives a job a new event cannot hide a second run. */
function twice(starts: Start[]): string[] {
  const seen = new Set();
  return starts.flatMap((start) => {
    const { job, subject, due, attempt } = start;
    const isAgain = seen.size === seen.add(`${subject} ${due} ${attempt}`).size;
    return isAgain || attempt > 1 + (JOBS[job].options.retries ?? 0) ? `twice: ${nameOf(start)}` : [];
  });
}

function overlaps(starts: Start[]): string[] {
  const going = new Map<string, Start[]>();
  return starts
    .filter(({ job }) => JOBS[job].options.overlap !== 'allow')
    .sort((a, b) => a.at - b.at)
    .flatMap((start) => {
      const others = (going.get(start.subject) ?? []).filter(
        ({ until, member }) => (until ?? member.thread.endedAt) > start.at,
      );
      going.set(start.subject, [...others, start]);
      return others
        .filter((other) => !isBeyondReach(other, start.at) && !isBeyondReach(start, start.at))
        .map((other) => `overlap: ${nameOf(start)}, beside ${nameOf(other)}`);
    });
}

/**
 * The one excuse for an overlap. The process had gone a whole lease with no sign of life, and its action could not
 * be stopped: the process was stalled, or the action had been told to stop and paid no heed.
 */
function isBeyondReach({ member, at, toldAt }: Start, moment: number): boolean {
  const hasLapsed = member.session.lapses.some(([from, until]) => from <= moment && until >= at);
  const isStalled = member.thread.stalls.some(([from, until]) => from <= moment && moment <= until + WAKING);
  return hasLapsed && (isStalled || toldAt <= moment);
}

/** A success on record happened, and a success is on record unless its process died or fell silent first. */
function untrue(starts: Start[], records): string[] {
  const key = ({ event, due }) => `${event} ${due}`;
  const successes = new Set(
    starts.flatMap((start) => (start.succeeded ? `${key(start)} ${start.attempt}` : [])),
  );
  const recorded = new Set(
    records.flatMap((run) => (run.outcome === 'succeeded' ? `${key(run)} ${run.attempt}` : [])),
  );
  const isVouchedFor = ({ member: { endedCleanly, session, thread }, at }: Start) =>
    endedCleanly && !session.lapses.some(([from, until]) => from <= thread.endedAt && until >= at);
  return [
    ...[...recorded].flatMap((run) => (successes.has(run) ? [] : `untrue: ${run} is on record as a success`)),
    ...starts
      .filter((start) => start.succeeded && start.toldAt === undefined && isVouchedFor(start))
      .flatMap((start) =>
        recorded.has(`${key(start)} ${start.attempt}`)
          ? []
          : `untrue: ${nameOf(start)} succeeded, off the record`,
      ),
  ];
}

/** Every alert that was written arrived, and every job was told of once at least for each kind of its trouble. */
function unalerted({ receiver: { alerts }, letters }: World, records, until: number): string[] {
  const ids = new Set(alerts.map(({ id }) => id));
  const told = new Set(
    alerts.flatMap(({ kind, jobs, run }) =>
      jobs ? jobs.map((job) => `${kind} ${job}`) : `${kind} ${run?.schedule ?? run?.job}`,
    ),
  );
  const KINDS = { failed: 'failed', 'timed-out': 'failed', interrupted: 'interrupted', missed: 'missed' };
  const owed = records.flatMap(({ outcome, job, stored, due, open }) => {
    const kind = KINDS[outcome];
    const isOwed =
      kind && !open && due <= until && !told.has(`${kind} ${job}`) && !told.has(`${kind} ${stored}`);
    return isOwed ? `untold: ${stored ?? job} ${kind}` : [];
  });
  return [
    ...new Set<string>(owed),
    ...[...letters].flatMap((id) => (ids.has(id) ? [] : `untold: the alert ${id}`)),
  ];
}
