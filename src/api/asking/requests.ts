// The asking side of `trigger`. However many calls are waiting, one loop asks the store about them all.

import { randomUUID } from 'node:crypto';
import type { Declarations } from '../../define/declarations.js';
import { nameInStore } from '../../status/former-names.js';
import { requestText } from '../../store/ids.js';
import type { RunKey, RunRecord } from '../../store/records.js';
import { keyOf } from '../../store/records.js';
import { isStayingClock, processOf } from '../../store/register.js';
import type { Answer, Store } from '../../store/store.js';
import { NEVER } from '../../time/units.js';
import { chunks } from '../../util/collections/queue.js';
import { UsageError } from '../../util/errors.js';
import { Loop } from '../../util/loop.js';
import { quote } from '../../util/text.js';
import type { TimeSource } from '../../util/time-source.js';
import { systemTime } from '../../util/time-source.js';

const POLL = 50;
/** A request may have 64 KB of args. */
const MOST_AT_ONCE = 1000;
/** A leader that had read a request just before it was withdrawn has answered it after this long. */
const LAST_ANSWER = 200;
export const WITHDRAWN = 'whoever triggered it withdrew it';

export interface Asking {
  args?: string | undefined;
  /** The clock file, if it is at hand, which knows the names that a job has had. */
  declarations?: Declarations;
  /** After this many ms, the run is given as it stands. */
  patience?: number;
  /** Withdraws the request, and the run if it has not begun. The call then gives the run as it stands, or rejects. */
  signal?: AbortSignal;
}

interface Call extends Asking {
  id: string;
  job: string;
  askedAt: number;
  answer?: Answer | undefined;
  settle(result: RunRecord | Error | undefined): void;
}

const ofStore = new WeakMap<Store, Triggers>();

/** Asks whoever holds the clock to run `job` now, and waits for the run to end. Nothing, if nobody holds the clock. */
export function requestRun(store: Store, job: string, asking: Asking = {}): Promise<RunRecord | undefined> {
  const triggers = ofStore.get(store) ?? new Triggers(store, systemTime);
  ofStore.set(store, triggers);
  return triggers.ask(job, asking);
}

export class Triggers {
  readonly #loop: Loop;
  readonly #sent = new Set<Call>();
  #unsent: Call[] = [];
  #count = 0;

  constructor(
    readonly store: Store,
    readonly time: TimeSource,
    readonly prefix: string = randomUUID(),
  ) {
    this.#loop = new Loop(time, () => this.#turn());
  }

  ask(job: string, asking: Asking): Promise<RunRecord | undefined> {
    // Requests that were written together are served in the order of their ids.
    const id = `${this.prefix}:${String(this.#count++).padStart(12, '0')}`;
    return new Promise((resolve, reject) => {
      const settle: Call['settle'] = (result) => (result instanceof Error ? reject(result) : resolve(result));
      this.#unsent.push({ ...asking, id, job, askedAt: this.time.elapsed(), settle });
      if (this.#sent.size === 0) this.#loop.wake();
    });
  }

  async #turn(): Promise<number> {
    const began = this.time.elapsed();
    for (const calls of chunks(this.#unsent.splice(0), MOST_AT_ONCE))
      await this.#orFail(calls, () => this.#send(calls));
    for (const call of this.#sent)
      if (call.signal?.aborted) await this.#orFail([call], () => this.#withdraw(call));
    for (const calls of chunks([...this.#sent], MOST_AT_ONCE))
      await this.#orFail(calls, () => this.#look(calls));
    if (this.#sent.size === 0) return this.#unsent.length > 0 ? 0 : NEVER;
    return Math.max(POLL, 2 * (this.time.elapsed() - began));
  }

  async #send(calls: Call[]): Promise<void> {
    const { store } = this;
    if (!(await store.holder())) return this.#end(calls.map((call) => [call, undefined]));
    const names = new Map<string, string>();
    for (const { job, declarations } of calls)
      if (!names.has(job)) names.set(job, await nameInStore(store, job, declarations));
    for (const call of calls) this.#sent.add(Object.assign(call, { job: names.get(call.job) }));
    await store.putRequests(calls.map(({ id, job, args }) => ({ id, target: requestText(job, args) })));
  }

  async #look(calls: Call[]): Promise<void> {
    const { store, time } = this;
    // Asked first, so that a clock that stops just after finishing a run is not taken for one that died.
    const held = await store.holder();
    const living = held ? [] : await store.register.living();
    const unanswered = calls.filter(({ answer }) => !answer);
    const answers = new Map(
      (await store.answers(unanswered.map(({ id }) => id))).map((answer) => [answer.request, answer]),
    );
    for (const call of unanswered) call.answer = answers.get(call.id);
    const keys = calls.flatMap(({ answer }) => (answer?.event === undefined ? [] : (answer as RunKey)));
    const runs = new Map((await store.runs(keys)).map((run) => [keyOf(run), run]));
    const results = calls.flatMap((call): Result[] => {
      const { answer, job, askedAt, patience = NEVER } = call;
      if (answer?.error) return [[call, new UsageError(answer.error)]];
      const run = answer && runs.get(keyOf(answer as RunKey));
      if (run && (!run.open || time.elapsed() - askedAt > patience)) return [[call, run]];
      // A clock that is stopping finishes its own runs, and a standby is about to take over the rest.
      if (
        run &&
        living.some(
          (peer) => isStayingClock(peer) || (run.outcome === 'running' && peer.id === processOf(run)),
        )
      )
        return [];
      if (answer && (!held || !run))
        return [[call, new Error(`The clock stopped before ${quote(job)} had ended. See its history.`)]];
      return held ? [] : [[call, undefined]];
    });
    await this.#end(results);
  }

  async #withdraw(call: Call): Promise<void> {
    const { store, time } = this;
    if (!call.answer) {
      await store.closeRequest({ request: call.id, error: WITHDRAWN });
      await new Promise<void>((resolve) => time.after(LAST_ANSWER, resolve));
    }
    const [answer] = await store.answers([call.id]);
    const keys = answer?.event === undefined ? [] : [answer as RunKey];
    for (const key of keys) await store.skipIfPending(key, WITHDRAWN);
    const [run] = await store.runs(keys);
    await this.#end([[call, run ?? new Error(`${quote(call.job)} was withdrawn, and will not run.`)]]);
  }

  async #orFail(calls: Call[], work: () => Promise<void>): Promise<void> {
    await work().catch((error: Error) => this.#end(calls.map((call) => [call, error])));
  }

  /** The requests go first, since a caller that has its answer may close the store. */
  async #end(results: Result[]): Promise<void> {
    const ids = results.flatMap(([call]) => (this.#sent.delete(call) ? call.id : []));
    if (ids.length > 0) await this.store.dropRequests(ids).catch(() => {});
    for (const [call, result] of results) call.settle(result);
  }
}

type Result = [Call, Parameters<Call['settle']>[0]];
