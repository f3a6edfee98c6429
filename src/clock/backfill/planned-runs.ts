// Which runs a backfill or a retry stands for. It only reads.

import type { RunSource } from '../../run/run-source.js';
import type { Planning } from '../../schedule/catch-up.js';
import { decide } from '../../schedule/condition.js';

import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import { asideId, runId } from '../../store/ids.js';
import { keyOf, type RunKey, type RunRecord } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import { duesFrom } from '../../time/calendar/past.js';
import { endOf, parseStated, startOf } from '../../time/calendar/stated.js';
import { iso, NEVER } from '../../time/units.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { failures } from './failures.js';
import type { BackfillRequest, FailureFilter } from './request.js';
import { eventsNamed, eventsOfStored, type PlanningParts } from './sources.js';

export const MOST_RUNS = 100_000;
/** How much is read, or asked of `if`, before the clock gets a turn. */
const LOT = 500;

/** A run to make, unless its record says that there is no need. */
export interface PlannedRun extends RunKey {
  event: string;
  source: RunSource;
  args?: string;
  doomed?: { thrown: unknown };
  record?: RunRecord;
  /** It is a one-off's, which `stands` only while that has this time. */
  oneOff?: 'stands' | 'moved';
  /** This backfill had gone past it when its schedule was edited. */
  isBehind?: boolean;
}

/** Oldest first. */
export async function plannedRuns(
  request: BackfillRequest & { failed?: never },
  parts: PlanningParts,
): Promise<PlannedRun[]> {
  return withRecords(
    request.run ? [await retried(request.run, parts)] : await inRange(request, parts),
    parts,
  );
}

/** The keys of the failures that a retry of many is for, oldest first. Those that it has set aside already are among them. */
export async function failedKeys(
  { failed, asked }: BackfillRequest & { failed: FailureFilter },
  { store, throttle }: PlanningParts,
): Promise<RunKey[]> {
  const keys: RunKey[] = [];
  for (const state of ['dismissed', 'failed'] as const) {
    for await (const { marks } of failures(store, failed, state)) {
      for (const { event, due, ended, asked: by } of marks)
        if (state === 'failed' ? ended <= asked && by !== asked : by === asked) keys.push({ event, due });
      if (keys.length >= MOST_RUNS) break;
      await throttle.turn();
    }
  }
  return keys.slice(0, MOST_RUNS).sort((a, b) => a.due - b.due);
}

/** The runs that would take the place of these. One whose job or schedule has gone has none. */
export async function retriesOf(keys: RunKey[], parts: PlanningParts): Promise<PlannedRun[]> {
  const { store, registry, throttle } = parts;
  const records = (await store.runs(keys))
    .filter(({ until }) => until === undefined)
    .sort((a, b) => a.due - b.due);
  const ofStored = await eventsOfStored(
    records.flatMap(({ stored }) => stored ?? []),
    parts,
  );
  const ofJobs = new Map<string, ScheduledEvent[]>();
  for (const { job, stored } of records)
    if (stored === undefined && !ofJobs.has(job)) ofJobs.set(job, await eventsNamed(job, parts));
  const planned: PlannedRun[] = [];
  for (const record of records) {
    await throttle.turn();
    const { event, job, stored, due, args } = record;
    const events = (stored === undefined ? ofJobs.get(job) : ofStored.get(stored)) ?? [];
    // The id of an earlier outcome, or of a removed event's run, leads to the event that has that due time now.
    const own =
      events.find(({ id }) => id === event) ??
      (events.length > 1
        ? events[
            (
              await recordsOf(
                store,
                events.map(({ id }) => ({ event: id, due })),
              )
            ).findIndex(Boolean)
          ]
        : undefined);
    const source = own ?? events[0] ?? (stored === undefined ? registry.sourceNamed(job) : undefined);
    if (!source) continue;
    const oneOff = record.oneOff && (due === source.onceAt || due === source.moment ? 'stands' : 'moved');
    planned.push({ source, event: source.id, due, args, oneOff, record: record.open ? undefined : record });
  }
  return planned;
}

export async function withRecords(planned: PlannedRun[], parts: PlanningParts): Promise<PlannedRun[]> {
  for await (const lot of parts.throttle.lots(planned, LOT)) {
    const records = await recordsOf(parts.store, lot);
    for (const [index, run] of lot.entries()) run.record = records[index] ?? run.record;
  }
  return planned;
}

/** The record of each, or nothing. */
export async function recordsOf(store: Store, keys: RunKey[]): Promise<(RunRecord | undefined)[]> {
  const found = new Map((await store.runs(keys)).map((run) => [keyOf(run), run]));
  return keys.map((key) => found.get(keyOf(key)));
}

async function retried(key: RunKey, parts: PlanningParts): Promise<PlannedRun> {
  const [record] = await parts.store.runs([key]);
  const id = quote(runId(key.event, key.due));
  if (!record) throw new UsageError(`The run ${id} is no longer on record.`);
  const { job, stored, due, until } = record;
  if (until !== undefined) {
    throw new UsageError(
      `${id} stands for several due times. Use backfill, from ${iso(due)} until ${iso(until)}.`,
    );
  }
  const [planned] = await retriesOf([key], parts);
  if (planned) return planned;
  const gone =
    stored === undefined ? `The clock has no job ${quote(job)}` : `There is no schedule ${quote(stored)}`;
  throw new UsageError(`${gone} any more, so ${id} cannot be run again.`);
}

async function inRange(
  request: BackfillRequest & { target: string },
  parts: PlanningParts,
): Promise<PlannedRun[]> {
  let events = await eventsNamed(request.target, parts);
  if (events.length === 0) events = (await eventsOfStored([request.target], parts)).get(request.target) ?? [];
  const [first] = events;
  const name = quote(request.target);
  if (!first) {
    throw new UsageError(
      `${name} has no event in the clock's file, so it has no due times. For a stored schedule, give its id.`,
    );
  }
  const [from, until] = [parseStated(request.from, 'from'), parseStated(request.until, 'until')];
  const latest = Math.min(request.asked, parts.time.now());
  if (events.every(({ zone }) => startOf(from, zone) > Math.min(endOf(until, zone), latest))) {
    throw new UsageError(
      `The range starts at ${quote(request.from)}, which is after its end or still to come. Start it earlier.`,
    );
  }
  let planned: PlannedRun[] = [];
  let room = MOST_RUNS;
  for (const event of events) {
    const { schedule } = event.declared;
    const end = Math.min(endOf(until, schedule.zone), latest);
    const dues: number[] = [];
    for (const due of duesFrom(
      schedule,
      startOf(from, schedule.zone),
      event.carried?.next ?? event.anchor ?? event.last,
    )) {
      if (due > end) break;
      if (room-- === 0)
        throw new UsageError(`${name} has over 100,000 due times in that range. Backfill it in parts.`);
      dues.push(due - event.early);
    }
    planned = planned.concat(await accepted(event, dues, parts));
  }
  planned.sort((a, b) => a.due - b.due);
  if (planned[0]) await addFormerRuns(planned, events, request.asked, parts.store);
  return planned;
}

async function accepted(
  source: ScheduledEvent,
  dues: number[],
  { time, throttle }: PlanningParts,
): Promise<PlannedRun[]> {
  if (!source.declared.options.if) return dues.map((due) => ({ source, event: source.id, due }));
  const planned: PlannedRun[] = [];
  for await (const lot of throttle.lots(dues, LOT)) {
    const { runs, thrown } = await decide(source, askAbout(lot), time);
    for (const due of runs) {
      planned.push({
        source,
        event: source.id,
        due,
        doomed: thrown?.has(due) ? { thrown: thrown.get(due) } : undefined,
      });
    }
  }
  return planned;
}

function* askAbout(dues: number[]): Planning {
  const runs: number[] = [];
  for (const due of dues) if (yield due) runs.push(due);
  return { runs, missed: undefined, through: NEVER, refused: false };
}

/** A due time may have succeeded, or been run by this very backfill, under an event that the job no longer has. */
async function addFormerRuns(
  planned: PlannedRun[],
  events: ScheduledEvent[],
  asked: number,
  store: Store,
): Promise<void> {
  const { job, stored } = events[0] as ScheduledEvent;
  const present = new Set(events.map(({ id }) => id));
  const runs = await store.history({
    ...(stored === undefined ? { job } : { stored }),
    since: planned[0]?.due,
    limit: MOST_RUNS,
  });
  const former = runs.filter(
    (run) => run.outcome === 'succeeded' && run.stored === stored && !present.has(run.event),
  );
  const byDue = new Map(former.map((run) => [run.due, run]));
  const ofRequest = runs.filter((run) => run.asked === asked && run.stored === stored);
  const aside = new Set(ofRequest.map((run) => asideId(run, asked)));
  const own = ofRequest.filter(({ event }) => !aside.has(event));
  const ownFormer = new Map(own.filter(({ event }) => !present.has(event)).map((run) => [run.due, run]));
  const reached = own[0]?.due ?? 0;
  for (const run of planned) {
    run.record = ownFormer.get(run.due) ?? byDue.get(run.due);
    run.event = ownFormer.get(run.due)?.event ?? run.event;
    run.isBehind = run.due < reached;
  }
}
