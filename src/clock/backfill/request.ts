// A backfill's request, and its one answer. Both are JSON, since they pass through the store.

export interface BackfillRequest {
  /** When it was first asked for. Its runs carry this, so a clock that takes it over repeats none of them. */
  asked: number;
  target: string;
  from: string;
  until: string;
  again?: boolean | undefined;
  dryRun?: boolean | undefined;
  concurrency?: number | undefined;
}

/** An answer means that the runs are recorded as pending. In a dry run, `due` lists the times instead. */
export type BackfillAnswer = { total: number; due?: string[]; error?: never } | { error: string };

/** The progress or the result of a backfill. */
export interface BackfillResult {
  /** How many due times the range has. */
  total: number;
  succeeded: number;
  failed: number;
  /** Runs that a hook vetoed, or that were cancelled. */
  skipped: number;
  /** Due times that had already succeeded, or whose run is still open. A bulk retry adds runs that are paused, moved or removed. */
  passedOver: number;
  /** The ids of the first 20 runs that failed. */
  failures: string[];
  /** In a dry run: the due times that would run, as ISO 8601 in UTC. */
  due?: string[];
}
