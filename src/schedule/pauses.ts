import { EVERY_JOB, type PauseRecord, pauseTargets, type Rename } from '../store/records.js';
import { NEVER } from '../time/units.js';

type Pausable = Parameters<typeof pauseTargets>[0];

/** A pause was lifted at `time`, and held what was due up to `until`. */
export interface Lift {
  time: number;
  until: number;
  record: PauseRecord;
}

/** What is paused, as a leader knows it. */
export class Pauses {
  /** Pauses that were lifted, until every event that they held has been in memory. */
  readonly lifts = new Map<string, Lift>();
  readonly #paused = new Map<string, PauseRecord>();
  /** When the first pause ends by itself. */
  nextEnd = NEVER;

  /** Why no run at all may start, if so. */
  get reason(): string | undefined {
    return this.#paused.get(EVERY_JOB)?.reason;
  }

  holds(event: Pausable): boolean {
    const paused = this.#paused;
    return paused.size > 0 && pauseTargets(event).some((target) => paused.has(target));
  }

  get isEmpty(): boolean {
    return this.#paused.size === 0;
  }

  has(target: string): boolean {
    return this.#paused.has(target);
  }

  /** A pause goes with the job to its new name. */
  rename({ job, former }: Rename): void {
    const record = this.#paused.get(former);
    if (record && this.#paused.delete(former)) this.#paused.set(job, { ...record, target: job });
    const lift = this.lifts.get(former);
    if (lift && this.lifts.delete(former))
      this.lifts.set(job, { ...lift, record: { ...lift.record, target: job } });
  }

  /** Applies the store's pauses for `targets`. A target with no record lost its pause with its schedule. Returns whether any pause ended. */
  follow(targets: string[], records: PauseRecord[], lastTick: number, now: number): boolean {
    const held = new Set(targets.filter((target) => this.#paused.delete(target)));
    for (const record of records) {
      const { target, resumed: time, until = NEVER } = record;
      if (time === undefined) this.#paused.set(target, record);
      if (time === undefined) this.nextEnd = Math.min(this.nextEnd, until);
      else
        this.lifts.set(target, {
          time,
          until: Math.min(Math.max(time, held.has(target) ? lastTick : 0), now - 1),
          record,
        });
    }
    const hasEnded = this.nextEnd <= now;
    if (hasEnded) this.nextEnd = NEVER;
    for (const record of hasEnded ? this.#paused.values() : []) {
      const { target, until = NEVER } = record;
      if (until > now) this.nextEnd = Math.min(this.nextEnd, until);
      else if (this.#paused.delete(target)) this.lifts.set(target, { time: until, until: until - 1, record });
    }
    return hasEnded || held.size > 0 || records.some(({ resumed }) => resumed !== undefined);
  }

  /** The latest lift of a pause that held this event. */
  liftOf(event: Pausable): Lift | undefined {
    const lifts = pauseTargets(event).flatMap((target) => this.lifts.get(target) ?? []);
    return lifts.sort((a, b) => b.until - a.until)[0];
  }
}
