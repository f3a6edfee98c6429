// A backfill runs each due time of its range once, however often it is asked for, and then ends.
import { FOLLOWED, STEADY } from '../world/clock-file.js';
import type { Run } from '../world/ledger.js';
import type { Backfill } from '../world/requests.js';
import type { World } from '../world/world.js';
import { groupBy, type Notice, time } from './notice.js';

export function auditBackfills(world: World, notice: Notice): string[] {
  const runsOf = groupBy(world.server.ledger.runs, ({ subject }) => subject);
  return world.requests.backfills.flatMap((backfill) => {
    if (backfill.isOfFailures) return auditMany(world, backfill, notice);
    const { target, asked, from, until, ended, error } = backfill;
    const { periods, isEdited, isRemoved } = schedulesDuring(world, backfill, notice);
    if (isEdited) world.saw('schedule edited during its backfill');
    const name = `the backfill of ${target} at ${time(asked)}${isEdited ? ', edited meanwhile,' : ''}`;
    const own = runsOf(target).filter((run) => run.backfill === asked && !run.isTakenBack);
    const others = runsOf(target).filter((run) => run.backfill !== asked);

    const seen = new Set<number>();
    const findings = own.flatMap(({ due, claims }) => {
      if (due < from || due > until || !periods.some((period) => due % period === 0))
        return `not due: ${name} has a run at ${time(due)}`;
      if (claims.length === 0) return [];
      if (seen.has(due)) return `twice: ${name} ran ${time(due)} again`;
      // It goes oldest first, but may come back to a run that it passed over while the clock had that in hand,
      // and to a time that an edit has added.
      const isBehind =
        due < Math.max(...seen) &&
        periods.every((period) => due % period === 0) &&
        !others.some((run) => run.due === due);
      seen.add(due);
      return isBehind ? `restarted: ${name} went back to ${time(due)}` : [];
    });
    if (ended === undefined) return [...findings, `unfinished: ${name} never ended`];
    if (error) return isRemoved ? findings : [...findings, `unfinished: ${name} was refused: ${error}`];

    // Whichever of its schedules it went by, these were due.
    for (let due = from; due <= until && !isRemoved; due += 1000) {
      if (!periods.every((period) => due % period === 0)) continue;
      const isDone =
        own.some(
          (run) => run.due === due && (run.claims.length > 0 || isEdited || run.cancelled || hasExpired(run)),
        ) || others.some((run) => run.due === due && isPassedOver(run, backfill));
      if (!isDone) findings.push(`unfinished: ${name} left out ${time(due)}`);
    }
    return findings;
  });
}

/** A retry of many runs each failure once, unless it is paused, and nothing else. */
function auditMany(
  world: World,
  { target, asked, from, until, ended, error }: Backfill,
  notice: Notice,
): string[] {
  const { ledger } = world.server;
  const pauses = world.application.pauses.filter((pause) => pause.target === target);
  const mayBePaused = pauses.some(({ landed, lifted }) => landed <= ended && lifted >= asked - notice.skew);
  const isPaused = pauses.some(({ landed, lifted }) => landed < asked && lifted > ended + notice.skew);
  const name = `the retry of the failures of ${target} at ${time(asked)}`;
  const sameAs = groupBy(ledger.runs, ({ subject, due }) => `${subject} ${due}`);
  const othersOf = (run: Run): Run[] => sameAs(`${run.subject} ${run.due}`).filter((other) => other !== run);
  const hasFailed = ({ outcome }: Run) => ['failed', 'timed-out', 'interrupted'].includes(outcome);
  const findings = ledger.runs.flatMap((run) => {
    const what = `${run.subject} at ${time(run.due)}`;
    if (run.backfill === asked && run.claims.length > 0 && run.width !== undefined) {
      world.saw(`${run.kind === 'follower' ? run.kind : 'failure'} retried with others`);
      if (isPaused) return `not paused: ${name} ran ${what}`;
      if (run.due < from || run.due > until || !othersOf(run).some(hasFailed))
        return `not due: ${name} ran ${what}`;
      return othersOf(run).some((other) => other.backfill === asked && other.claims.length > 0)
        ? `twice: ${name} ran ${what} again`
        : [];
    }
    // A machine whose time is off may have put its end after the asking.
    const last = run.claims.at(-1);
    const wasMeant =
      (STEADY[target] || FOLLOWED[target]) &&
      !mayBePaused &&
      run.job === target &&
      run.outcome === 'failed' &&
      !run.cancelled &&
      run.due >= from &&
      run.due <= until &&
      run.closed?.at < asked &&
      run.finished <= asked;
    const isLeft =
      last &&
      ledger.find(run.event, run.due) === run &&
      othersOf(run).every(({ opened }) => opened.order < run.opened.order);
    return wasMeant && isLeft ? `unfinished: ${name} left out ${what}` : [];
  });
  return ended === undefined || error
    ? [...findings, `unfinished: ${name} ${error ?? 'never ended'}`]
    : findings;
}

export const hasExpired = ({ subject, outcome }: Run) =>
  outcome === 'missed' && STEADY[subject]?.options.catchUpWithin;

/** The run had succeeded, or the clock had it in hand. */
function isPassedOver({ outcome, opened, closed }: Run, { again, asked, ended }: Backfill): boolean {
  return opened.at <= ended && ((outcome === 'succeeded' && !again) || !(closed?.at < asked));
}

/** The schedules that a leader may have had for the target, from the first asking until the end. */
function schedulesDuring(world: World, { target, asked, ended = Infinity }: Backfill, { noticed }: Notice) {
  const { plan, reigns, application } = world;
  if (STEADY[target]) return { periods: [STEADY[target].beats * plan.beat] };
  const versions =
    target === 'edited'
      ? reigns.map(({ version, asked: from, wrote }) => ({
          period: version.cron * plan.beat,
          spelling: JSON.stringify([version.cron, version.tz, version.isRenamed]),
          from,
          sure: wrote,
        }))
      : application.schedules.get(target).map(({ when, sent, landed }) => ({
          period: when?.period,
          spelling: landed.order,
          from: sent,
          sure: noticed(landed.at),
        }));
  const during = versions.filter(({ from }, index) => from <= ended && !(versions[index + 1]?.sure < asked));
  return {
    periods: during.flatMap(({ period }) => period ?? []),
    isEdited: new Set(during.map(({ spelling }) => spelling)).size > 1,
    isRemoved: during.some(({ period }) => !period),
  };
}
