// Feeds a backfill's runs to the runner a few at a time, and follows them through the store, wherever they execute.
import { LiveRun } from '../../run/live-run.js';
import { aside } from '../../run/run-source.js';
import type { Runner } from '../../run/runner.js';
import { eventId, runId } from '../../store/ids.js';
import { FAILURES, type RunRecord } from '../../store/records.js';
import { within } from '../../util/time-source.js';
import type { Journal } from '../leader/journal.js';
import { type PlannedRun, type PlanningParts, plannedRuns, recordsOf, turn } from './planned-runs.js';
import type { BackfillNews, BackfillRequest, BackfillResult } from './request.js';

const MOST_FAILURES_NAMED = 20;
const LONGEST_SILENCE = 500;

export interface BackfillParts extends PlanningParts {
  runner: Runner;
  journal: Journal;
}

export class Backfill {
  readonly #result: BackfillResult = {
    total: 0,
    succeeded: 0,
    failed: 0,
    skipped: 0,
    passedOver: 0,
    failures: [],
  };
  #wake: () => void = () => {};

  constructor(
    readonly request: BackfillRequest,
    readonly parts: BackfillParts,
  ) {}

  /**
   * Goes on until it is over, this process stops leading, or `tell`, which hears how it stands at least twice a second,
   * gives false. Runs that have started are left to end.
   */
  async run(tell: (news: BackfillNews) => boolean | Promise<boolean>): Promise<BackfillNews> {
    const { request, parts } = this;
    const planned = await plannedRuns(request, parts);
    const [first] = planned;
    const run = request.run && first && { event: first.event, due: first.due };
    this.#result.total = planned.length;
    const left = planned.filter(({ record }) => !this.#isSettled(record));
    if (request.dryRun) this.#result.due = left.splice(0).map(({ due }) => new Date(due).toISOString());
    const observer = (ended: LiveRun) => ended.asked !== undefined && this.#wake();
    parts.runner.observers.push(observer);
    try {
      const isOver = await this.#seeThrough(left.reverse(), () =>
        tell({ result: this.#result, isOver: false }),
      );
      return { result: this.#result, isOver, run };
    } finally {
      parts.runner.observers.splice(parts.runner.observers.indexOf(observer), 1);
    }
  }

  /** `left` has the oldest last. */
  async #seeThrough(left: PlannedRun[], isWanted: () => boolean | Promise<boolean>): Promise<boolean> {
    const { store, registry, journal, time } = this.parts;
    // One place is left for scheduled runs.
    const width = Math.max(
      1,
      Math.min(this.request.concurrency ?? 1, registry.declarations.config.concurrency - 1),
    );
    // A stored schedule that is not in memory is never marked as removed, so the store is asked.
    const id = left[0]?.source.stored;
    const asStored = async () => id && (await store.schedules({ id }))[0]?.definition;
    const atFirst = await asStored();
    let going: PlannedRun[] = [];
    while (left.length + going.length > 0) {
      const woken = new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      await journal.flush();
      if (left.length > 0 && (await asStored()) !== atFirst) return false;
      const coming = left.slice(-width).reverse();
      const records = await recordsOf(store, [...going, ...coming]);
      const comingRecords = records.splice(going.length);
      going = going.filter((run, index) => this.#follow(run, records[index]));
      if (!(await isWanted()) || !journal.isOpen) return left.length + going.length === 0;
      for (const [index, run] of coming.entries()) {
        if (going.length >= width) break;
        // Its event has been edited, so the due times that are left may be others.
        if (run.source.removed) return false;
        left.pop();
        if (this.#start(run, comingRecords[index])) going.push(run);
      }
      const isFull = going.length >= width || (left.length === 0 && going.length > 0);
      if (isFull) await within(time, LONGEST_SILENCE, woken);
      await turn(time);
    }
    return true;
  }

  /** Tells whether there is a run to wait for. */
  #start(run: PlannedRun, record: RunRecord | undefined): boolean {
    const { runner, journal } = this.parts;
    const { source, event, due, args, doomed } = run;
    const { asked } = this.request;
    if (this.#isSettled(record)) return false;
    if (record?.open) return true;
    // The clock, or another backfill, may have made it since the store was read.
    for (const other of runner.runs.keys())
      if (other.due === due && other.event === event && other.open) return true;
    if (record) {
      const to = eventId(record.job, `${event}\n${asked}`);
      journal.batch.setAside.push({ event, due, finished: record.finished, to, asked });
    }
    runner.admit(new LiveRun(aside(source), due, { args, doomed, asked }));
    return true;
  }

  /** Tells whether the run is still going. */
  #follow({ event, due }: PlannedRun, record: RunRecord | undefined): boolean {
    if (record?.open) return true;
    if (record) this.#count(record);
    else if ([...this.parts.runner.runs.keys()].some((run) => run.due === due && run.event === event))
      return true;
    else if (this.parts.journal.isOpen) this.#result.passedOver++;
    return !this.parts.journal.isOpen && !record;
  }

  /** Whether its record leaves nothing to do. If so, it is counted. */
  #isSettled(record: RunRecord | undefined): boolean {
    if (!record || (record.open && record.asked !== undefined)) return false;
    if (record.asked === this.request.asked) this.#count(record);
    else if (record.open || (record.outcome === 'succeeded' && !this.request.again))
      this.#result.passedOver++;
    else return false;
    return true;
  }

  #count({ outcome, event, due }: RunRecord): void {
    const result = this.#result;
    if (!FAILURES.includes(outcome)) result[outcome === 'succeeded' ? 'succeeded' : 'skipped']++;
    else if (++result.failed <= MOST_FAILURES_NAMED) result.failures.push(runId(event, due));
  }
}
