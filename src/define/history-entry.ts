import type { Outcome, Parts } from '../store/runs/run.js';

/** A run on record. Times are ISO 8601, in UTC. */
export interface HistoryEntry {
  id: string;
  job: string;
  due: string;
  started: string | null;
  finished: string | null;
  outcome: Outcome;
  /** How many attempts have started. The times and the error belong to the last attempt. */
  attempt: number;
  /** What went wrong, or why the run was skipped or missed. */
  error: string | null;
  host: string;
  /** For a failure: the user's stack frames, or the last 8 KB of a child's output. */
  stack?: string;
  /** The last 8 KB that the attempt wrote to `run.log` or that its child process printed. */
  output?: string;
  /** The args that `trigger` gave the run, in place of the event's args. */
  args?: unknown;
  /** The data that the action last passed to `run.save`. */
  saved?: unknown;
  /** The counts of the run's parts, if it called `run.fanOut`. */
  parts?: Parts;
  /** For a part: the id of the run that made it. */
  partOf?: string;
  /** The last attempt failed, and the run is waiting for a retry. */
  willRetry?: true;
  /** Someone cancelled the run. Its outcome is `skipped` if it had not begun, or else `interrupted`. */
  cancelled?: true;
  /** The run failed, and someone has dismissed the failure. */
  dismissed?: true;
  /** This entry is an earlier outcome of a run that someone has retried. */
  retried?: true;
  /** For a range of due times that were missed or paused: the last due time of the range. */
  until?: string;
  /** The id of the stored schedule that the run came from. */
  schedule?: string;
}
