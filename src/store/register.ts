// The processes that have a part in a clock. A run belongs to one of them for as long as that one lives.
import type { Cause, RunKey, RunRecord } from './records.js';

/** What a process says of itself. */
export interface ProcessRecord {
  role: 'clock' | 'worker' | 'once' | 'trigger';
  host: string;
  pid: number;
  /** Tells the process from a later one with the same pid. */
  process: string;
  /** The same for processes that can see each other's pids. */
  space?: string;
  stopping?: boolean;
  /** The events whose action has an outcome, and has not returned. They still count for overlap. */
  lingering?: string[];
  queue?: string;
  concurrency?: number;
  /** For a leader: what the runs that it has in hand are waiting for. */
  waits?: Wait[];
}

/** Runs of one job that are waiting for the same thing. */
export interface Wait {
  job: string;
  for: 'concurrency' | 'rate' | 'worker' | 'overlap' | 'retry' | 'pause';
  /** The group whose limit it is. */
  group?: string;
  runs: number;
}

export interface LivingProcess extends ProcessRecord {
  id: string;
}

/** The jobs that a process has an action for. With a `handler`, it has one for every stored schedule. */
export interface Abilities {
  jobs: string[];
  handler: boolean;
}

/** An attempt that the leader has left for a worker to claim. */
export interface Offer extends RunKey {
  attempt: number;
  /** It can be claimed only while its stored schedule has this version. */
  stored?: string;
  version?: number;
}

/** This process was taken for dead, so its runs are no longer its own. */
export class GivenUpOn extends Error {
  constructor() {
    super('this process was silent for longer than its lease');
  }
}

/** A process's place in the register. Once it has been given up on, its writes reject with GivenUpOn. */
export interface Membership {
  readonly id: string;
  /** For how many more ms nobody can take this process for dead: Infinity where the system vouches for it. */
  remaining(): number;
  say(record: ProcessRecord): Promise<void>;
  /** Records news of attempts that this process has claimed, whether or not it leads. */
  report(runs: RunRecord[]): Promise<void>;
  /** Claims those of `offers` that still stand, as `owner`, and gives their runs. It is safe to repeat. */
  claim(offers: Offer[], owner: string, host: string, now: number): Promise<RunRecord[]>;
  /** The runs of this process that the leader, or a user, wants ended. */
  cancelled(): Promise<(RunKey & { cause?: Cause })[]>;
  leave(): Promise<void>;
  /** Shows no more signs of life, and stays in the register until others take it for dead. */
  fade(): void;
}

export interface Register {
  join(record: ProcessRecord, abilities: Abilities, leaseMs: number): Promise<Membership>;
  living(): Promise<LivingProcess[]>;
  /** Gives up on the dead for good, and gives the rest. No run of a process that is not listed can change. */
  sweep(): Promise<LivingProcess[]>;
  abilities(id: string): Promise<Abilities | undefined>;
}

/** A run's `owner` is its process's id and a number that is new for each claim, so a late write matches no later one. */
export function ownerOf(process: string, claim: number): string {
  return `${process}:${claim.toString(36)}`;
}

export function processOf({ owner }: RunRecord): string | undefined {
  return owner?.slice(0, owner.indexOf(':'));
}

/** Whether it leads, or would take over. */
export function isStayingClock({ role, stopping }: ProcessRecord): boolean {
  return role === 'clock' && !stopping;
}
