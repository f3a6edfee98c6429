// The contract that every store keeps.
import { UsageError } from '../util/errors.js';
import { redact } from '../util/text.js';
import type { DueIndex } from './due-index.js';
import type { Obstacle } from './migrations/index.js';
import type { Queries } from './queries.js';
import type {
  EventRecord,
  EventState,
  Holder,
  PauseRecord,
  Permit,
  Rename,
  RunChange,
  RunKey,
  RunRecord,
  RunState,
  ScheduleRecord,
} from './records.js';
import type { Register } from './register.js';
import type { Database } from './sql/database.js';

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

export interface Changes {
  revision: number;
  pauses: PauseRecord[];
  /** The jobs, stored schedules and runs that have been cancelled. */
  cancels: { target: string; time: number }[];
  /** Whether any request has no answer. */
  hasRequests: boolean;
  /** If some stored schedule is unseen: the soonest that any of them is likely to be due. */
  unseen: number | undefined;
  /** The ids of them all, if they are few. */
  unseenIds?: string[];
}

/** That a schedule which is about to be `due` has been set, or that a leader has left the lease `free`. */
export type Topic = 'due' | 'free';

/** News may be lost, so whoever listens also polls. */
export interface Listening {
  /** Whether the connection allows it just now. */
  isOn(): boolean;
  stop(): void;
}

/** A trigger or a backfill that waits for the leader. `target` is its `requestText`. */
export interface RequestRecord {
  id: string;
  target: string;
}

export type Versioned = Pick<ScheduleRecord, 'id' | 'version' | 'definition'>;

/** All that the leader writes in one turn. */
export interface Batch {
  /** Events that are new, back or edited, or whose host's zone has changed. */
  added: EventRecord[];
  removed: string[];
  states: EventState[];
  /** Events that have only moved past their next due time, which leaves most of their state as it is. */
  advanced: EventState[];
  setAside: SetAside[];
  /** New runs. One takes the place of a record with the same key that `givesWay`, and of nothing else. */
  claims: RunChange[];
  /** Runs that were waiting, and have been claimed, offered or closed. A closed record is never changed. */
  updates: RunChange[];
  answers: Answer[];
  /** A pause goes with the job to its new name. */
  renames: Rename[];
  /** Runs in other processes' hands: an offer is taken back, and the owner of an attempt is asked to end it. */
  recalls: RunKey[];
  /** Offers that are taken back. An attempt that a worker has claimed meanwhile goes on. */
  withdrawals: RunKey[];
  /** Stored schedules whose events follow them as they were at `version`. Those that are removed can go. */
  checked: Versioned[];
  /** Revived schedules whose events have followed their removal. */
  reset: Versioned[];
  /** Stored schedules that are, or are no longer, to be read when a clock starts. */
  atStart: { ids: string[]; is: boolean }[];
  /** See `DueIndex`. The last holds. */
  context: string[];
  /** See `Queries`. The last holds. */
  outlines: string[];
  /** Pauses whose `until` has come. */
  lifts: PauseRecord[];
  permits: Permit[];
  /** Runs whose followers' runs are among the claims. */
  followed: RunKey[];
  /** Lifted pauses up to this revision are dealt with, and can go. */
  seen: number[];
}

/** An item of a batch that was not written. The rest were. */
export type Refusal =
  /** The run is on record already. */
  | { why: 'duplicate'; run: RunRecord }
  /** Its stored schedule has been set or removed since it was read, or is being. The run is on record as pending. */
  | { why: 'changed'; run: RunRecord }
  /** Whoever asked for the run has closed it. */
  | { why: 'closed'; run: RunRecord }
  /** The store will not take its content. A run is on record as failed, with `error`. */
  | { why: 'invalid'; run: RunRecord | undefined; error: string };

export interface ScheduleQuery {
  id?: string;
  job?: string;
  /** How the id starts. */
  prefix?: string;
  /** An id. */
  after?: string;
  limit?: number;
}

export interface HistoryQuery {
  job?: string;
  stored?: string;
  event?: string;
  /** With `job`: one of its `after` events, whose runs may have other ids than its own. */
  follower?: string;
  due?: number;
  failed?: boolean;
  /** A stretch counts by its end. */
  since?: number;
  /** Only runs that come after this one in the order of history. */
  before?: RunKey;
  state?: RunState;
  /** The ids of a few stored schedules. */
  among?: string[];
  limit: number;
}

/** How much history to keep: nothing that ended before `since`, and at most `runs` for each event. */
export interface Retention {
  since: number;
  runs: number;
  /** Alerts are on, so a run that is yet to be told of must stay. */
  keepsUnalerted?: boolean;
  /** A trigger's run stays until its asker has it, or for a day. */
  now?: number;
}

/** A store that cannot be opened. */
export class StoreRefused extends UsageError {
  constructor(store: string, reason: string) {
    super(redact(`Cannot open the store ${store}: ${reason}`), { code: 'STORE_REFUSED' });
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
   * Writes the batch in one transaction, unless that is refused. Until `notBefore` resolves the work may be done but
   * must not outlast the process, since a crash after an early claim would lose its run.
   */
  commit(batch: Batch, notBefore?: Promise<void>): Promise<Refusal[]>;
  /** How many ms to allow for making this many runs and writing their claims, short of the commit. */
  timeToClaim(runs: number): number;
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
  readonly queries: Queries;
  /** Takes the clock unless another process holds it. Taking it again voids this store's earlier lease. */
  acquire(holder: Holder, leaseMs: number): Promise<Lease | undefined>;
  holder(): Promise<Holder | undefined>;
  /** Who holds the clock or, if nobody does, who held it last. */
  lastHolder(): Promise<Holder | undefined>;
  /** The names of all the clocks that have run on the same file or database. */
  clocks(): Promise<string[]>;

  /** The events that are not removed. */
  events(): Promise<EventRecord[]>;
  /** Those of the file, and of these stored schedules. */
  eventsFor(stored: string[]): Promise<EventRecord[]>;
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
  /** Closed runs whose followers' runs are yet to be made, oldest first. */
  toFollow(limit: number): Promise<RunRecord[]>;
  /** Those that have not ended by `now`. */
  permits(now: number): Promise<Permit[]>;
  /** Closes each of these runs that is waiting, and asks whoever has one that is going to end it. Gives their number. */
  cancel(target: RunKey | { job: string } | { stored: string }, now: number): Promise<number>;
  /** The newest run of each of these events. */
  latestRuns(events: string[]): Promise<RunRecord[]>;

  /** What has changed since `revision`, or nothing. From revision 0, everything. */
  changes(revision: number): Promise<Changes | undefined>;
  /** Nothing, where the store cannot tell of such things. */
  listen?(topic: Topic, heard: () => void): Listening | undefined;
  /** `transaction` is an application's own, as its library gives it. */
  putSchedules(schedules: ScheduleRecord[], transaction?: unknown): Promise<void>;
  /** Gives how many there were. The pause of each is lifted, unless its id is also a job's name, such as one of `jobs`. */
  removeSchedules(
    query: ScheduleQuery,
    now: number,
    options?: { jobs?: string[]; transaction?: unknown },
  ): Promise<number>;
  /** Sets a schedule only if it is still as it `was`. Tells whether it did. */
  replaceSchedule(was: ScheduleRecord, schedule: ScheduleRecord): Promise<boolean>;
  /** Dismisses those of these runs that have failed, and had by `time`. Gives their number. */
  dismiss(runs: RunKey[], time: number): Promise<number>;
  /** The names that no clock has run under, and that have a schedule which was due before `time`. */
  unservedClocks(time: number): Promise<string[]>;
  /** The schedules that are not removed, by id. */
  schedules(query: ScheduleQuery): Promise<ScheduleRecord[]>;
  /** Pauses `target`, or with `resumed` lifts its pause if it has one. */
  putPause(pause: PauseRecord): Promise<void>;
  /** The targets that are paused, of all or `among` these. */
  paused(among?: string[], now?: number): Promise<string[]>;
  putRequests(requests: RequestRecord[]): Promise<void>;
  /** Those that have no answer, oldest first. */
  openRequests(limit: number): Promise<RequestRecord[]>;
  /** The answers that these requests have. */
  answers(ids: string[]): Promise<Answer[]>;
  dropRequests(ids: string[]): Promise<void>;
  /** Gives the request this answer, unless it has one. */
  closeRequest(answer: Answer): Promise<void>;
  /** Closes a run as skipped, if no attempt of it has been claimed. Tells whether it did. */
  skipIfPending(run: RunKey, reason: string): Promise<boolean>;

  readonly db: Database;
  readonly isCurrent: boolean;
  upgrade(): Promise<Obstacle | undefined>;
  close(): Promise<void>;
}

export function emptyBatch(): Batch {
  return {
    added: [],
    removed: [],
    states: [],
    advanced: [],
    setAside: [],
    claims: [],
    updates: [],
    answers: [],
    renames: [],
    recalls: [],
    withdrawals: [],
    checked: [],
    reset: [],
    atStart: [],
    context: [],
    outlines: [],
    lifts: [],
    permits: [],
    followed: [],
    seen: [],
  };
}
