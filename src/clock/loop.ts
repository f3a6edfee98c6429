import { GivenUpOn } from '../store/register.js';
import { LeaseLost } from '../store/store.js';
import { SECOND } from '../time/units.js';
import { ClockSteps } from './clock-steps.js';
import type { Engine } from './engine.js';
import { Health } from './health.js';
import * as say from './wording.js';

/** The store is asked for news, and the machine's clock is read, at least this often. */
const LONGEST_SLEEP = SECOND;
const STANDBY_SLEEP = 200;
/** While other processes have runs, the store is the only way to hear that they have ended. */
const WATCH_SLEEP = 100;
const TROUBLE_SLEEP = 500;
/** For how many turns pruning gives way to a crowd. */
const MOST_PUT_OFF = 50;

/** Drives an engine by the machine's clock: ticks while it leads, stands by while it does not. */
export class Loop {
  role: 'starting' | 'leading' | 'standing by' | 'working' | 'stopping' = 'starting';
  readonly health: Health;
  /** Whether it ticks, or only serves requests and sees its runs through. */
  ticks = true;
  readonly #steps: ClockSteps;
  #wake: (() => void) | undefined;
  #finished: Promise<void> | undefined;
  #pruning: Promise<unknown> | undefined;
  #nextTick = Number.NEGATIVE_INFINITY;
  #leader = '';
  #wasVetoed = false;
  #putOff = 0;

  constructor(readonly engine: Engine) {
    this.health = new Health(engine);
    this.#steps = new ClockSteps(engine.time, engine.log);
    engine.onTrouble = (error) => {
      this.#report(error);
      this.#wake?.();
    };
  }

  /** What is wrong, if the clock is neither ticking nor standing by with its store in reach. */
  get problem(): string | undefined {
    return this.role === 'starting' || this.role === 'stopping'
      ? `the clock is ${this.role}`
      : this.health.problem;
  }

  /** Resolves after the first turn, and goes on until `halt`. */
  start(): Promise<void> {
    if (this.role === 'stopping') return Promise.resolve();
    const first = this.#turn();
    this.#finished = (async () => {
      for (let sleep = await first; this.role !== 'stopping'; sleep = await this.#turn()) {
        await this.#sleep(sleep);
        if ((this.role as string) === 'stopping') break;
      }
      await this.#pruning;
    })();
    return first.then(() => {});
  }

  /** Resolves when the turn in hand is over. */
  async halt(): Promise<void> {
    this.role = 'stopping';
    this.#wake?.();
    await this.#finished;
  }

  /** Catches up with the store. Then stands by, or leads: starts what is due, and prunes. Gives how long to sleep. */
  async #turn(): Promise<number> {
    const { engine, health } = this;
    health.turned();
    this.#steps.look(health.isStoreAway);
    try {
      const now = await engine.refresh();
      if (this.role === 'stopping') return 0;
      if (now === undefined) return await this.#standBy();
      this.#lead();
      if (this.ticks) await this.#tickIfDue(now);
      await engine.journal.flush();
      if (!engine.journal.isOpen) return TROUBLE_SLEEP;
      health.storeAnswered();
      if (!this.#isInCrowd(now)) this.#pruning ??= this.#prune();
      return this.ticks ? this.#timeToNextTick(now) : STANDBY_SLEEP;
    } catch (error) {
      this.#report(error);
      return TROUBLE_SLEEP;
    }
  }

  /** Whether more runs are waiting to start. A clock that is always behind must still prune. */
  #isInCrowd(now: number): boolean {
    const isBehind = this.ticks && !this.#wasVetoed && this.engine.scheduler.earliest <= now;
    return isBehind && ++this.#putOff % MOST_PUT_OFF !== 0;
  }

  #timeToNextTick(now: number): number {
    const { scheduler, time } = this.engine;
    if (this.engine.shelving.hasMore) return 1;
    // What a hook has vetoed is still due, which is no reason to spin.
    const due = this.#wasVetoed && scheduler.earliest <= now ? LONGEST_SLEEP : this.#wakeTime - time.now();
    return Math.min(
      this.engine.elsewhere.isWatching ? WATCH_SLEEP : LONGEST_SLEEP,
      due,
      this.#nextTick - time.elapsed(),
    );
  }

  /** A hook that may veto a tick has to be asked at the tick's own time. */
  get #wakeTime(): number {
    const { scheduler, hooks } = this.engine;
    return scheduler.earliest - (hooks.has('beforeTick') ? 0 : scheduler.headStart);
  }

  async #tickIfDue(now: number): Promise<void> {
    const { engine } = this;
    const { time, scheduler, config } = engine;
    if (scheduler.earliest > now && this.#wakeTime <= now) await engine.tickAhead();
    // A timer may wake a little early, and the tick that it stands for should not be put off for that.
    else if (scheduler.earliest <= now || time.elapsed() + 5 >= this.#nextTick)
      this.#wasVetoed = (await engine.tick(now, true)).isVetoed;
    else return;
    this.#nextTick = time.elapsed() + config.sleepTimeout;
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      if (ms <= 0) return this.engine.time.soon(resolve);
      const cancel = this.engine.time.after(Math.ceil(ms), resolve);
      this.#wake = () => {
        cancel();
        resolve();
      };
    });
  }

  async #prune(): Promise<void> {
    await this.engine.prune();
    this.#pruning = undefined;
  }

  #lead(): void {
    if (this.role === 'standing by') say.takingOver(this.engine.log);
    this.role = 'leading';
    this.#leader = '';
  }

  async #standBy(): Promise<number> {
    const { log, store, registry, purpose } = this.engine;
    const holder = purpose === 'worker' ? undefined : await store.holder();
    if (this.role !== 'stopping') this.role = purpose === 'worker' ? 'working' : 'standing by';
    this.health.storeAnswered();
    const leader = JSON.stringify(holder);
    if (holder && leader !== this.#leader) {
      this.#leader = leader;
      say.standingBy(log, holder, holder.events !== registry.digest);
    }
    return STANDBY_SLEEP;
  }

  #report(error: unknown): void {
    if (this.role === 'leading' && !this.engine.leadership.isHeld) this.role = 'standing by';
    if (!(error instanceof LeaseLost || error instanceof GivenUpOn || this.role === 'stopping'))
      this.health.storeFailed(error);
  }
}
