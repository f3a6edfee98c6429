import { HOST } from '../../util/process.js';
import { flag, freeText, maybe, type RecordOf, Table, text, whole } from '../sql/table.js';

/** How a run stands or ended, as users see it. A `missed` record stands for a whole stretch of due times. */
export type Outcome =
  'pending' | 'running' | 'succeeded' | 'failed' | 'timed-out' | 'interrupted' | 'skipped' | 'missed';

export const FAILURES: readonly Outcome[] = ['failed', 'timed-out', 'interrupted'];

/** An attempt has been claimed, or a worker may claim one. `stopping` has been told to end, and gets no retry. */
export const GOING = ['offered', 'running', 'stopping'] as const;

/** Where a run is in its life. `runs/steps.ts` has every change of it. */
export type State =
  /** It is due, and waits for its first attempt or its next. */
  | 'pending'
  | (typeof GOING)[number]
  | 'succeeded'
  /** It has succeeded, and is not yet in every index: see `unindexed.ts`. */
  | 'unfiled'
  /** It needs someone's attention, until it is dismissed or retried. */
  | 'failed'
  | 'dismissed'
  /** It is an earlier outcome of a run that someone has asked for again. */
  | 'retried'
  | 'skipped'
  | 'missed'
  | 'cancelled';

/**
 * Why a run ended. It was skipped behind a run that is `stuck` or `past-timeout`, its one-off was `replaced`
 * or removed, or someone `cancelled` it. `overdue` appears only in alerts, for a run that is still open.
 */
export type Cause = 'stuck' | 'past-timeout' | 'replaced' | 'cancelled' | 'overdue';

/** The lanes that are not for limits. A lane for limits is named by a digest, which sorts before `overlap`. */
export const LANES = {
  /** No leader has looked at it since it was asked for, or since its last attempt. */
  new: '!',
  /** It may not start before `ready`. */
  timed: '?',
  /** It is in line for its overlap lock. */
  overlap: '~',
};

/** The length of the prefix that names a line: the lanes that wait for the same limits of their job. */
export const LINE_LENGTH = 6;

const COLUMNS = {
  due: whole,
  event: text(),
  job: text(),
  /** The id of its stored schedule. */
  stored: maybe(text()),
  /** Absent for an ordinary due time of a recurring schedule or of the clock file. */
  kind: maybe(text<'one-off' | 'trigger' | 'follower' | 'part'>()),
  state: text<State>(),
  /** What its latest attempt came to. */
  outcome: text<Outcome>(),
  /** How many attempts have started. */
  attempt: whole,
  /** The last due time of a stretch that was missed or skipped. */
  until: maybe(whole),
  /** JSON that takes the place of its event's `args`, or that its followers are to get. */
  args: maybe(text()),

  /** While it is pending: what it waits for. */
  lane: maybe(text()),
  /** When it joined its lane, or else the time before which it may not start. */
  ready: maybe(whole),
  /** The key of the overlap lock that it has, or is in line for, while it is pending. */
  lock: maybe(text()),
  /** When to look at it again, for its `startWithin` or its `warnAfter`. */
  deadline: maybe(whole),
  /** It waits its turn, whatever the overlap rule says. */
  backlog: flag,
  /** A pause holds it. */
  pausable: flag,
  /** The `born` of its stored schedule. */
  born: maybe(whole),

  /** When a backfill or a retry asked for it, or set it aside. It is kept as long as a run that was due then. */
  asked: maybe(whole),
  /** Set on the runs of a backfill or a retry: how many of them may go at once, or 0 for the usual limit. */
  width: maybe(whole),
  /** The id of the `after` event that it is a run of. */
  follower: maybe(text()),
  /** The event of the run that it is a part of, which has the same due time. */
  parent: maybe(text()),
  /** How many parts it has. */
  parts: maybe(whole),
  /** Of a follower: the JSON of how the parts of the run that it follows ended. */
  followed: maybe(text()),
  /** Of a follower or a part: the stored schedule of the run that it comes from. */
  origin: maybe(text()),
  /** The run is a one-off, or comes from one. Its failure is kept, since no later run makes up for it. */
  ofOneOff: flag,

  started: maybe(whole),
  finished: maybe(whole),
  error: freeText,
  /** The reason in `error` as a value, where the code has to act on it. */
  cause: maybe(text<Cause>()),
  /** The user's stack frames, or the end of a child's output. */
  stack: freeText,
  /** The end of what the latest attempt logged and printed. */
  output: freeText,
  /** The JSON that its action last gave to `run.save`. */
  saved: maybe(text()),
  host: text(),
  /** Identifies the attempt's child process on its host. */
  child: maybe(text()),
  /** Who claimed the latest attempt: see `ownerOf`. */
  owner: maybe(text()),
  /** The keys of the `per` limits that its attempt uses, which its args may no longer tell. */
  perLimits: maybe(text()),
  /** How many of its attempts have used no retry, since they were cut short through no fault of its own. */
  spared: maybe(whole),
  /** How many of its attempts in a row have ended with the death of their process. */
  crashes: maybe(whole),
};

/** A run, known by its event and due time. */
export type RunRecord = RecordOf<typeof COLUMNS>;
export type RunKey = Pick<RunRecord, 'event' | 'due'>;

/** How the parts of a run stand. Any that has ended without success counts as failed. */
export interface Parts {
  total: number;
  succeeded: number;
  failed: number;
  pending: number;
}

/** What one call of `run.fanOut` has asked for: a job, and the JSON of each part's args. */
export type Fan = [job: string, args: (string | null)[]];

/** A run as it is written. The further fields are not stored with it. */
export interface RunChange extends RunRecord {
  /** Whether it is a change to a row, and not a new one. */
  readonly isOnRecord?: boolean;
  /** A claim stands only if the run's stored schedule still has this version. */
  readonly version?: number | undefined;
  /** The run's job has followers, so the leader must get a notice of the run's end. */
  readonly isFollowed?: boolean;
  /** Its parts, which are recorded with its success. */
  readonly fanned?: Fan[] | undefined;
  /** The closed run that has its key, which is to be set aside. */
  readonly replaces?: RunRecord | undefined;
}

export const RUNS = new Table<RunRecord>('runs', ['due', 'event'], COLUMNS);
export const RUN_CHANGES = new Table<RunChange>('runs', ['due', 'event'], { ...COLUMNS, version: whole });

/** The fields of a run that this process has just asked for, and that no leader has looked at. */
export const JUST_ASKED = {
  state: 'pending',
  outcome: 'pending',
  attempt: 0,
  host: HOST,
  lane: LANES.new,
  ready: 0,
} as const;

export const CANCELLED = 'it was cancelled';

/** Whether a clock still has something to do for this run: start it, see it end, or try it again. */
export function isOpen({ state }: Pick<RunRecord, 'state'>): boolean {
  return state === 'pending' || state === 'running' || state === 'offered' || state === 'stopping';
}

/** The order of history. */
export function newestFirst(a: RunKey, b: RunKey): number {
  return b.due - a.due || (a.event < b.event ? 1 : -1);
}

/** The event that a run is shown under. */
export function eventOf({ follower, event }: RunRecord): string {
  return follower ?? event;
}

export function keyOf({ due, event }: RunKey): string {
  return `${due} ${event}`;
}

export function keyIn(key: string): RunKey {
  const space = key.indexOf(' ');
  return { due: Number(key.slice(0, space)), event: key.slice(space + 1) };
}

export function isBehindStuck({ cause }: RunRecord): boolean {
  return cause === 'stuck' || cause === 'past-timeout';
}

/** Nothing was attempted, and its one-off was moved or removed. */
export function wasReplaced({ cause, attempt }: RunRecord): boolean {
  return cause === 'replaced' && attempt === 0;
}

/** Whether a cancel ended the run. False if the run ended by itself before the cancel reached it. */
export function isCancelled({ cause, outcome }: Pick<RunRecord, 'cause' | 'outcome'>): boolean {
  return cause === 'cancelled' && (outcome === 'skipped' || outcome === 'interrupted');
}

/** The groups of states that users see. */
export const STATES_OF = {
  running: ['running', 'stopping'],
  waiting: ['pending', 'offered'],
  failed: ['failed'],
  dismissed: ['dismissed', 'retried'],
  succeeded: ['succeeded', 'unfiled'],
  missed: ['missed'],
  skipped: ['skipped'],
  cancelled: ['cancelled'],
} satisfies Record<string, State[]>;

export type RunState = keyof typeof STATES_OF;
export const RUN_STATES = Object.keys(STATES_OF) as RunState[];

export function stateOf({ state }: Pick<RunRecord, 'state'>): RunState {
  return RUN_STATES.find((group) => (STATES_OF[group] as State[]).includes(state)) as RunState;
}
