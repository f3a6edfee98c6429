import type { HistoryEntry } from './history-entry.js';

/** News that a person should hear. The `alert` hook gets it, and so does a webhook, as JSON. */
export interface Alert {
  /** The same each time that this alert is delivered, so a receiver can tell a repeat. */
  id: string;
  /** `test` is sent only by `clockwork notify`. */
  kind: 'failed' | 'interrupted' | 'missed' | 'stuck' | 'store' | 'recovered' | 'test';
  /** The clock's name. */
  clock: string;
  /** Null in a digest, and in an alert about the store or the clock itself. */
  job: string | null;
  /** The run that it is about, as `history` gives it. Null where `job` is. */
  run: HistoryEntry | null;
  /** Plain text. Its first line says what happened, and the rest has the error, the output and what to do. */
  message: string;
  /** In a digest: how many jobs and stored schedules it stands for. */
  count?: number;
  /** In a digest: the names of the first 100 jobs. */
  jobs?: string[];
  /** In a digest: the ids of the first 1,000 stored schedules. */
  schedules?: string[];
}
