import type { Outcome, Parts } from '../store/runs/run.js';

/** A run on record. Times are ISO 8601, in UTC. */
export interface HistoryEntry {
  id: string;
  job: string;
  due: string;
  started: string | null;
  finished: string | null;
  outcome: Outcome;
  /** How many attempts have started. The times and the error are those of the last. */
  attempt: number;
  /** What went wrong, or why the run was skipped or missed. */
  error: string | null;
  host: string;
  /** For a failure: the user's stack frames, or the last 8 KB of a child's output. */
  stack?: string;
  /** The last 8 KB of what the attempt wrote to `run.log`, and of what its child printed. */
  output?: string;
  /** The args that `trigger` gave it, in place of its event's. */
  args?: unknown;
  /** What its action last gave to `run.save`. */
  saved?: unknown;
  /** For a run that has called `run.fanOut`. */
  parts?: Parts;
  /** For a part: the id of the run that made it. */
  partOf?: string;
  /** Its last attempt has failed, and it waits for another. */
  willRetry?: true;
  /** Someone cancelled it. It is `skipped` if it had not begun, and else `interrupted`. */
  cancelled?: true;
  /** It has failed, and someone has dismissed that. */
  dismissed?: true;
  /** It is an earlier outcome of a run that someone has asked for again. */
  retried?: true;
  /** For a stretch of due times that were missed or paused: the last of them. */
  until?: string;
  /** The id of the stored schedule that it came from. */
  schedule?: string;
}
