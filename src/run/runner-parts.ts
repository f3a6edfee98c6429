// What the runner needs of the clock around it.
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import type { ExecutorFor } from './execution/executor.js';
import type { Failure } from './failure.js';
import type { HookCaller } from './hooks/hook-caller.js';
import type { LiveRun } from './live-run.js';
import type { RunSource } from './run-source.js';

/** Told of each attempt that ends, and of each run that ends without one. One that ended elsewhere has no `failure`. */
export type Observer = (run: LiveRun, failure: Failure | undefined) => void;

/** Where the runner puts each step on record. */
export interface RunJournal {
  readonly isOpen: boolean;
  save(run: LiveRun): void;
  /** Has the runner start it once it is on record. */
  saveThenStart(run: LiveRun): void;
  /** Takes back its offer, or asks the process that has its attempt to end it. */
  recall(run: LiveRun): void;
}

/** Gets an attempt whose offer is on record to a worker. The store tells how it went. */
export interface Dispatch {
  send(run: LiveRun): void;
  /** Told after each reading of the runs that other processes have, or are offered. */
  review(away: Iterable<LiveRun>): void;
}

export interface RunnerParts {
  time: TimeSource;
  log: Log;
  hooks: HookCaller;
  journal: RunJournal;
  executorFor: ExecutorFor;
  folder: string;
  concurrency: number;
  /** How long to wait after the attempt with this number has failed. */
  backoff(attempt: number): number;
  /** What marks a claim as this process's. */
  owner(): string;
  /** Which other process has the action that this one lacks, if any. */
  whoHas(source: RunSource): 'worker' | 'clock' | undefined;
  /** Told the runs whose attempt has an outcome, and whose action has not returned. */
  lingers(runs: Set<LiveRun>): void;
}
