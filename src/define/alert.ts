import type { HistoryEntry } from './history-entry.js';

/** An alert, as the `alert` hook receives it, and as a webhook receives it in JSON. */
export interface Alert {
  /** The id is the same in every delivery of this alert, so a receiver can detect a repeat. */
  id: string;
  /** `test` is sent only by `clockwork notify`. */
  kind: 'failed' | 'interrupted' | 'missed' | 'stuck' | 'store' | 'recovered' | 'test';
  /** The clock's name. */
  clock: string;
  /** Null in a digest, and in an alert about the store or the clock itself. */
  job: string | null;
  /** The run that the alert is about, as `history` returns it. Null whenever `job` is null. */
  run: HistoryEntry | null;
  /** Plain text. The first line says what happened. The rest has the error, the output and what to do. */
  message: string;
  /** In a digest: how many jobs and stored schedules the digest covers. */
  count?: number;
  /** In a digest: the names of the first 100 jobs. */
  jobs?: string[];
  /** In a digest: the ids of the first 1,000 stored schedules. */
  schedules?: string[];
}
