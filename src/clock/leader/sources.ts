// Turns run records into `LiveRun`s, each with the current version of its event or its stored schedule.

import type { DeclaredEvent } from '../../define/declared-event.js';
import { LiveRun } from '../../run/live-run.js';
import { StoredSource } from '../../schedule/stored-source.js';
import type { RunRecord } from '../../store/runs/run.js';
import type { Context } from '../context.js';

/** `known` has the events of the stored schedules that have just been read. */
export async function liveRuns(
  { store, registry, declarations }: Pick<Context, 'store' | 'registry' | 'declarations'>,
  records: RunRecord[],
  known = new Map<string, DeclaredEvent[] | undefined>(),
): Promise<LiveRun[]> {
  const unknown = records.flatMap(({ stored }) => (stored === undefined || known.has(stored) ? [] : stored));
  for (const schedule of unknown.length > 0 ? await store.schedules.find(unknown) : [])
    known.set(schedule.id, registry.read(schedule, false));
  return records.map((record) => {
    const [declared] = (record.stored !== undefined && known.get(record.stored)) || [];
    const run = LiveRun.found(
      declared ? new StoredSource(record.event, declared, declarations) : registry.sourceOf(record),
      record,
    );
    // The run's schedule may have been given another job by now.
    run.isFollowed = declarations.followers.has(declarations.formerNames.present(run.job));
    return run;
  });
}
