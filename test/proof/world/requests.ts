// The application's calls that wait for a clock: triggers, backfills and retries. They go on beside its other acts.
import { askedAt, requestBackfill, watchAsked, watchRun } from '../../../src/api/asking/backfills.js';
import { planRetries, retryMany, retryOne } from '../../../src/api/asking/retries.js';
import { requestRun } from '../../../src/api/asking/triggers.js';
import { UsageError } from '../../../src/util/errors.js';
import { ACCOUNTS, type Moment, type Run } from './ledger.js';
import type { World } from './world.js';

export interface Trigger {
  /** It is also in its args, if it has any. */
  number: number;
  job: string;
  hasArgs: boolean;
  sent: number;
  /** The run that the call gave, or nothing if no clock was running. */
  answer?: { event: string; due: number };
  error?: string;
}

export interface Backfill {
  asked: number;
  target: string;
  from: number;
  until: number;
  again: boolean;
  concurrency: number;
  /** It is a retry of the failures of the job `target` in that range. */
  isOfFailures?: boolean;
  /** When the asker heard that it was over or refused, and the reason for a refusal. */
  ended?: number;
  error?: string;
}

/** A retry of one run, by its id. */
export interface Retry {
  failed: Run;
  /** It is a trigger of a one-off that has failed. */
  isTrigger?: boolean;
  asked: number;
  sent: Moment;
  /** When the run had been asked for or refused, and the reason for a refusal. */
  answered?: Moment;
  error?: string;
  /** The key of the run that the call gave. */
  answer?: { event: string; due: number };
}

/** A command would lead by itself while no clock does. These wait for one. */
const PATIENT = { withoutClock: async () => true };

export class Requests {
  readonly triggers: Trigger[] = [];
  readonly backfills: Backfill[] = [];
  readonly retries: Retry[] = [];
  #calls = 0;

  constructor(readonly world: World) {}

  get isIdle(): boolean {
    return this.#calls === 0;
  }

  trigger(job: string, count: number, hasArgs: boolean): void {
    const { timeline, application } = this.world;
    const first = this.triggers.length + 1;
    this.world.trace(`APPLICATION triggers ${job}, numbers ${first} to ${first + count - 1}`);
    for (let number = first; number < first + count; number++) {
      const trigger: Trigger = { number, job, hasArgs, sent: timeline.now };
      const args = hasArgs ? JSON.stringify({ trigger: number, account: number % ACCOUNTS }) : undefined;
      this.triggers.push(trigger);
      this.#call(trigger, async () => {
        trigger.answer = await requestRun(application.store, job, { args, patience: 0 });
      });
    }
  }

  backfill(backfill: Backfill): void {
    const { timeline, application } = this.world;
    const { store } = application;
    const { target, again, concurrency } = backfill;
    const asked = askedAt(backfill.asked);
    const [from, until] = [backfill.from, backfill.until].map((time) => new Date(time).toISOString());
    this.backfills.push(Object.assign(backfill, { asked }));
    this.world.trace(`APPLICATION asks for the backfill ${JSON.stringify({ ...backfill, from, until })}`);
    const ask = async () => {
      if (!backfill.isOfFailures)
        return requestBackfill(store, { asked, target, from, until, again, concurrency }, PATIENT);
      const plan = await planRetries(
        store,
        { job: target, since: backfill.from, until: backfill.until },
        asked,
      );
      return watchAsked(store, asked, await retryMany(store, plan, asked, concurrency), PATIENT);
    };
    this.#call(backfill, () => ask().finally(() => Object.assign(backfill, { ended: timeline.now })));
  }

  retry(failed: Run): void {
    const { timeline, server, application } = this.world;
    const { store } = application;
    const retry: Retry = { failed, asked: askedAt(timeline.now), sent: server.moment };
    this.world.trace(`APPLICATION retries ${failed.subject} due ${new Date(failed.due).toISOString()}`);
    this.#call(retry, async () => {
      const [record] = await store.runs.find([failed]);
      if (!record) return;
      this.retries.push(retry);
      const { run, isAsked } = await retryOne(store, record, false, retry.asked).finally(() => {
        retry.answered = server.moment;
      });
      retry.answer = isAsked ? await watchRun(store, run, PATIENT) : run;
    });
  }

  triggerFailed(failed: Run): void {
    const { timeline, server, application } = this.world;
    const retry: Retry = { failed, isTrigger: true, asked: timeline.now, sent: server.moment };
    this.world.trace(`APPLICATION triggers ${failed.stored}`);
    this.retries.push(retry);
    this.#call(retry, async () => {
      retry.answer = await requestRun(application.store, failed.stored);
    });
  }

  #call(request: { error?: string }, call: () => Promise<unknown>): void {
    this.#calls++;
    call()
      .catch((error: Error) => {
        request.error = error.message;
        if (!(error instanceof UsageError || error.message.startsWith('The clock stopped before')))
          this.world.findings.push(`error: the application met ${error.stack}`);
      })
      .finally(() => this.#calls--);
  }
}
