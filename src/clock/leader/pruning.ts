import type { Lease } from '../../store/lease.js';
import { MINUTE, NEVER } from '../../time/units.js';
import { Loop } from '../../util/loop.js';
import type { Service } from '../../util/service.js';
import { type Context, sendsAlerts } from '../context.js';
import * as say from '../wording.js';

const REST = 10 * MINUTE;

/** Keeps history within the setting `keep`, a step at a time. */
export class Pruning implements Service {
  /** How many runs have been recorded since the last step. */
  added = 0;
  readonly #loop: Loop;
  #restsUntil = 0;

  constructor(
    readonly context: Pick<
      Context,
      'config' | 'declarations' | 'time' | 'log' | 'hooks' | 'throttle' | 'recorder'
    >,
    readonly lease: Lease,
  ) {
    this.#loop = new Loop(context.time, () =>
      context.throttle
        .turn()
        .then(() => this.step())
        .then(() => NEVER),
    );
  }

  /** Starts a step in the background, if one is needed. */
  wake(): void {
    if (this.#isCalledFor) this.#loop.wake();
  }

  /** Does one step of pruning, and returns whether there is no more to do. */
  async step(): Promise<boolean> {
    const { config, time, log, recorder } = this.context;
    const { added } = this;
    if (!this.#isCalledFor) return true;
    this.added = 0;
    const keeps = Array.from(
      this.context.declarations.keeps,
      ([job, keep]) => [job, { ...config.keep, ...keep }] as const,
    );
    try {
      await recorder.flush();
      const retention = {
        since: time.now() - config.keep.for,
        runs: config.keep.runs,
        now: time.now(),
        ofJobs: new Map(keeps.map(([job, keep]) => [job, { since: time.now() - keep.for, runs: keep.runs }])),
        keepsUnalerted: sendsAlerts(this.context),
      };
      const isDone = await this.lease.prune(retention, added);
      this.#restsUntil = isDone
        ? time.elapsed() + Math.min(REST, config.keep.for, ...keeps.map(([, keep]) => keep.for))
        : 0;
      return isDone;
    } catch (error) {
      say.notPruned(log, error);
      return true;
    }
  }

  /** Does not wait for a step in progress, since that step's writes are fenced. */
  stop(): void {
    void this.#loop.stop();
  }

  get #isCalledFor(): boolean {
    return this.added > 0 || this.context.time.elapsed() >= this.#restsUntil;
  }
}
