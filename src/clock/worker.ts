// A worker's side: it claims each message's attempt in the store before it calls the action, so a second copy starts nothing.
import type { AttemptListener } from '../run/attempt.js';
import type { WatchedBroker } from '../run/execution/broker.js';
import { type Message, sourceFor } from '../run/execution/message.js';
import { LiveRun } from '../run/live-run.js';
import type { RunSource } from '../run/run-source.js';
import { CHECK_IN } from '../run/runner.js';
import { ActionRegistry } from '../schedule/action-registry.js';
import type { Membership } from '../store/register.js';
import { keyOf, type RunRecord } from '../store/runs/run.js';
import { GivenUpOn } from '../store/trouble.js';
import { NEVER, SECOND } from '../time/units.js';
import { Loop } from '../util/loop.js';
import { HOST } from '../util/process.js';
import { LAST_CHANCE, type Service } from '../util/service.js';
import { within } from '../util/time-source.js';
import type { Context } from './context.js';
import { AFTER_TROUBLE } from './election.js';
import * as say from './wording.js';

/** How many times a message for a job that this file lacks is requeued. After that, the leader sends another. */
const MOST_PASSES = 20;
const PASS_DELAY = 250;

interface Taken {
  message: Message;
  source: RunSource;
  done(): void;
}

export class Worker implements Service {
  readonly #actions: ActionRegistry;
  readonly #checking: Loop;
  readonly #subscribing: Loop;
  readonly #claiming: Loop;
  readonly #lacked = new Set<string>();
  #taken: Taken[] = [];
  #unsubscribe: (() => void) | undefined;
  #isStopping = false;

  constructor(
    readonly context: Context,
    readonly broker: WatchedBroker,
    readonly work: NonNullable<Context['work']>,
  ) {
    this.#actions = new ActionRegistry(context.declarations);
    this.#checking = new Loop(context.time, () => this.#checkIn());
    this.#subscribing = new Loop(context.time, () => this.#subscribe());
    this.#claiming = new Loop(context.time, () => this.#claimAll());
  }

  /** If the broker is unreachable, the worker waits for it in the background. */
  async start(): Promise<void> {
    await this.#checking.start();
    void this.#subscribing.start();
  }

  /** Resolves when every attempt that this worker has claimed has started, or been given back. */
  async stop(): Promise<void> {
    const { health, heartbeat, time } = this.context;
    health.phase = 'stopping';
    this.#isStopping = true;
    this.#unsubscribe?.();
    void this.#subscribing.stop();
    await within(
      time,
      LAST_CHANCE,
      Promise.allSettled([heartbeat.sayStopping(), this.#checking.stop(), this.#claiming.start()]),
    );
  }

  async #checkIn(): Promise<number> {
    const { health, heartbeat, runner, store } = this.context;
    health.turned();
    try {
      if (store.isCurrent || (await this.context.upgraded())) {
        if (!heartbeat.isValid) await store.db.holdIfCopy?.();
        await heartbeat.join();
      }
      await runner.checkIn();
      health.storeAnswered();
      return CHECK_IN;
    } catch (error) {
      health.storeFailed(error);
      return AFTER_TROUBLE;
    }
  }

  async #subscribe(): Promise<number> {
    const { queue, concurrency } = this.work;
    if (!this.context.store.isCurrent) return CHECK_IN;
    try {
      this.#unsubscribe = await this.broker.work(queue, concurrency, (message) => this.#take(message));
      if (this.#isStopping) this.#unsubscribe();
      return NEVER;
    } catch (error) {
      this.broker.trouble(error);
      return SECOND;
    }
  }

  /** Resolves when the attempt has an outcome, or is not this worker's to make. */
  async #take(message: Message): Promise<void> {
    const { declarations, log } = this.context;
    // The run is past its deadline, and the leader will record it as missed.
    if (this.context.time.now() > (message.deadline ?? NEVER)) return;
    const callable = this.#actions.find(message);
    if (!callable && !this.#lacked.has(message.job)) {
      this.#lacked.add(message.job);
      say.jobLacked(log, message.job);
    }
    if (!callable || this.#isStopping) return this.#passOn(message);
    const source = sourceFor(message, callable, declarations);
    await new Promise<void>((done) => {
      this.#taken.push({ message, source, done });
      this.#claiming.wake();
    });
  }

  async #passOn(message: Message): Promise<void> {
    const passes = (message.passes ?? 0) + 1;
    if (passes <= MOST_PASSES)
      await this.broker.send(this.work.queue, [{ ...message, passes }], PASS_DELAY).catch(() => {});
  }

  async #claimAll(): Promise<number> {
    const { runner, heartbeat } = this.context;
    // If a run has two messages, either may be the valid one, so they are tried in turn.
    const firsts = new Map(this.#taken.toReversed().map((each) => [keyOf(each.message), each]));
    const taken = this.#taken.filter((each) => firsts.get(keyOf(each.message)) === each);
    this.#taken = this.#taken.filter((each) => firsts.get(keyOf(each.message)) !== each);
    // By the time that the store answers, the process may have been given up on, and have joined afresh.
    const claimant = heartbeat.isValid && taken.length > 0 ? heartbeat.membership : undefined;
    const records = claimant
      ? await this.#claim(
          claimant,
          taken.map(({ message }) => message),
        )
      : [];
    const claimed = new Map(records.map((record) => [keyOf(record), record]));

    const runs = new Map<LiveRun, () => void>();
    for (const { message, source, done } of taken) {
      const record = claimed.get(keyOf(message));
      if (record?.attempt !== message.attempt) {
        done();
        continue;
      }
      const run = LiveRun.claimed(source, record);
      run.isFollowed = message.isFollowed;
      runs.set(run, done);
    }
    const listener: AttemptListener = {
      concluded: (run) => void runs.get(run)?.(),
      returned: (run) => run.release(),
    };
    // A stop does not wait for ever on a claim, so a claim that is answered during a stop is given back.
    runner.startAll(
      [...runs.keys()],
      listener,
      () => !this.#isStopping && (claimant as Membership).remaining() > 0,
    );
    for (const [run, done] of runs) {
      if (run.phase !== 'claimed') continue;
      runner.giveBack(run);
      done();
    }
    return this.#taken.length > 0 ? 0 : NEVER;
  }

  /** A claim with no reply may have succeeded, so it repeats until the store answers or this process is given up on. */
  async #claim(membership: Membership, messages: Message[]): Promise<RunRecord[]> {
    const { heartbeat, time } = this.context;
    const owner = heartbeat.newOwner();
    for (;;) {
      try {
        return await membership.claim(messages, owner, HOST, time.now());
      } catch (error) {
        if (error instanceof GivenUpOn || membership.remaining() === Number.NEGATIVE_INFINITY) return [];
        await new Promise<void>((resolve) => time.after(AFTER_TROUBLE, resolve));
      }
    }
  }
}
