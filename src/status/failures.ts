import type { RunMark } from '../store/runs/history.js';
import type { RunKey } from '../store/runs/run.js';
import type { Store } from '../store/store.js';

/** Selects stored schedules by their exact id, or by the start of their ids. */
export interface IdFilter {
  stored?: string;
  prefix?: string;
}

export function hasId({ stored, prefix }: IdFilter, id: string | undefined): boolean {
  return (stored ?? id) === id && (!prefix || (id?.startsWith(prefix) ?? false));
}

/** Selects failures. `since` and `until` are due times, and are inclusive. */
export interface FailureFilter extends IdFilter {
  job?: string;
  since?: number;
  until?: number;
}

const SLICE = 500;
const MOST_JOBS = 100_000;

/** The failed runs that match `filter`, in slices. A job includes the runs under its former names. */
export async function* failures(
  store: Store,
  { job, since = 0, until = Number.MAX_SAFE_INTEGER - 1, ...ids }: FailureFilter,
): AsyncGenerator<{ marks: RunMark[]; isCut: boolean }> {
  const names =
    job === undefined
      ? (await store.runs.failingJobs(MOST_JOBS)).map((former) => ({ former, time: until }))
      : [
          { former: job, time: until },
          ...(await store.events.renames()).filter((rename) => rename.job === job),
        ];
  for (const { former, time } of names) {
    for (let before: RunKey | undefined = { due: Math.min(time, until) + 1, event: '' }; before; ) {
      const marks: RunMark[] = await store.history.marks({
        job: former,
        state: 'failed',
        since,
        before,
        limit: SLICE,
      });
      before = marks[SLICE - 1];
      yield {
        marks: marks.filter(({ stored }) => hasId(ids, stored)),
        isCut: before !== undefined,
      };
    }
  }
}
