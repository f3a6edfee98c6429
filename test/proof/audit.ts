// Holds what the actions saw against the history and the alerts. It gives a line for each broken promise.
import { auditBackfills } from './model/backfills.js';
import { auditCancels } from './model/counts.js';
import { auditDueTimes } from './model/due-times.js';
import { auditFollowers } from './model/followers.js';
import { auditLimits } from './model/limits.js';
import { noticeOf, time } from './model/notice.js';
import { auditOneOffs, termOf } from './model/one-offs.js';
import { auditParts } from './model/parts.js';
import { auditPauses } from './model/pauses.js';
import { auditRetries } from './model/retries.js';
import { auditTriggers } from './model/triggers.js';
import { JOBS } from './world/clock-file.js';
import type { Run } from './world/ledger.js';
import type { Start, World } from './world/world.js';

/** After a stall, a process waits this long to hear whether it has been given up on. */
const WAKING = 600;

const nameOf = ({ subject, due, attempt, member, at }: Start) =>
  `${subject} due ${time(due)}, attempt ${attempt}, on ${member.name} at ${time(at)}`;

export function audit(world: World, from: number, until: number): string[] {
  const records = world.server.ledger.runs;
  const { starts } = world;
  const notice = noticeOf(world);
  // A trigger's due time only names its run, and the runs that follow it.
  const ofTriggers = new Set(records.filter(({ kind }) => kind === 'trigger').map(({ due }) => due));
  const isEarly = ({ latestReading, due, run }: Start) =>
    latestReading < due && run?.kind !== 'trigger' && !(run?.kind === 'follower' && ofTriggers.has(due));
  return [
    ...twice(world),
    ...starts.flatMap((start) => (isEarly(start) ? `early: ${nameOf(start)}` : [])),
    ...starts.flatMap((start) => (start.claim ? [] : `unrecorded: ${nameOf(start)}`)),
    ...auditLimits(world, notice),
    ...auditFollowers(world, notice, until),
    ...auditParts(world, until),
    ...auditCancels(world),
    ...auditRetries(world),
    ...overlaps(starts),
    ...records.flatMap(({ subject, kind, due, open, outcome, opened }) =>
      due <= until &&
      (!(kind === 'follower' || kind === 'part') || opened.at <= until) &&
      (open || outcome === 'running' || outcome === 'pending')
        ? `no outcome: ${subject} due ${time(due)} is ${outcome}`
        : [],
    ),
    ...untrue(starts, records),
    ...auditDueTimes(world, notice, from, until),
    ...auditOneOffs(world, notice, until),
    ...auditTriggers(world, notice),
    ...auditPauses(world, notice),
    ...auditBackfills(world, notice),
    ...unalerted(world, records, until),
  ];
}

/**
 * By subject, not by event, so that an edit that gives a job a new event cannot hide a second run. A trigger goes by
 * its number, and a backfill's run by its record, of which the model allows one for each due time.
 */
function twice({ starts, application }: World): string[] {
  const seen = new Set();
  const whichRun = ({ subject, due, args, run, at }: Start) => {
    if (run?.backfill !== undefined || run?.origin) return `${due} ${run.opened.order}`;
    // It began on a machine that was minutes ahead, and was then removed. What is set under that id later is another schedule.
    const isForgotten = application.schedules
      .get(subject)
      ?.some(({ when, landed }) => !when && landed.at > at && landed.at < due);
    if (isForgotten && due - at > 60_000) return `${due} ${run?.event}`;
    const versions = application.oneOffs.get(subject);
    return args?.trigger ?? (run && versions ? `${due} ${termOf(run, versions)}` : due);
  };
  return starts.flatMap((start) => {
    const { subject, attempt } = start;
    const isAgain = seen.size === seen.add(`${subject} ${whichRun(start)} ${attempt}`).size;
    return isAgain ? `twice: ${nameOf(start)}` : [];
  });
}

function overlaps(starts: Start[]): string[] {
  const going = new Map<string, Start[]>();
  return starts
    .filter(({ job, run }) => JOBS[job].options.overlap !== 'allow' && run?.backfill === undefined)
    .sort((a, b) => a.at - b.at)
    .flatMap((start) => {
      const others = (going.get(start.subject) ?? []).filter(
        ({ until, member }) => (until ?? member.thread.endedAt) > start.at,
      );
      going.set(start.subject, [...others, start]);
      return others
        .filter((other) => !isBeyondReach(other, start.at) && !isBeyondReach(start, start.at))
        .map(
          (other) =>
            `overlap: ${nameOf(start)}, beside ${nameOf(other)}${other.job === start.job ? '' : ', under another job'}`,
        );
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

/** A success or a failure on record happened, and a success is on record unless its process died or fell silent first. */
function untrue(starts: Start[], records: Run[]): string[] {
  const isOnRecord = ({ run, attempt }: Start) => run?.outcome === 'succeeded' && run.attempt === attempt;
  const successes = new Set(
    starts.flatMap((start) => (start.succeeded && isOnRecord(start) ? start.run : [])),
  );
  const isVouchedFor = ({ member: { endedCleanly, session, thread }, at }: Start) =>
    endedCleanly && !session.lapses.some(([from, until]) => from <= thread.endedAt && until >= at);
  const made = new Set(starts.map(({ claim }) => claim));
  return [
    ...records
      .filter(({ claims }) => claims.some((claim) => claim.end?.outcome === 'failed' && !made.has(claim)))
      .map(
        ({ subject, due, error }) =>
          `untrue: ${subject} due ${time(due)} failed with no action called: ${error}`,
      ),
    ...records
      .filter((run) => run.outcome === 'succeeded' && !successes.has(run))
      .map(({ subject, due }) => `untrue: ${subject} due ${time(due)} is on record as a success`),
    ...starts
      .filter((start) => start.succeeded && start.toldAt === undefined && isVouchedFor(start))
      // A cancel that lands before the success does keeps the parts from being made.
      .filter(({ fanned, run }) => !(fanned?.length > 0 && run?.cancelled))
      .flatMap((start) => (isOnRecord(start) ? [] : `untrue: ${nameOf(start)} succeeded, off the record`)),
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
  const owed = records.flatMap(({ outcome, job, stored, due, open, backfill, cancelled }) => {
    const kind = !cancelled && KINDS[outcome];
    const isOwed =
      kind && !open && due <= until && !told.has(`${kind} ${job}`) && !told.has(`${kind} ${stored}`);
    return isOwed ? `unalerted: ${stored ?? job} ${kind}${backfill ? ' in a backfill' : ''}` : [];
  });
  return [
    ...new Set<string>(owed),
    ...[...letters].flatMap((id) => (ids.has(id) ? [] : `unalerted: the alert ${id}`)),
  ];
}
