// The right to run a clock, and the one write that its holder makes in each round.
import { deletingTraces } from './erasure.js';
import { deleting, type Notice, type NoticeRecord, posting } from './notices.js';
import { EVENTS, type EventRecord, type PauseRecord, PERMITS, type Permit, type Rename } from './records.js';
import type { Pruner, Retention } from './runs/pruner.js';
import { keyOf, type RunChange, type RunRecord, wasReplaced } from './runs/run.js';
import { findRuns } from './runs/runs.js';
import * as step from './runs/steps.js';
import { inserts, overwriting, updates, writeOrSplit } from './sql/bulk.js';
import { type Database, type Statement, select } from './sql/database.js';
import { BadContent } from './trouble.js';

/** A crash may come between the parts of a split batch. This order of the fields repeats no run and loses none. */
export function emptyBatch() {
  return {
    /** How attempts have gone: this process's own, and those of processes that have died. */
    outcomes: [] as RunChange[],
    permits: [] as Permit[],
    /** New runs, and pending ones that are now claimed, offered, in another lane, or over. */
    runs: [] as RunChange[],
    recalls: [] as step.Recall[],
    /** Events that are new, back or edited, or whose cursor has done more than advance. */
    events: [] as EventRecord[],
    /** Events that have only moved past their next due time. */
    advanced: [] as EventRecord[],
    /** A stored one-off's event is deleted. Any other event stays on record, in case it comes back. */
    removed: [] as EventRecord[],
    /** A pause goes with the job to its new name. */
    renames: [] as Rename[],
    /** What the leader notes for itself, for the next one, and for readers that lack the clock file. */
    notes: [] as (Notice | { context: string } | { outline: string })[],
    /** The notices that have been handled and the pauses that have ended, to be deleted. */
    done: [] as (NoticeRecord | PauseRecord)[],
  };
}

/** All that the leader writes in one round. */
export type Batch = ReturnType<typeof emptyBatch>;

/** An item of a batch that was not written. The rest were. */
export type Refusal =
  /** The run is on record already. */
  | { why: 'duplicate'; run: RunChange }
  /** The claim or offer was refused: the run or its stored schedule has changed since it was read, or is being changed. */
  | { why: 'changed'; run: RunChange }
  /** The store will not take its content. A run is on record as failed, with `error`. */
  | { why: 'invalid'; run: RunChange | undefined; error: string };

type Item = [part: keyof Batch, value: unknown];

/** Once the lease is lost, every write through it rejects with LeaseLost. */
export class Lease {
  constructor(
    readonly db: Database,
    readonly epoch: number,
    readonly leaseMs: number,
    readonly pruner: Pruner,
  ) {}

  renew(): Promise<void> {
    return this.db.renew(this.epoch, this.leaseMs);
  }

  release(): Promise<void> {
    return this.db.release(this.epoch);
  }

  /** Does a small share of the pruning, in proportion to `added` runs, and tells whether that finished it. */
  prune(retention: Retention, added: number): Promise<boolean> {
    return this.pruner.step(this.epoch, retention, added);
  }

  /** The permits that have not ended by `now`. */
  async permits(now: number): Promise<Permit[]> {
    const sql = `SELECT ${PERMITS.columns} FROM permits WHERE clock = ? AND coalesce(until, ?) >= ?`;
    return (await select(this.db, sql, this.db.clock, now, now)).map(PERMITS.read);
  }

  /**
   * Writes the batch in one transaction or, if its content is refused, all but the items at fault. The statements may
   * run before `notBefore` resolves, but the commit waits, since a crash after an early claim would lose its run.
   */
  async commit(batch: Batch, notBefore?: Promise<void>): Promise<Refusal[]> {
    const refusals: Refusal[] = [];
    const write = (items: Item[]) => this.#write(batchOf(items), refusals, notBefore);
    try {
      await this.#write(batch, refusals, notBefore);
    } catch (error) {
      if (!(error instanceof BadContent)) throw error;
      const items = Object.entries(batch).flatMap(([part, values]) =>
        values.map((value) => [part, value] as Item),
      );
      await writeOrSplit(items, write, async ([part, value], { message }) => {
        const run = part === 'runs' || part === 'outcomes' ? (value as RunChange) : undefined;
        const error = `the store refused its record: ${message}`;
        if (part !== 'outcomes') refusals.push({ why: 'invalid', run, error });
        if (run)
          await writeOrSplit<Item>([[part, step.least(run, error, part === 'runs')]], write, async () => {});
      });
    }
    return refusals;
  }

  async #write(
    batch: Batch,
    refusals: Refusal[],
    notBefore?: Promise<void>,
    vacated: RunRecord[] = [],
  ): Promise<void> {
    const { db } = this;
    try {
      const rows = await db.write(
        [...step.forget(db, vacated), ...statementsOf(db, batch)],
        this.epoch,
        notBefore,
      );
      for (const run of step.refusedAmong(batch.runs, rows)) refusals.push({ why: 'changed', run });
    } catch (error) {
      if (!(error instanceof BadContent && error.isDuplicateKey)) throw error;
      // Duplicates need a clock that was set back, or a backfill, so they are looked up only after a failure.
      const added = batch.runs.filter((run) => !run.isOnRecord);
      const recorded = new Map((await findRuns(db, added)).map((run) => [keyOf(run), run]));
      const [runs, duplicates, givingWay]: [RunChange[], RunChange[], RunRecord[]] = [[], [], []];
      for (const run of batch.runs) {
        const other = run.isOnRecord ? undefined : recorded.get(keyOf(run));
        const isAside =
          other && other.state === run.replaces?.state && other.finished === run.replaces.finished;
        // The recorded run had no attempt, and its due time is wanted after all.
        const givesWay = other && !isAside && (other.state === 'missed' || wasReplaced(other));
        if (givesWay) givingWay.push(other);
        (other && !isAside && !givesWay ? duplicates : runs).push(run);
      }
      if (duplicates.length === 0 && givingWay.length === vacated.length) throw error;
      await this.#write({ ...batch, runs }, refusals, notBefore, givingWay);
      for (const run of duplicates) refusals.push({ why: 'duplicate', run });
    }
  }
}

function batchOf(items: Item[]): Batch {
  const batch = emptyBatch();
  for (const [part, value] of items) (batch[part] as unknown[]).push(value);
  return batch;
}

function statementsOf(db: Database, batch: Batch): Statement[] {
  const { clock } = db;
  const { outcomes, runs, permits, notes, done } = batch;
  return [
    ...step.report(db, outcomes),
    ...step.add(
      db,
      runs.filter((run) => !run.isOnRecord),
    ),
    ...step.change(
      db,
      runs.filter((run) => run.isOnRecord),
    ),
    ...step.recall(db, batch.recalls),
    ...inserts(db, PERMITS, latestOf(permits), overwriting(PERMITS)),
    ...eventStatements(db, batch),
    ...batch.renames.flatMap(({ job, former, time }): Statement[] => [
      [
        `INSERT INTO renames (clock, job, former, time) VALUES (?, ?, ?, ?) ON CONFLICT (clock, job, former) DO UPDATE SET time = excluded.time`,
        ...[clock, job, former, time],
      ],
      [
        `INSERT INTO pauses (clock, target, resumed, until) SELECT clock, ?, resumed, until FROM pauses WHERE clock = ? AND target = ? ON CONFLICT DO NOTHING`,
        ...[job, clock, former],
      ],
      ['DELETE FROM pauses WHERE clock = ? AND target = ?', clock, former],
    ]),
    ...posting(
      db,
      notes.filter((note) => 'topic' in note),
    ),
    ...notes.flatMap((note): Statement[] => {
      if ('context' in note) return [['UPDATE clocks SET context = ? WHERE name = ?', note.context, clock]];
      const sql = `INSERT INTO outlines (clock, outline) VALUES (?, ?)
        ON CONFLICT (clock) DO UPDATE SET outline = excluded.outline WHERE outlines.outline <> excluded.outline`;
      return 'outline' in note ? [[sql, clock, note.outline]] : [];
    }),
    ...deleting(
      db,
      done.filter((item) => 'topic' in item),
    ),
    ...done.flatMap((item) =>
      'topic' in item && item.topic === 'erased' ? deletingTraces(db, item.items) : [],
    ),
    // The condition spares a target that has been paused again since.
    ...done.flatMap((item): Statement[] =>
      'target' in item
        ? [
            [
              'DELETE FROM pauses WHERE clock = ? AND target = ? AND coalesce(resumed, until) = ?',
              clock,
              item.target,
              item.resumed ?? item.until ?? 0,
            ],
          ]
        : [],
    ),
  ];
}

function eventStatements(db: Database, { events, advanced, removed }: Batch): Statement[] {
  const among = (change: string, records: EventRecord[]): Statement[] =>
    records.length === 0
      ? []
      : [
          [
            `${change} WHERE clock = ? AND id ${db.inList}`,
            db.clock,
            JSON.stringify(records.map(({ id }) => id)),
          ],
        ];
  const isOneOff = ({ kind, stored }: EventRecord) => kind === 'once' && stored !== undefined;
  const whole = latestOf(events);
  const written = new Set(whole.map(({ id }) => id));
  const moved = new Set(written.size > 0 ? advanced.filter(({ id }) => !written.has(id)) : advanced);
  return [
    ...among(
      'UPDATE events SET removed = 1',
      removed.filter((event) => !isOneOff(event)),
    ),
    ...inserts(db, EVENTS, whole, `${overwriting(EVENTS)}, removed = 0`, ['removed', '0']),
    ...updates(db, EVENTS, [...moved], { takes: ['through', 'anchor', 'last', 'next', 'carried'] }),
    ...among('DELETE FROM events', removed.filter(isOneOff)),
  ];
}

/** Keeps the last record of each id, since one statement may not change a row twice. */
function latestOf<T extends { id: string }>(records: T[]): T[] {
  return [...new Map(records.map((record) => [record.id, record])).values()];
}
