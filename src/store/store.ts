// The contract that memory, SQLite and PostgreSQL each keep.
import { UsageError } from '../util/errors.js';
import { redact } from '../util/text.js';
import type { DueIndex } from './due-index.js';
import type {
  EventRecord,
  EventState,
  Holder,
  PauseRecord,
  Rename,
  RunKey,
  RunRecord,
  ScheduleRecord,
} from './records.js';
import type { Register } from './register.js';

/** The leader's answer to a request to run a job now: the run, or why there is none. */
export interface Answer {
  request: string;
  event?: string;
  due?: number;
  error?: string;
  /** A backfill is answered many times. This goes up with each answer. */
  beat?: number;
  news?: object;
}

/** A closed run makes way for another with its key, and is kept under the event id `to`. It must still have `finished`. */
export interface SetAside extends RunKey {
  finished: number | undefined;
  to: string;
  asked: number;
}

/** What others have asked of the clock. A new revision may also mean that a schedule was set: see `DueIndex`. */
export interface Changes {
  revision: number;
  pauses: PauseRecord[];
  requests: { id: string; target: string }[];
}

/** All that a tick writes, in one transaction. */
export interface Batch {
  /** Events that are new, back or edited, or whose host's zone has changed. */
  added: EventRecord[];
  removed: string[];
  states: EventState[];
  setAside: SetAside[];
  /** New runs. One takes the place of a `missed` record with the same key, and of nothing else. */
  claims: RunRecord[];
  /** Runs that have moved on. A closed record is never changed. */
  updates: RunRecord[];
  answers: Answer[];
  /** A pause goes with the job to its new name. */
  renames: Rename[];
  /** Runs in other processes' hands: an offer is taken back, and the owner of an attempt is asked to end it. */
  recalls: RunKey[];
  /** Stored schedules whose events follow them as they were at `revision`. Those that are removed can go. */
  checked: { ids: string[]; revision: number }[];
  context: string | undefined;
  /** Lifted pauses up to this revision are dealt with, and can go. */
  seen: number | undefined;
}

export interface HistoryQuery {
  job?: string;
  stored?: string;
  event?: string;
  due?: number;
  failed?: boolean;
  /** A stretch counts by its end. */
  since?: number;
  limit: number;
}

/** How much history to keep: nothing that ended before `since`, and at most `runs` for each event. */
export interface Retention {
  since: number;
  runs: number;
  /** Alerts are on, so a run that is yet to be told of must stay. */
  keepsUnalerted?: boolean;
}

/** A store that cannot be opened. `unwritable` says that its place, not its content, is the trouble. */
export class StoreRefused extends UsageError {
  constructor(
    store: string,
    reason: string,
    readonly unwritable = false,
  ) {
    super(redact(`Cannot open the store ${store}: ${reason}`));
  }
}

/** The clock is no longer this process's to run. */
export class LeaseLost extends Error {
  constructor() {
    super('another clock has taken over');
  }
}

/**
 * The leader's part of the store for alerts. Whichever process records a run that did not succeed, the run is
 * unalerted until a leader says otherwise, so no crash can come between a failure and its alert.
 */
export interface AlertStore {
  /** Closed runs that did not succeed, and that no leader has dealt with. Oldest first. */
  unalerted(limit: number): Promise<RunRecord[]>;
  /** For each event that has one, its newest success that was due at `since` or later. */
  successes(asked: [event: string, since: number][]): Promise<RunRecord[]>;
  /** What leaders have noted, by id. */
  notes(): Promise<Map<string, string>>;
  /** In one transaction, marks the runs as dealt with and writes the notes. One with no text is deleted. */
  write(told: RunRecord[], notes: Map<string, string | undefined>): Promise<void>;
}

/** The right to run a clock. Everything done through a lease that was lost rejects with LeaseLost. */
export interface Lease {
  /** Whether it runs out unless renewed. One that does not is held until the process ends. */
  readonly expires: boolean;
  renew(): Promise<void>;
  /**
   * Gives the claims that were refused because their run is already on record. Until `notBefore` resolves the
   * work may be done but must not outlast the process, since a crash after an early claim would lose its run.
   */
  commit(batch: Batch, notBefore?: Promise<void>): Promise<RunRecord[]>;
  /**
   * Does a small share of the pruning, in proportion to `added` runs, and tells whether that finished it.
   * The latest run of an event that is not removed is kept however old it is, but a stored one-off that is over goes whole.
   */
  prune(retention: Retention, added: number): Promise<boolean>;
  alertStore(): AlertStore;
  release(): Promise<void>;
}

/** What one named clock remembers. Every store passes the same contract suite. */
export interface Store {
  /** Whether what it is told outlives the process. */
  readonly lasts: boolean;
  readonly register: Register;
  readonly dueIndex: DueIndex;
  /** Takes the clock unless another process holds it. Taking it again voids this store's earlier lease. */
  acquire(holder: Holder, leaseMs: number): Promise<Lease | undefined>;
  holder(): Promise<Holder | undefined>;
  /** Who holds the clock or, if nobody does, who held it last. */
  lastHolder(): Promise<Holder | undefined>;
  /** The names of all the clocks that have run on the same file or database. */
  clocks(): Promise<string[]>;

  /** The events that are not removed. */
  events(): Promise<EventRecord[]>;
  /** Whether an event that is not removed has one of these jobs. Nothing, if there are no events. */
  hasAnyJob(jobs: string[]): Promise<boolean | undefined>;
  /** The removed events that had one of these ids, or spellings. */
  removed(ids: string[]): Promise<EventRecord[]>;
  renames(): Promise<Rename[]>;
  /** Those of these runs that are on record. */
  runs(keys: RunKey[]): Promise<RunRecord[]>;
  /** Open runs, oldest first. */
  openRuns(): Promise<RunRecord[]>;
  /** Newest first. A job's history takes in its former names. */
  history(query: HistoryQuery): Promise<RunRecord[]>;
  /** The newest run of each of these events. */
  latestRuns(events: string[]): Promise<RunRecord[]>;

  /** What has changed since `revision`, or nothing. From revision 0, everything. */
  changes(revision: number): Promise<Changes | undefined>;
  putSchedules(schedules: ScheduleRecord[]): Promise<void>;
  /** The schedules that are not removed, by id. */
  schedules(filter: { job?: string; id?: string }): Promise<ScheduleRecord[]>;
  /** Pauses `target`, or with `resumed` lifts its pause if it has one. */
  putPause(pause: PauseRecord): Promise<void>;
  /** The targets that are paused. */
  paused(): Promise<string[]>;
  putRequest(id: string, target: string): Promise<void>;
  answer(request: string): Promise<Answer | undefined>;
  dropRequest(id: string): Promise<void>;

  /** Takes the whole store back to format 1. Tells whether it had anything to undo. */
  downgrade(): Promise<boolean>;
  close(): Promise<void>;
}

export function emptyBatch(): Batch {
  return {
    added: [],
    removed: [],
    states: [],
    setAside: [],
    claims: [],
    updates: [],
    answers: [],
    renames: [],
    recalls: [],
    checked: [],
    context: undefined,
    seen: undefined,
  };
}
