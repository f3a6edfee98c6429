import { runId } from '../store/ids.js';
import type { Outcome, RunRecord } from '../store/store.js';
import { iso } from '../time/units.js';
import type { Zone } from '../time/zone.js';
import type { Fields } from './log.js';
import type { Rules } from './options.js';
import { HOST } from './process.js';
import type { Action } from './types.js';

/** What runs are made of: an event, or a named job that is triggered by hand. */
export interface Task {
  readonly id: string;
  readonly job: string;
  readonly stored: string | undefined;
  readonly zone: Zone;
  readonly action: Action;
  /** JSON text. */
  readonly args: string | undefined;
  readonly rules: Rules;
  readonly guard: Guard;
  readonly removed: boolean;
}

/** Keeps an event's runs from overlapping. */
export class Guard {
  /** Runs that are going, or on their way: waiting for a slot or for their next attempt. */
  holders = 0;
  /** How many of the holding and waiting runs are catching up, or were left by an earlier clock. */
  backlog = 0;
  waiting: TaskRun[] | undefined;
}

/** A run that this process has in hand. */
export class TaskRun implements RunRecord {
  readonly event: string;
  readonly job: string;
  readonly stored: string | undefined;
  until: number | undefined;
  outcome: Outcome = 'pending';
  open = true;
  attempt = 0;
  started: number | undefined;
  finished: number | undefined;
  error: string | undefined;
  stack: string | undefined;
  host = HOST;
  child: string | undefined;

  /**
   * `waiting` for the guard or a slot; `starting` while its attempt is being recorded; `going`; `lingering`
   * when its outcome is known but its action has not returned; in `backoff`; or out of the runner's hands.
   */
  phase: 'waiting' | 'starting' | 'going' | 'lingering' | 'backoff' | 'done' = 'waiting';
  backlog = false;
  /** The `started` that was recorded before the attempt began, by which this process knows its own claim. */
  claimed: number | undefined;
  /** Whether the journal has been given it, and whether it has changed since it was last written. */
  recorded = false;
  dirty = false;
  /** Another clock has dealt with it, so this one has no more to say. */
  disowned = false;
  /** What the event's `if` threw, which fails the run without its action being called. */
  doomed: { thrown: unknown } | undefined;

  constructor(
    readonly task: Task,
    readonly due: number,
  ) {
    this.event = task.id;
    this.job = task.job;
    this.stored = task.stored;
  }

  get id(): string {
    return runId(this.event, this.due);
  }

  get fields(): Fields {
    return { job: this.job, runId: this.id, due: iso(this.due), schedule: this.stored };
  }

  /** Ends it without an attempt. */
  close(outcome: 'skipped' | 'missed', reason: string): this {
    this.outcome = outcome;
    this.error = reason;
    this.open = false;
    this.phase = 'done';
    return this;
  }
}
