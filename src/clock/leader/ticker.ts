import type { Scheduler, Tick } from '../../schedule/scheduler.js';
import { NEVER } from '../../time/units.js';
import { reached } from '../../util/time-source.js';
import type { Context } from '../context.js';
import type { Claimer } from './claimer.js';
import type { Journal } from './journal.js';

/** A timer may wake this many ms early, and what it stands for should not be put off for that. */
export const TIMER_SLACK = 5;

export interface TickerParts extends Pick<Context, 'config' | 'time' | 'hooks' | 'page'> {
  scheduler: Scheduler;
  claimer: Claimer;
  journal: Journal;
}

/** Says when to tick, and puts the hooks around each tick. */
export class Ticker {
  /** With nothing due, a tick still comes every `sleepTimeout`. */
  #nextIdleTick = Number.NEGATIVE_INFINITY;
  #wasVetoed = false;

  constructor(readonly parts: TickerParts) {}

  /** When to begin on the next due time. A hook that may veto a tick has to be asked at the tick's own time. */
  get begins(): number {
    const { scheduler, hooks, time } = this.parts;
    // What a hook has vetoed is still due, which is no reason to spin.
    if (this.#wasVetoed && scheduler.earliest <= time.now()) return NEVER;
    return scheduler.earliest - (hooks.has('beforeTick') ? 0 : scheduler.lead);
  }

  /** How many ms there are until the next tick. */
  get wait(): number {
    const { time } = this.parts;
    const idle = this.#nextIdleTick - time.elapsed();
    return Math.min(this.begins - time.now(), idle <= TIMER_SLACK ? 0 : idle);
  }

  async tickIfDue(now: number): Promise<void> {
    const { scheduler, time, config, page } = this.parts;
    if (scheduler.earliest > now && this.begins <= now) await this.#tickAhead();
    else if (scheduler.earliest <= now || time.elapsed() + TIMER_SLACK >= this.#nextIdleTick)
      await this.tick(now, page);
    else return;
    this.#nextIdleTick = time.elapsed() + config.sleepTimeout;
  }

  /** Starts a `page` of what is due at `now`. It does not wait for the runs. */
  async tick(now: number, page: number): Promise<Tick> {
    const { scheduler, claimer, journal, hooks } = this.parts;
    this.#wasVetoed = hooks.has('beforeTick') && !(await hooks.allows('beforeTick'));
    if (this.#wasVetoed || !journal.isOpen) return { runs: [], asking: [] };
    const tick = scheduler.tick(now, page);
    await claimer.commit();
    hooks.tell('afterTick');
    return tick;
  }

  async #tickAhead(): Promise<void> {
    const { scheduler, claimer, journal, hooks, time, page } = this.parts;
    // What is ready now must not be held until then.
    await claimer.commit();
    if (!journal.isOpen) return;
    const moment = reached(time, scheduler.earliest);
    scheduler.tickAhead(page);
    await claimer.commit(moment);
    hooks.tell('afterTick');
  }
}
