// A rate is a limit whose place is given back one period after the attempt has begun, and not when it ends.

import type { Permit } from '../store/records.js';
import { isOpen } from '../store/runs/run.js';
import { NEVER, SECOND } from '../time/units.js';
import { Deadlines } from '../util/collections/deadlines.js';
import type { TimeSource } from '../util/time-source.js';
import type { Limiter } from './limiter.js';
import type { Limit } from './limits-of.js';
import type { LiveRun } from './live-run.js';

/** The time allowed between a worker's claim and its call of the action, until the outcome has the real time. */
const LATEST_CALL = SECOND;

type Open = Omit<Permit, 'until'> & { until?: number | undefined };

interface Use {
  attempt: number;
  /** The earliest time at which the attempt can have begun. */
  since: number;
  /** The start on record, when it was last looked at. */
  started?: number | undefined;
  /** Only its claim has been seen. */
  isUnsure?: boolean;
  permits: Open[];
}

/** Each use is on record as a permit, so that the next leader keeps the count. */
export class Rates {
  /** The times at which the rates' places come free. */
  readonly deadlines = new Deadlines();
  /** Attempts that have been claimed or offered, and are not over. */
  readonly #uses = new Map<LiveRun, Use>();

  constructor(
    readonly limiter: Limiter,
    readonly time: TimeSource,
    readonly save: (permit: Permit) => void,
  ) {}

  /** The run now uses these rates, for its next attempt. `since` is the earliest that it can begin. */
  hold(run: LiveRun, limits: Limit[], since = this.time.now()): void {
    if (limits.length === 0) return;
    const attempt = run.attempt + 1;
    const permits = limits.map((limit) => permitOf(run, attempt, limit));
    this.#uses.set(run, { attempt, since, permits });
    for (const permit of permits) this.save({ ...permit });
  }

  /** Call it when the attempt may have begun, and with `isOver` when it has ended or will never begin. */
  follow(run: LiveRun, isOver: boolean): void {
    const use = this.#uses.size > 0 && this.#uses.get(run);
    if (!use) return;
    if (isOver) this.#uses.delete(run);
    const now = this.time.now();
    const started = run.attempt >= use.attempt ? run.started : undefined;
    // A run that has been pruned says nothing of whether it began.
    const hasBegun = run.attempt >= use.attempt || (isOver && !isOpen(run) && run.outcome === 'pending');
    if (!hasBegun) use.since = now;
    if (!hasBegun && !isOver) return;
    // A worker's outcome has the moment that its action was called, which is a little after its claim.
    const isNews = isOver ? use.isUnsure : started !== undefined && started > (use.started ?? started);
    use.started = started;
    // The next leader may never hear of that outcome, so until then the record errs on the late side.
    use.isUnsure = !isOver && run.phase === 'remote';
    // A worker's clock may be wrong, but the attempt began between the last look and now.
    const began = Math.min(Math.max(started ?? now, use.since), now);
    for (const permit of use.permits) {
      const isNew = permit.until === undefined;
      if (!isNew && !(isNews && now < (permit.until as number))) continue;
      permit.until = Math.max(permit.until ?? 0, hasBegun ? began + permit.every : now);
      this.save({ ...permit, until: permit.until + (use.isUnsure ? LATEST_CALL : 0) });
      if (isNew) this.#releaseAtEnd(permit);
    }
  }

  /** Counts the permits of earlier leaders. Call it once their offers have been taken over. */
  restore(permits: Permit[]): void {
    const held = new Set([...this.#uses.values()].flatMap((each) => each.permits.map(({ id }) => id)));
    for (const permit of permits) {
      if (held.has(permit.id)) continue;
      const { rate: key, every } = permit;
      // The attempt began before this leader did, whatever was allowed for a late call.
      const until = Math.min(permit.until ?? NEVER, this.time.now() + every);
      this.limiter.use(key);
      if (permit.until !== until) this.save({ ...permit, until });
      this.#releaseAtEnd({ ...permit, until });
    }
  }

  #releaseAtEnd(permit: Open): void {
    const until = permit.until as number;
    this.deadlines.add(until, () =>
      (permit.until as number) > until ? this.#releaseAtEnd(permit) : this.limiter.release(permit.rate),
    );
  }
}

function permitOf({ event, due }: LiveRun, attempt: number, { key, every = 0 }: Limit): Open {
  return { id: `${due} ${event} ${attempt} ${key}`, rate: key, every, until: undefined };
}
