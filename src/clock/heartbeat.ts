import {
  type Abilities,
  type Membership,
  ownerOf,
  type ProcessRecord,
  type Register,
} from '../store/register.js';
import { GivenUpOn } from '../store/trouble.js';
import { SECOND } from '../time/units.js';
import { HOST, identify, SPACE } from '../util/process.js';
import type { Service } from '../util/service.js';
import { type TimeSource, within } from '../util/time-source.js';

/** After a freeze this process may still be in the register, so its next heartbeat gets this long to prove it. */
const AFTER_A_FREEZE = 500;

/** The process has not renewed its heartbeat in time, so it may start no run until it has. */
export class Lapsed extends Error {
  constructor() {
    super('the lease ran out, and has not been renewed yet');
  }
}

export interface HeartbeatParts {
  register: Register;
  time: TimeSource;
  leaseMs: number;
  record: Pick<ProcessRecord, 'role' | 'queue' | 'concurrency'>;
  abilities(): Abilities;
}

/** This process's row in the register. The process owns its runs while it keeps the row, whoever leads. */
export class Heartbeat implements Service {
  /** Told when others may take this process for dead, so that its runs must end. */
  onLapse: (why: string) => void = () => {};
  readonly #ids = new Set<string | undefined>();
  readonly #record: ProcessRecord;
  #membership: Membership | undefined;
  #claims = 0;

  /** How many changes have been noted, and how many of them the store is known to have. */
  #noted = 0;
  #said = 0;
  #cancelWatch: (() => void) | undefined;

  constructor(readonly parts: HeartbeatParts) {
    this.#record = {
      ...parts.record,
      host: HOST,
      pid: process.pid,
      process: identify(process.pid) ?? '',
      space: SPACE,
    };
  }

  /** Undefined before the process has joined, and once it has been given up on. */
  get place(): Membership | undefined {
    return this.#membership;
  }

  get membership(): Membership {
    if (this.#membership) return this.#membership;
    throw new GivenUpOn();
  }

  get isValid(): boolean {
    return (this.#membership?.remaining() ?? 0) > 0;
  }

  /** A new `owner` value, for the claims of one transaction. */
  newOwner(): string {
    return ownerOf(this.membership.id, this.#claims++);
  }

  isSelf(process: string | undefined): boolean {
    return this.#ids.has(process);
  }

  /** Joins the register, or joins afresh if it was given up on. */
  async join(): Promise<void> {
    const { register, leaseMs, abilities } = this.parts;
    if (this.#membership && this.#membership.remaining() > Number.NEGATIVE_INFINITY) return;
    this.givenUpOn(this.#membership);
    const membership = await register.join({ ...this.#record }, abilities(), leaseMs);
    this.#membership = membership;
    this.#ids.add(membership.id);
    this.#watch(membership, false);
  }

  /** Ignores a late report about a membership that has since been replaced. */
  givenUpOn(membership: Membership | undefined): void {
    if (!membership || membership !== this.#membership) return;
    void this.leave().catch(() => {});
    this.onLapse(new GivenUpOn().message);
  }

  /** Changes what the register says of this process, at the next `speak`. */
  note(news: Pick<ProcessRecord, 'stopping' | 'lingering' | 'waits'>): void {
    Object.assign(this.#record, news);
    this.#noted++;
  }

  get hasNews(): boolean {
    return this.#noted > this.#said && this.#membership !== undefined;
  }

  async speak(): Promise<void> {
    if (!this.hasNews) return;
    const { membership } = this;
    const noted = this.#noted;
    try {
      await membership.say({ ...this.#record });
      this.#said = Math.max(this.#said, noted);
    } catch (error) {
      if (error instanceof GivenUpOn) this.givenUpOn(membership);
      throw error;
    }
  }

  /** Tells the others not to count on this process for any new run. */
  sayStopping(): Promise<void> {
    this.note({ stopping: true });
    return this.speak();
  }

  stop(): Promise<void> {
    return within(this.parts.time, SECOND, this.leave());
  }

  async leave(): Promise<void> {
    const membership = this.#membership;
    this.#membership = undefined;

    this.#cancelWatch?.();
    // Keep the row: its overlap locks must outlast a lingering action, which only the process's exit will stop.
    if (this.#record.lingering?.length) membership?.fade();
    else await membership?.leave();
  }

  #watch(membership: Membership, wasOut: boolean): void {
    const { time, leaseMs } = this.parts;
    const left = membership.remaining();
    if (left === Number.POSITIVE_INFINITY) return;
    if (left === Number.NEGATIVE_INFINITY) {
      this.givenUpOn(membership);
      return;
    }
    // A timer that fires on time finds the heartbeat only just expired, so a longer gap means a freeze.
    const wasFrozen = left < -100 && !wasOut;
    if (left <= 0 && !wasFrozen) this.onLapse('this process could not renew its lease');
    const wait = left > 0 ? Math.min(left, leaseMs / 5) : AFTER_A_FREEZE;
    this.#cancelWatch = time.after(wait, () => this.#watch(membership, left <= 0), true);
  }
}
