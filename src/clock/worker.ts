// A worker's side: it claims each message in the store before it calls the action, so a second copy starts nothing.

import type { Broker } from '../run/execution/broker.js';
import { type Message, sourceFor } from '../run/execution/message.js';
import { LiveRun } from '../run/live-run.js';
import type { RunSource } from '../run/run-source.js';
import { ActionRegistry } from '../schedule/action-registry.js';
import { runId } from '../store/ids.js';
import type { RunRecord } from '../store/records.js';
import { GivenUpOn, type Membership } from '../store/register.js';
import { HOST } from '../util/process.js';
import type { Engine } from './engine.js';
import * as say from './wording.js';

const RETRY_WAIT = 500;
/** A message for a job that this file lacks goes back on the queue this often. After that the leader sends another. */
const MOST_PASSES = 20;
const PASS_DELAY = 250;

interface Taken {
  message: Message;
  source: RunSource;
  done(): void;
}

export class Worker {
  readonly #actions: ActionRegistry;
  readonly #going = new Map<LiveRun, () => void>();
  readonly #lacked = new Set<string>();
  #taken: Taken[] = [];
  #claiming: Promise<void> | undefined;
  #stopTaking: (() => void) | undefined;
  #isStopping = false;

  constructor(
    readonly engine: Engine,
    readonly broker: Broker,
    readonly queue: string,
  ) {
    this.#actions = new ActionRegistry(engine.registry.declarations);
    engine.runner.observers.push((run) => {
      this.#going.get(run)?.();
      this.#going.delete(run);
    });
  }

  async start(concurrency: number): Promise<void> {
    this.#stopTaking = await this.broker.work(this.queue, concurrency, (message) => this.#take(message));
    if (this.#isStopping) this.#stopTaking();
  }

  /** Resolves when every attempt that this worker has claimed has started, or been given back. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    this.#stopTaking?.();
    await this.#claiming;
  }

  /** Resolves when the attempt has an outcome, or is not this worker's to make. */
  async #take(message: Message): Promise<void> {
    const { registry, time, log } = this.engine;
    const callable = this.#actions.find(message);
    if (!callable && !this.#lacked.has(message.job)) {
      this.#lacked.add(message.job);
      say.jobLacked(log, message.job);
    }
    if (!callable || this.#isStopping) return this.#passOn(message);
    const source = sourceFor(message, callable, registry.declarations);
    await new Promise<void>((done) => {
      this.#taken.push({ message, source, done });
      this.#claiming ??= new Promise<void>((resolve) => time.soon(resolve)).then(() => this.#claimAll());
    });
  }

  async #passOn(message: Message): Promise<void> {
    const passes = (message.passes ?? 0) + 1;
    if (passes <= MOST_PASSES)
      await this.broker.send(this.queue, [{ ...message, passes }], PASS_DELAY).catch(() => {});
  }

  async #claimAll(): Promise<void> {
    const { runner, presence } = this.engine;
    while (this.#taken.length > 0) {
      const taken = this.#taken;
      this.#taken = [];
      // By the time that the store answers, the process may have been given up on, and have joined afresh.
      const claimant = presence.isValid ? presence.membership : undefined;
      const messages = taken.map(({ message }) => message);
      const records = claimant ? await this.#claim(claimant, messages) : [];
      const claimed = new Map(records.map((run) => [runId(run.event, run.due), run]));
      for (const { message, source, done } of taken) {
        const id = runId(message.event, message.due);
        const record = claimed.get(id);
        if (record?.attempt !== message.attempt) {
          done();
          continue;
        }
        claimed.delete(id);
        const run = LiveRun.found(source, record);
        this.#going.set(run, done);
        // A drain does not wait for ever on a claim, so one that is answered during it is given back.
        const may = !this.#isStopping && (claimant as Membership).remaining() > 0;
        if (runner.startClaimed(run, may)) continue;
        this.#going.delete(run);
        done();
      }
    }
    this.#claiming = undefined;
  }

  /** A claim with no reply may have been made, so it is repeated until the store says, or this process is given up on. */
  async #claim(membership: Membership, messages: Message[]): Promise<RunRecord[]> {
    const { presence, time } = this.engine;
    const { owner } = presence;
    presence.nextOwner();
    for (;;) {
      try {
        return await membership.claim(messages, owner, HOST, time.now());
      } catch (error) {
        if (error instanceof GivenUpOn || membership.remaining() === Number.NEGATIVE_INFINITY) return [];
        await new Promise<void>((resolve) => time.after(RETRY_WAIT, resolve));
      }
    }
  }
}
