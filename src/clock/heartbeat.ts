import type { RunRecord } from '../store/records.js';
import {
  type Abilities,
  GivenUpOn,
  type Membership,
  ownerOf,
  type ProcessRecord,
  processOf,
  type Register,
} from '../store/register.js';
import { HOST, identify, SPACE } from '../util/process.js';
import type { TimeSource } from '../util/time-source.js';

/** After a freeze nobody may have given up on this process, so its next sign of life gets this long to say so. */
const BENEFIT_OF_THE_DOUBT = 500;

export interface HeartbeatParts {
  register: Register;
  time: TimeSource;
  leaseMs: number;
  record: Pick<ProcessRecord, 'role' | 'queue' | 'concurrency'>;
  abilities(): Abilities;
  /** Others may now take this process for dead, so its runs must end. */
  lost(why: string): void;
}

/** This process's place in the register. Its runs are its own for as long as it keeps that, whoever leads. */
export class Heartbeat {
  readonly #ids = new Set<string | undefined>();
  readonly #record: ProcessRecord;
  #membership: Membership | undefined;
  #claims = 0;
  #owner: string | undefined;
  /** How many pieces of news there have been, and how many of them the store is known to have. */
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

  get membership(): Membership {
    if (this.#membership) return this.#membership;
    throw new GivenUpOn();
  }

  get isValid(): boolean {
    return (this.#membership?.remaining() ?? 0) > 0;
  }

  /** What marks the claims that are being gathered now as this process's. */
  get owner(): string {
    this.#owner ??= ownerOf(this.membership.id, this.#claims++);
    return this.#owner;
  }

  /** The claims so far are on their way to the store, and later ones need another mark. */
  nextOwner(): void {
    this.#owner = undefined;
  }

  isSelf(process: string | undefined): boolean {
    return this.#ids.has(process);
  }

  owns(run: RunRecord): boolean {
    return run.outcome === 'running' && this.isSelf(processOf(run));
  }

  /** Joins the register, or joins afresh if it was given up on. Tells whether it is in. */
  async join(): Promise<boolean> {
    const { register, leaseMs, abilities } = this.parts;
    if (this.#membership && this.#membership.remaining() > Number.NEGATIVE_INFINITY) return true;
    this.givenUpOn(this.#membership);
    const membership = await register.join({ ...this.#record }, abilities(), leaseMs);
    if (!membership) return false;
    this.#membership = membership;
    this.#ids.add(membership.id);
    this.#watch(membership, false);
    return true;
  }

  /** Word of it may come late, about a membership that has been replaced since. */
  givenUpOn(membership: Membership | undefined): void {
    if (!membership || membership !== this.#membership) return;
    void this.leave().catch(() => {});
    this.parts.lost(new GivenUpOn().message);
  }

  /** Changes what the register says of this process, at the next `speak`. */
  note(news: Pick<ProcessRecord, 'stopping' | 'lingering'>): void {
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

  async leave(): Promise<void> {
    const membership = this.#membership;
    this.#membership = undefined;
    this.#owner = undefined;
    this.#cancelWatch?.();
    await membership?.leave();
  }

  #watch(membership: Membership, wasOut: boolean): void {
    const { time, leaseMs } = this.parts;
    const left = membership.remaining();
    if (left === Number.POSITIVE_INFINITY) return;
    if (left === Number.NEGATIVE_INFINITY) {
      this.givenUpOn(membership);
      return;
    }
    // A timer that is on time finds it only just run out.
    const wasFrozen = left < -100 && !wasOut;
    if (left <= 0 && !wasFrozen) this.parts.lost('this process could not renew its lease');
    const wait = left > 0 ? Math.min(left, leaseMs / 5) : BENEFIT_OF_THE_DOUBT;
    this.#cancelWatch = time.after(wait, () => this.#watch(membership, left <= 0), true);
  }
}
