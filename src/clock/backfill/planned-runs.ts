// Works out which runs a backfill needs. It writes nothing.

import type { RunSource } from '../../run/run-source.js';
import type { Planning } from '../../schedule/catch-up.js';
import { decide } from '../../schedule/condition.js';
import { EventRegistry } from '../../schedule/event-registry.js';
import { forecastOf } from '../../schedule/forecast.js';
import { readSchedules } from '../../schedule/reading.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import { keyOf, type RunRecord } from '../../store/runs/run.js';
import { duesFrom } from '../../time/calendar/past.js';
import { endOf, parseStated, startOf } from '../../time/calendar/stated.js';
import { NEVER } from '../../time/units.js';
import { groupBy } from '../../util/collections/queue.js';
import { UsageError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Context } from '../context.js';
import type { BackfillRequest } from './request.js';

export const MOST_RUNS = 100_000;
/** How many due times are read, or passed to `if`, before the clock gets a turn. */
const LOT = 500;

export type PlanningParts = Pick<Context, 'store' | 'registry' | 'time' | 'throttle'>;

/** A run to make, unless its record says that there is no need. */
export interface PlannedRun {
  source: RunSource;
  due: number;
  doomed?: { thrown: unknown } | undefined;
  record?: RunRecord | undefined;
  /** The runs for its due time of events that the job no longer has. */
  former?: RunRecord[] | undefined;
  oneOff?: boolean;
}

export async function withRecords(
  planned: PlannedRun[],
  { store, throttle }: PlanningParts,
): Promise<PlannedRun[]> {
  for await (const lot of throttle.lots(planned, LOT)) {
    const keys = lot.map(({ source, due }) => ({ event: source.id, due }));
    const records = new Map((await store.runs.find(keys)).map((run) => [keyOf(run), run]));
    for (const [index, key] of keys.entries()) (lot[index] as PlannedRun).record = records.get(keyOf(key));
  }
  return planned;
}

/** Oldest first. */
export async function plannedRuns(request: BackfillRequest, parts: PlanningParts): Promise<PlannedRun[]> {
  const { events, oneOff } = await eventsNamed(request.target, parts);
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
      dues.push(oneOff?.due ?? due);
    }
    planned = planned.concat(await accepted(event, dues, parts));
  }
  planned.sort((a, b) => a.due - b.due);
  const { job, stored } = first;
  const since = planned[0]?.due ?? latest;
  const past = await parts.store.history.list({
    ...(stored === undefined ? { job } : { stored }),
    since,
    before: { due: (planned.at(-1)?.due ?? since) + 1, event: '' },
    limit: MOST_RUNS,
  });
  const isFormer = (run: RunRecord) =>
    run.stored === stored && run.state !== 'retried' && !events.some(({ id }) => id === run.event);
  const former = groupBy(past.filter(isFormer), ({ due }) => due);
  return planned.map((run) => ({
    ...run,
    ...(oneOff && { source: oneOff, oneOff: true }),
    former: former.get(run.due),
  }));
}

async function accepted(
  source: ScheduledEvent,
  dues: number[],
  { time, throttle }: PlanningParts,
): Promise<PlannedRun[]> {
  if (!source.declared.options.if) return dues.map((due) => ({ source, due }));
  const planned: PlannedRun[] = [];
  for await (const lot of throttle.lots(dues, LOT)) {
    const { runs, thrown } = await decide(source, askAbout(lot), time);
    for (const due of runs) {
      planned.push({
        source,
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

/** The events of a job of the file, or else of a stored schedule, with their ids and their counts as the store has them. */
async function eventsNamed(target: string, { store, registry, time }: PlanningParts) {
  const running = registry.eventsNamed(target);
  if (running[0]?.seenAt !== undefined) return { events: running, oneOff: undefined };
  const own = new EventRegistry(registry.declarations, registry.name, registry.log);
  const reads = await readSchedules(own, store, [target]);
  const { forecasts } = await forecastOf(own, reads, await store.events.ofFile(), store, time.now());
  const ofFile = own.eventsNamed(target).filter(({ stored }) => stored === undefined);
  const ofSchedule = forecasts.flatMap(({ event }) => (event?.stored === target ? event : []));
  return ofFile.length > 0
    ? { events: ofFile, oneOff: undefined }
    : { events: ofSchedule, oneOff: reads[0]?.oneOff };
}
