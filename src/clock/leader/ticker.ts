import type { Scheduler, Tick } from '../../schedule/scheduler.js';
import type { Lease } from '../../store/lease.js';
import { NEVER } from '../../time/units.js';
import { reached } from '../../util/time-source.js';
import type { Context } from '../context.js';
import type { Claimer } from './claimer.js';
import type { Journal } from './journal.js';

/** A timer may fire this many ms early, and its work should not be put off for that. */
export const TIMER_SLACK = 5;

/** No tick begins earlier than this, since a pause or a trigger that comes meanwhile is seen only after it. */
const MOST_LEAD = 900;
/** The most events that a tick takes once they are due, so that a job due each second gets its turns. */
const MOST_WHEN_DUE = 4000;

export interface TickerParts extends Pick<Context, 'config' | 'time' | 'hooks' | 'page'> {
  scheduler: Scheduler;
  claimer: Claimer;
  journal: Journal;
  lease: Lease;
}

/** Says when to tick, and puts the hooks around each tick. */
export class Ticker {
  /** With nothing due, a tick still comes every `sleepTimeout`. */
  #nextIdleTick = Number.NEGATIVE_INFINITY;
  #wasVetoed = false;

  constructor(readonly parts: TickerParts) {}

  /** When to begin on the next due time. A hook that may veto a tick has to be asked at the tick's own time. */
  get begins(): number {
    const { scheduler, hooks, time, lease } = this.parts;
    // Events stay due after a hook's veto, which must not make the loop spin.
    if (this.#wasVetoed && scheduler.earliest <= time.now()) return NEVER;
    const lead = Math.min(Math.floor(lease.db.timeToClaim(scheduler.firstCount)), MOST_LEAD);
    return scheduler.earliest - (hooks.has('beforeTick') ? 0 : lead);
  }

  /** How many ms there are until the next tick. */
  get wait(): number {
    const { time } = this.parts;
    const idle = this.#nextIdleTick - time.elapsed();
    return Math.min(this.begins - time.now(), idle <= TIMER_SLACK ? 0 : idle);
  }

  /** Ticks if it is time to. Returns whether it ticked, and so has committed. */
  async tickIfDue(now: number): Promise<boolean> {
    const { scheduler, time, config, page } = this.parts;
    if (scheduler.earliest > now && this.begins <= now) await this.#tickAhead();
    else if (scheduler.earliest <= now || time.elapsed() + TIMER_SLACK >= this.#nextIdleTick)
      await this.tick(now, Math.min(page, MOST_WHEN_DUE));
    else return false;
    this.#nextIdleTick = time.elapsed() + config.sleepTimeout;
    return !this.#wasVetoed;
  }

  /** Starts a `page` of what is due at `now`. It does not wait for the runs. */
  async tick(now: number, page: number, tick: Tick = { runs: [], asking: [] }): Promise<void> {
    const { scheduler, claimer, journal, hooks } = this.parts;
    this.#wasVetoed = hooks.has('beforeTick') && !(await hooks.allows('beforeTick'));
    if (this.#wasVetoed || !journal.isOpen) return;
    scheduler.tick(now, page, tick);
    await claimer.commit();
    hooks.tell('afterTick');
  }

  async #tickAhead(): Promise<void> {
    const { scheduler, claimer, journal, hooks, time, page, lease } = this.parts;
    // Commit the runs that are ready now, so that they are not held until the due time.
    await claimer.commit();
    if (!journal.isOpen) return;
    const moment = reached(time, scheduler.earliest);
    // More runs than this would keep the thread too long when they start.
    const count = lease.db.timeToClaim(2 * page) <= MOST_LEAD ? 2 * page : page;
    scheduler.tickAhead(count);
    await claimer.commit(moment, count);
    hooks.tell('afterTick');
  }
}
