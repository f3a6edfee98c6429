// Stored schedules as a leader reads them: a few at a time, by what it needs next. There may be millions.
import type { EventRecord, ScheduleRecord } from './records.js';

/** A place in the order of due times. */
export interface DueMark {
  next: number;
  event: string;
}

export interface Taken {
  /** Those that have been removed are among them, until a leader has seen that. */
  schedules: ScheduleRecord[];
  /** The ids of those that no leader has seen as they are now. */
  unseen: string[];
  /** The ids of those that a clock reads as it starts. */
  atStart: string[];
  /** Their events that are not removed. */
  events: EventRecord[];
  removed: EventRecord[];
}

export const FIRST_DUE: DueMark = { next: -1, event: '' };

export interface DueIndex {
  /** Whether there are more schedules than `count`. */
  hasMoreThan(count: number): Promise<boolean>;
  /** The ids of schedules that were set or removed since a leader last saw them, by when they are likely to be due. */
  unseen(limit: number, until?: number): Promise<string[]>;
  /** Ids in their own order, with those of removed schedules that no leader has seen. */
  ids(after: string, limit: number): Promise<string[]>;
  /** The events of stored schedules that are due after `mark` and no later than `until`, earliest first. */
  due(
    mark: DueMark,
    until: number,
    limit: number,
  ): Promise<(DueMark & { job: string; stored: string; isDeferred?: true })[]>;
  /** The jobs that have deferred runs, each with their number up to `most`. */
  deferredJobs(most: number): Promise<Map<string, number>>;
  /** The lanes of a job that have deferred runs, in an order of their own. */
  lanes(job: string, after: string, limit: number): Promise<string[]>;
  /** For each lane, the ids of the schedules that have been due in it for longest. */
  deferred(lanes: { job: string; lane: string; limit: number }[]): Promise<string[][]>;
  /** The ids of schedules that have no due time to be found by: those for `@reboot`, and those that could not be read. */
  atStart(): Promise<string[]>;
  take(ids: string[]): Promise<Taken>;
  /** The events that are not removed, and not of a stored schedule. */
  fileEvents(): Promise<EventRecord[]>;

  /** What the file said, of all that moves a stored schedule's times, when those on record were worked out. */
  context(): Promise<string | undefined>;
}
