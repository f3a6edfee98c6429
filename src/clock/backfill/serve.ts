// Turns requests for backfills into pending runs. From there on they are like any others.
import type { Admission } from '../../run/admission.js';
import { LiveRun } from '../../run/live-run.js';
import type { Lease } from '../../store/lease.js';
import { isOpen } from '../../store/runs/run.js';
import { messageOf, UsageError } from '../../util/errors.js';
import type { Context } from '../context.js';
import { type PlannedRun, type PlanningParts, plannedRuns, withRecords } from './planned-runs.js';
import type { BackfillAnswer, BackfillRequest } from './request.js';

export interface BackfillParts extends PlanningParts, Pick<Context, 'log' | 'depth'> {
  lease: Lease;
  admission: Admission;
  /** Resolves when the runs that have been admitted are on record, and rejects if they never will be. */
  flush(): Promise<void>;
}

/** After a failure the request stays unanswered, and the next leader serves it. */
export async function serveBackfill(
  id: string,
  request: BackfillRequest,
  parts: BackfillParts,
): Promise<void> {
  const { store, lease, log } = parts;
  try {
    const answer = await (request.dryRun ? dryRunOf(request, parts) : admitAll(id, request, parts)).catch(
      (error: unknown) => {
        if (error instanceof UsageError) return { error: error.message };
        throw error;
      },
    );
    await store.requests.answer(id, answer, lease.epoch);
  } catch (error) {
    log.write('warn', `A backfill was cut short: ${messageOf(error)}`);
  }
}

/** Lists the due times that would run. It only reads. */
export async function dryRunOf(request: BackfillRequest, parts: PlanningParts): Promise<BackfillAnswer> {
  const planned = await withRecords(await plannedRuns(request, parts), parts);
  const left = planned.filter((run) => isWanted(run, request));
  return { total: planned.length, due: left.map(({ due }) => new Date(due).toISOString()) };
}

async function admitAll(id: string, request: BackfillRequest, parts: BackfillParts): Promise<BackfillAnswer> {
  const { store, lease, admission, throttle, depth, flush } = parts;
  const { asked, concurrency: width = 1 } = request;
  const planned = await plannedRuns(request, parts);
  for await (const lot of throttle.lots(planned, depth)) {
    await flush();
    // Take over the runs that a killed backfill command has left behind.
    const left = (await withRecords(lot, parts)).flatMap(({ record }) =>
      record && isOpen(record) && record.width && record.asked !== asked ? record : [],
    );
    if (left.length > 0) await store.runs.takeBack(left, lease.epoch);
    const runs = (left.length > 0 ? await withRecords(lot, parts) : lot).filter((run) =>
      isWanted(run, request),
    );
    if (!(await store.requests.open()).has(id)) {
      // Fenced by the lease, since the request may instead have been closed by a later leader's answer.
      await store.runs.takeBack(await store.runs.unbegun(asked), lease.epoch);
      break;
    }
    for (const { source, due, doomed, record: replaces, oneOff } of runs)
      admission.admit(
        new LiveRun(source, due, {
          asked,
          width,
          doomed,
          replaces,
          ...(oneOff && { kind: 'one-off', ofOneOff: true }),
        }),
      );
  }
  await flush();
  return { total: planned.length };
}

function isWanted({ record, former = [] }: PlannedRun, { asked, again = false }: BackfillRequest): boolean {
  if ([record, ...former].some((run) => run && (isOpen(run) || run.asked === asked))) return false;
  return again || !(record ? [record] : former).some(({ outcome }) => outcome === 'succeeded');
}
