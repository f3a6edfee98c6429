import { messageOf } from '../errors.js';
import { type Holder, LeaseLost } from '../store/store.js';
import { MINUTE, roughly, SECOND } from '../time/units.js';
import { LONG_STEP } from './cursor.js';
import type { Engine } from './engine.js';
import { failureOf } from './failure.js';

/** The store is asked for news, and the machine's clock is read, at least this often. */
const LONGEST_SLEEP = SECOND;
const STANDBY_SLEEP = 250;
const TROUBLE_SLEEP = 500;
/** A loop that has not come round for this long is stuck, whatever it last knew. */
const STUCK = 15 * SECOND;

/** Drives an engine by the machine's clock: ticks while it leads, stands by while it does not. */
export class Loop {
  role: 'starting' | 'leading' | 'standing by' | 'stopping' = 'starting';
  storeErrors = 0;
  /** Whether it ticks, or only serves requests and sees its runs through. */
  ticks = true;
  #trouble: { message: string; loggedAt: number } | undefined;
  #wake: (() => void) | undefined;
  #finished: Promise<void> | undefined;
  #pruning: Promise<unknown> | undefined;
  #lastTurn: { now: number; elapsed: number };
  #nextTick = Number.NEGATIVE_INFINITY;
  #leader = '';

  constructor(readonly engine: Engine) {
    this.#lastTurn = this.#reading();
    engine.onTrouble = (error) => {
      this.#report(error);
      this.#wake?.();
    };
  }

  /** What is wrong, if the clock is neither ticking nor standing by with its store in reach. */
  get problem(): string | undefined {
    if (this.role === 'starting' || this.role === 'stopping') return `the clock is ${this.role}`;
    const silence = this.engine.time.elapsed() - this.#lastTurn.elapsed;
    return (
      this.#trouble?.message ??
      (silence > STUCK ? `the clock has not ticked for ${roughly(silence)}` : undefined)
    );
  }

  /** Resolves after the first turn, and goes on until `halt`. */
  start(): Promise<void> {
    if (this.role === 'stopping') return Promise.resolve();
    this.#lastTurn = this.#reading();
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

  /** One turn of the loop. Gives how long to sleep. */
  async #turn(): Promise<number> {
    const { engine } = this;
    const { time, scheduler, journal } = engine;
    this.#noticeSteps();
    try {
      const now = await engine.refresh();
      if (this.role === 'stopping') return 0;
      if (now === undefined) return await this.#standBy();
      this.#lead();
      if (this.ticks) await this.#tickIfDue(now);
      await journal.flush();
      if (!journal.isOpen) return TROUBLE_SLEEP;
      this.#recovered();
      this.#pruning ??= this.#prune();
      if (!this.ticks) return STANDBY_SLEEP;
      // Still due means that a hook vetoed the tick, which is no reason to spin.
      const due = scheduler.earliest > now ? this.#wakeTime - time.now() : LONGEST_SLEEP;
      return Math.min(LONGEST_SLEEP, due, this.#nextTick - time.elapsed());
    } catch (error) {
      this.#report(error);
      return TROUBLE_SLEEP;
    }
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
    else if (scheduler.earliest <= now || time.elapsed() + 5 >= this.#nextTick) await engine.tick(now);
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
    if (this.role === 'standing by') this.engine.log.write('info', 'Taking over as the leader');
    this.role = 'leading';
    this.#leader = '';
  }

  async #standBy(): Promise<number> {
    const { log, store, roster } = this.engine;
    const holder = await store.holder();
    if (this.role !== 'stopping') this.role = 'standing by';
    this.#recovered();
    const leader = JSON.stringify(holder);
    if (holder && leader !== this.#leader) {
      this.#leader = leader;
      log.write('info', `Standing by: the clock is held by ${nameOf(holder)}`);
      if (holder.events !== roster.digest) {
        log.write(
          'warn',
          `This clock's events differ from the leader's. Its own will apply if it takes over.`,
        );
      }
    }
    return STANDBY_SLEEP;
  }

  #report(error: unknown): void {
    if (this.role === 'leading' && !this.engine.leadership.isHeld) this.role = 'standing by';
    if (error instanceof LeaseLost) return;
    const { log, time, hooks } = this.engine;
    const message = `the store is out of reach: ${failureOf(error).message}`;
    this.storeErrors++;
    if (this.#trouble && time.elapsed() - this.#trouble.loggedAt < MINUTE) return;
    this.#trouble = { message, loggedAt: time.elapsed() };
    const { error: err } = failureOf(error);
    log.write(
      'error',
      `Cannot use the store: ${messageOf(error)}. No run starts until it can be recorded; trying again`,
      { err },
    );
    hooks.tell('error', err);
  }

  #recovered(): void {
    if (this.#trouble) this.engine.log.write('info', 'The store is back');
    this.#trouble = undefined;
  }

  #reading(): { now: number; elapsed: number } {
    return { now: this.engine.time.now(), elapsed: this.engine.time.elapsed() };
  }

  #noticeSteps(): void {
    const { log } = this.engine;
    const last = this.#lastTurn;
    this.#lastTurn = this.#reading();
    const passed = this.#lastTurn.elapsed - last.elapsed;
    const step = this.#lastTurn.now - last.now - passed;
    if (step > 2 * SECOND) {
      log.write('warn', `The machine's clock jumped forward by ${roughly(step)}, or the machine slept`);
    } else if (step < -2 * SECOND) {
      const then =
        step > -LONG_STEP ? 'waiting for it to catch up' : 'going on from now, past what has already run';
      log.write('warn', `The machine's clock was set back by ${roughly(-step)}; ${then}`);
    } else if (passed > STUCK && !this.#trouble) {
      log.write(
        'warn',
        `The clock was held up for ${roughly(passed)}: the machine slept, or an action blocked it`,
      );
    }
  }
}

export function nameOf({ pid, host, command }: Holder): string {
  return `pid ${pid} on ${host}${command ? ` (a "clockwork ${command}")` : ''}`;
}
