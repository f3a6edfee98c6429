// A retry sets a run's outcome aside, and makes the run pending again with the same id and args. Bulk retries work alike.

import { formerSchedule } from '../../schedule/edits/former-schedule.js';
import { standingOf } from '../../schedule/next-due.js';
import { type FailureFilter, failures } from '../../status/failures.js';
import { runId } from '../../store/ids.js';
import { type EventRecord, pauseTargets, type ScheduleRecord } from '../../store/records.js';
import { isOpen, JUST_ASKED, type RunChange, type RunKey, type RunRecord } from '../../store/runs/run.js';
import type { Store } from '../../store/store.js';
import { iso } from '../../time/units.js';
import { chunks } from '../../util/collections/queue.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';

export const MOST_RETRIED = 100_000;
const AT_ONCE = 500;

/** Why a run is not retried. */
export type Obstacle = 'moved' | 'removed' | 'job gone' | 'stretch' | 'paused';

/** The plan of a bulk retry: the runs that it would retry, and how many it would leave out for each reason. */
export interface RetryPlan {
  runs: RunKey[];
  left: Partial<Record<Obstacle, number>>;
}

const LEFT: Record<Obstacle, string> = {
  moved: 'their schedules have been set to another time. Dismiss them, or trigger those schedules',
  removed: 'their schedules have been removed. Dismiss them',
  'job gone': 'the clock has no such job any more. Dismiss them',
  stretch: 'each stands for several due times. Use backfill',
  paused: 'they are paused. Resume them first',
};

/** A sentence or two for each reason that a plan leaves failures out. */
export function leftInWords({ left }: RetryPlan): string[] {
  return Object.entries(left).map(([why, count]) => `Left out: ${count}, since ${LEFT[why as Obstacle]}.`);
}

/** For each run, why it cannot be retried, if it cannot. A pause is no obstacle to a run that is asked for by its id. */
export async function obstaclesTo(
  store: Store,
  runs: RunRecord[],
  now: number,
  heedsPauses: boolean,
): Promise<(Obstacle | undefined)[]> {
  const schedules = await store.schedules.find(runs.flatMap(({ stored }) => stored ?? []));
  const events = await standingOf(schedules, store, now);
  const standing = new Map<string | undefined, [ScheduleRecord, EventRecord | undefined]>(
    schedules.map((record, index) => [record.id, [record, events[index]?.[0]]]),
  );
  const paused = heedsPauses ? await store.pauses.paused([...new Set(runs.flatMap(pauseTargets))], now) : [];
  const gone = await jobsGone(
    store,
    new Set(runs.flatMap(({ job, stored, kind }) => (stored === undefined && kind !== 'part' ? job : []))),
  );
  return runs.map((run) => {
    const [schedule, event] = standing.get(run.stored) ?? [];
    if (run.until !== undefined) return 'stretch';
    if (run.stored === undefined ? gone.has(run.job) : !schedule)
      return run.stored === undefined ? 'job gone' : 'removed';
    if (run.kind === 'one-off' && !isAtTime(run, schedule as ScheduleRecord, event)) return 'moved';
    return pauseTargets(run).some((target) => paused.includes(target)) ? 'paused' : undefined;
  });
}

/** A one-off that was set for now is due at that instant, and not on its whole second. */
function isAtTime(
  { due }: RunRecord,
  { definition }: ScheduleRecord,
  event: EventRecord | undefined,
): boolean {
  if (event?.kind !== 'once') return false;
  return due === formerSchedule(event, '.').next(-1) || due === Date.parse(JSON.parse(definition).at);
}

/** Those of `jobs` that the clock file no longer has, according to the last leader's outline. */
async function jobsGone(store: Store, jobs: Set<string>): Promise<Set<string>> {
  const outline = jobs.size > 0 ? await store.events.outline() : undefined;
  const named = new Map<string, unknown>(outline ? JSON.parse(outline).jobs : []);
  const renamed = outline ? await store.events.renames() : [];
  const gone = new Set<string>();
  for (const job of outline ? jobs : []) {
    const isThere =
      named.has(job) ||
      renamed.some(({ former }) => former === job) ||
      (await store.events.ofFile({ job, limit: 1 })).length > 0;
    if (!isThere) gone.add(job);
  }
  return gone;
}

/** Why a run that is named by its id cannot be retried, if it cannot. The message calls the run `name`. */
export async function refusalOf(store: Store, run: RunRecord, name: string, now: number) {
  const [obstacle] = await obstaclesTo(store, [run], now, false);
  const why = {
    stretch: `${name} stands for several due times. Use backfill, from ${iso(run.due)} until ${iso(run.until ?? 0)}.`,
    removed: `There is no schedule ${quote(run.stored)} any more, so ${name} cannot be run again.`,
    'job gone': `The clock has no job ${quote(run.job)} any more, so ${name} cannot be run again.`,
    moved: `The schedule ${quote(run.stored)} has been set to another time, so ${name} cannot be run again. To run the schedule now, trigger it.`,
    paused: '',
  };
  return obstacle && why[obstacle];
}

/** Retries one run, unless it is open, or has succeeded and `again` is false. Returns the run's current record. */
export async function retryOne(
  store: Store,
  run: RunRecord,
  again: boolean,
  asked: number,
): Promise<{ run: RunRecord; isAsked: boolean }> {
  const id = quote(runId(run.event, run.due));
  await store.pauses.refuseIfHeld();
  const refusal = await refusalOf(store, run, id, asked);
  if (refusal) throw new UsageError(refusal);
  if (run.state === 'retried')
    throw new UsageError(
      `${id} is an earlier outcome of a run that has been retried. "clockwork history" shows the run's own id.`,
    );
  const isWanted = !isOpen(run) && (again || run.outcome !== 'succeeded');
  const [made] = isWanted ? await ask(store, [run], asked, 1, false) : [];
  return { run: made ?? run, isAsked: made !== undefined };
}

/** Plans a retry of the matching runs that had failed by `time`, oldest first. It writes nothing. */
export async function planRetries(
  store: Store,
  filter: FailureFilter,
  time: number,
  rest?: () => Promise<void>,
): Promise<RetryPlan> {
  const plan: RetryPlan = { runs: [], left: {} };
  for await (const { marks } of failures(store, filter)) {
    await rest?.();
    const runs = await store.runs.find(marks.filter(({ ended }) => ended <= time));
    for (const [index, obstacle] of (await obstaclesTo(store, runs, time, true)).entries()) {
      const { event, due } = runs[index] as RunRecord;
      if (obstacle) plan.left[obstacle] = (plan.left[obstacle] ?? 0) + 1;
      else if (plan.runs.length < MOST_RETRIED) plan.runs.push({ event, due });
    }
    if (plan.runs.length >= MOST_RETRIED) break;
  }
  plan.runs.sort((a, b) => a.due - b.due);
  return plan;
}

/** Retries the runs of a plan, except any that were dealt with since. Returns the plan's total number of failures. */
export async function retryMany(
  store: Store,
  { runs, left }: RetryPlan,
  asked: number,
  width = 0,
): Promise<number> {
  for (const keys of chunks(runs, AT_ONCE)) {
    const failed = (await store.runs.find(keys)).filter(
      ({ state, finished, due }) => state === 'failed' && (finished ?? due) <= asked,
    );
    await ask(store, failed, asked, width, true);
  }
  return Object.values(left).reduce((sum, count) => sum + count, runs.length);
}

async function ask(
  store: Store,
  runs: RunRecord[],
  asked: number,
  width: number,
  pausable: boolean,
): Promise<RunRecord[]> {
  const again = runs.map((run): RunChange => {
    const { due, event, job, stored, kind, follower, followed, parent, origin, ofOneOff } = run;
    return {
      ...{
        due,
        event,
        job,
        stored,
        kind,
        follower,
        followed,
        parent,
        origin,
        ofOneOff,
        asked,
        width,
        pausable,
      },
      // Only triggers, followers and parts keep their args. Other runs use their source's current args.
      args: kind === 'one-off' || kind === undefined ? undefined : run.args,
      saved: run.outcome === 'succeeded' ? undefined : run.saved,
      ...JUST_ASKED,
      backlog: true,
      replaces: run,
    };
  });
  return again.length > 0 ? store.runs.ask(again) : [];
}
