import { failureOf } from '../run/failure.js';
import type { HookCaller } from '../run/hooks/hook-caller.js';
import { LONG_STEP } from '../schedule/cursor.js';
import { GivenUpOn, LeaseLost } from '../store/trouble.js';
import { MINUTE, roughly, SECOND } from '../time/units.js';
import type { Log } from '../util/log.js';
import type { TimeSource } from '../util/time-source.js';
import * as say from './wording.js';

/** A process that has taken no turn for this long is stuck, whatever it last knew. */
const STUCK = 15 * SECOND;
const SMALLEST_STEP = 2 * SECOND;

export interface Problem {
  /** Safe to show to anyone. */
  summary: string;
  /** Includes the store's own error message, which can name hosts and users. */
  text: string;
}

/** Tracks whether the process takes its turns and can reach its store. An outage is logged once a minute. */
export class Health {
  phase: 'starting' | 'running' | 'stopping' = 'starting';
  storeErrors = 0;
  #outage: { message: string; toldAt: number } | undefined;
  #lastTurn: { now: number; elapsed: number } | undefined;

  constructor(
    readonly time: TimeSource,
    readonly log: Log,
    readonly hooks: HookCaller,
  ) {}

  /** While the store is away, what is wrong with it. */
  get outage(): string | undefined {
    return this.#outage && `the store is out of reach: ${this.#outage.message}`;
  }

  get problem(): Problem | undefined {
    const plain = (text: string) => ({ summary: text, text });
    if (this.phase !== 'running') return plain(`the clock is ${this.phase}`);
    if (this.outage) return { summary: 'the store is out of reach', text: this.outage };
    const silence = this.time.elapsed() - (this.#lastTurn?.elapsed ?? Number.POSITIVE_INFINITY);
    return silence > STUCK ? plain(`the clock has not ticked for ${roughly(silence)}`) : undefined;
  }

  /** Notices that the machine's clock was set, or that the process was held up, since the last turn. */
  turned(): void {
    const turn = { now: this.time.now(), elapsed: this.time.elapsed() };
    const last = this.#lastTurn ?? turn;
    this.#lastTurn = turn;
    const passed = turn.elapsed - last.elapsed;
    const step = turn.now - last.now - passed;
    if (step > SMALLEST_STEP) say.jumpedForward(this.log, step);
    else if (step < -SMALLEST_STEP) say.setBack(this.log, -step, -step < LONG_STEP);
    else if (passed > STUCK && !this.#outage) say.heldUp(this.log, passed);
  }

  /** Losing the lease, or the row in the register, does not count as a failure of the store. */
  storeFailed(thrown: unknown): void {
    if (thrown instanceof LeaseLost || thrown instanceof GivenUpOn || this.phase === 'stopping') return;
    this.storeErrors++;
    if (this.#outage && this.time.elapsed() - this.#outage.toldAt < MINUTE) return;
    const { error, message } = failureOf(thrown);
    this.#outage = { message, toldAt: this.time.elapsed() };
    say.storeAway(this.log, thrown, error);
    this.hooks.tell('error', error);
  }

  storeAnswered(): void {
    if (this.phase === 'starting') this.phase = 'running';
    if (this.#outage) say.storeBack(this.log);
    this.#outage = undefined;
  }
}
