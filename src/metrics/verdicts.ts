import type { Throttle } from '../clock/throttle.js';
import type { LiveRun } from '../run/live-run.js';
import { latestRunsOf, runsOfEvent } from '../status/event-runs.js';
import type { EventRecord } from '../store/records.js';
import { eventOf, FAILURES, isCancelled, isOpen, type RunRecord } from '../store/runs/run.js';
import type { Store } from '../store/store.js';

/** How many runs back to look for an event's last success. Most are found by the first look. */
const LOOKS = [4, 100];

/** An event's state, judged by its finished runs. Skipped, missed and open runs do not count. */
export interface Verdict {
  failing: boolean;
  /** The due time of the run that decided `failing`. */
  due: number;
  /** When the event's last successful run finished. */
  succeeded: number | undefined;
  /** Runs due up to this time are counted, or will be when they end. Undefined until the store is read. */
  known: number | undefined;
}

/** Whether a run has had its last attempt. A crashed run is reported before its record is closed. */
export function isOver(run: LiveRun): boolean {
  return !isOpen(run) || !run.hasRetry;
}

/** Each event's verdict. It is read from the store once, and then updated as runs end. */
export class Verdicts {
  readonly #byEvent = new Map<string, Verdict>();

  constructor(
    readonly store: Store,
    readonly throttle: Throttle,
  ) {}

  of(event: string): Verdict | undefined {
    return this.#byEvent.get(event);
  }

  observe(run: LiveRun): void {
    if (!isOver(run) || run.source.removed) return;
    const verdict = this.#take(run);
    if (verdict.known !== undefined) verdict.known = Math.max(verdict.known, run.until ?? run.due);
  }

  /** Reads from the store the runs that this leader has not observed. */
  async catchUp(events: EventRecord[]): Promise<void> {
    for await (const lot of this.throttle.lots(events, 200)) {
      const behind = lot.filter(({ id, last = 0 }) => (this.of(id)?.known ?? -1) < last);
      if (behind.length === 0) continue;
      const lasts = behind.map(({ last = 0 }) => last);
      const latest = await latestRunsOf(this.store, behind);
      for (const event of behind) {
        const run = latest.get(event.id);
        if (run?.outcome === 'succeeded') this.#take(run);
        else if (run) await this.#lookBack(event);
      }
      for (const [index, { id }] of behind.entries()) this.#entry(id).known = lasts[index];
    }
    if (this.#byEvent.size > 2 * events.length + 1000) this.#keepOnly(events);
  }

  async #lookBack(event: EventRecord): Promise<void> {
    const verdict = this.#entry(event.id);
    // A failure observed before the first read says nothing of earlier runs, so the search covers them too.
    const since = verdict.known === undefined && verdict.succeeded === undefined ? 0 : verdict.due;
    for (const limit of LOOKS) {
      await this.throttle.turn();
      const runs = await runsOfEvent(this.store, event, { since, limit });
      for (const run of runs) if (!isOpen(run)) this.#take(run);
      if (runs.length < limit || runs.some(({ outcome }) => outcome === 'succeeded')) return;
    }
  }

  #take(run: RunRecord): Verdict {
    const { due, outcome, finished, cause } = run;
    const verdict = this.#entry(eventOf(run));
    if (outcome === 'succeeded') verdict.succeeded = Math.max(verdict.succeeded ?? 0, finished ?? due);
    else if (!FAILURES.includes(outcome) || isCancelled({ cause, outcome })) return verdict;
    // A due time in the future is from before the machine's clock was set back.
    if (due >= verdict.due || verdict.due > Date.now()) {
      verdict.due = due;
      verdict.failing = outcome !== 'succeeded';
    }
    return verdict;
  }

  #entry(event: string): Verdict {
    let verdict = this.#byEvent.get(event);
    if (!verdict) {
      verdict = { failing: false, due: 0, succeeded: undefined, known: undefined };
      this.#byEvent.set(event, verdict);
    }
    return verdict;
  }

  #keepOnly(events: EventRecord[]): void {
    const ids = new Set(events.map(({ id }) => id));
    for (const id of this.#byEvent.keys()) if (!ids.has(id)) this.#byEvent.delete(id);
  }
}
