// What is asked of a backfill, and the one answer. Both are JSON, since they pass through the store.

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

/** Its runs are on record as pending, or in a dry run, `due` lists the times that would run. */
export type BackfillAnswer = { total: number; due?: string[]; error?: never } | { error: string };
