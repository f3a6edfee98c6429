import type { LiveRun } from '../run/live-run.js';
import type { AttemptRecorder } from '../run/runner.js';
import { processOf } from '../store/register.js';
import { isOpen, keyOf, type RunChange, type RunRecord } from '../store/runs/run.js';
import { lateIndexing } from '../store/runs/unindexed.js';
import type { Store } from '../store/store.js';
import { GivenUpOn } from '../store/trouble.js';
import type { Log } from '../util/log.js';
import { LAST_CHANCE, type Service } from '../util/service.js';
import { type TimeSource, within } from '../util/time-source.js';
import type { Heartbeat } from './heartbeat.js';
import * as say from './wording.js';

/** How long outcomes wait, in ms, for the leader's write that they make way for. */
const FOR_THE_LEADER = 50;

/** Writes the outcomes of this process's attempts. That needs the process's row in the register, not the lease. */
export class Recorder implements AttemptRecorder, Service {
  /** Set while this process leads. It says if the leader's next write can carry the outcomes, and is told of their notices. */
  leader: { isAboutToWrite(): boolean; noticed(): void } | undefined;
  readonly #isIndexedLate: (run: RunRecord) => boolean;
  #queue: RunChange[] = [];
  #beingWritten: RunChange[] = [];
  readonly #apart = new Set<Promise<void>>();
  #cancelWait: (() => void) | undefined;
  #writes: Promise<unknown> = Promise.resolve();

  #isFlushDue = false;

  constructor(
    readonly heartbeat: Heartbeat,
    readonly time: TimeSource,
    readonly log: Log,
    readonly store: Store,
    /** An outcome with more parts than this is written alone, so that no other outcome waits for it. */
    readonly manyParts: number,
  ) {
    this.#isIndexedLate = lateIndexing(store.db);
  }

  /** How many records have yet to be written. */
  get backlog(): number {
    return this.#queue.length + this.#beingWritten.length + this.#apart.size;
  }

  /** How many records have not been sent, and would be lost in a crash. */
  get unsent(): number {
    return this.#queue.length;
  }

  /** Whether any of the backlog is of the same stored schedule, or else the same job, as one of `runs`. */
  concerns(runs: RunRecord[]): boolean {
    const names = new Set(this.#queue.concat(this.#beingWritten).map(({ stored, job }) => stored ?? job));
    return runs.some(({ stored, job }) => names.has(stored ?? job));
  }

  record(run: LiveRun): void {
    if ((run.parts ?? 0) > this.manyParts && processOf(run) === this.heartbeat.place?.id)
      return void this.#writeApart(run);
    // An open run is copied, since it may move on to its next attempt before this record is written.
    if (this.#isIndexedLate(run)) run.leaveUnfiled();
    this.#queue.push(isOpen(run) ? run.snapshot() : run);
    this.#flushSoon();
  }

  async save(run: LiveRun, json: string): Promise<boolean> {
    return this.heartbeat.place?.save(run, json) ?? false;
  }

  async previous({ event }: LiveRun): Promise<RunRecord | undefined> {
    await Promise.all([this.flush(), ...this.#apart]);
    const [last] = await this.store.history.list({ event, state: 'succeeded', limit: 1 });
    return last && ({ due: last.due, finished: last.finished, saved: last.saved } as RunRecord);
  }

  lingering(locks: string[]): void {
    this.heartbeat.note({ lingering: locks });
    this.#flushSoon();
  }

  /** The attempts that must be stopped. A run that is no longer on record has been erased, and counts too. */
  async stopping(runs: LiveRun[]): ReturnType<AttemptRecorder['stopping']> {
    if (!this.heartbeat.isValid) return [];
    const { id } = this.heartbeat.membership;
    const going = new Map((await this.heartbeat.membership.going()).map((run) => [keyOf(run), run]));
    const lost = runs.filter(
      (run) => run.phase === 'running' && processOf(run) === id && !going.has(keyOf(run)),
    );
    const found = new Set((await this.store.runs.find(lost)).map(keyOf));
    const erased = lost.flatMap(({ due, event }) =>
      found.has(keyOf({ due, event })) ? [] : { due, event, cause: 'cancelled' as const },
    );
    return [...going.values()].filter(({ state }) => state === 'stopping').concat(erased as RunRecord[]);
  }

  /** Writes all the records so far, alone or within the write `alongside`. Records that fail are kept for the next call. */
  flush(alongside?: (outcomes: RunChange[]) => Promise<void>): Promise<void> {
    const write = this.#writes.then(() => this.#write(alongside));
    this.#writes = write.catch(() => {});
    return write;
  }

  async stop(): Promise<boolean> {
    // A write that is on its way may fail, and still leave time for another.
    if (this.backlog > 0) await within(this.time, LAST_CHANCE, Promise.all([this.#writes, ...this.#apart]));
    if (this.backlog > 0) await within(this.time, LAST_CHANCE, this.flush());
    if (this.backlog > 0) say.outcomesLost(this.log);
    return this.backlog === 0;
  }

  /** Writes one outcome by itself. If the write fails, the outcome joins the ordinary queue. */
  #writeApart(run: LiveRun): void {
    const write: Promise<void> = this.heartbeat.membership
      .report([run])
      .catch(() => void this.#queue.push(run))
      .then(() => {
        this.#apart.delete(write);
        this.leader?.noticed();
        this.#flushSoon();
      });
    this.#apart.add(write);
  }

  /** Errors are ignored here, since the next turn of the process's loop meets them again and logs them. */
  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    this.time.soon(() => {
      this.#isFlushDue = false;
      const flush = () => void this.flush().catch(() => {});
      if (this.#queue.length > 0 && this.leader?.isAboutToWrite())
        this.#cancelWait ??= this.time.after(FOR_THE_LEADER, flush);
      else flush();
    });
  }

  async #write(alongside?: (outcomes: RunChange[]) => Promise<void>): Promise<void> {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
    const { heartbeat } = this;
    const { place } = heartbeat;
    const runs = this.#queue;
    this.#queue = [];
    this.#beingWritten = runs;
    try {
      // First, so that a reader who sees a timed-out attempt also sees that its action has not returned.
      await heartbeat.speak();
      // Claims from before this process was given up on belong to the leader, which may be starting a retry.
      const own = latestOf(runs).filter((run) => processOf(run) === place?.id);
      if (alongside) await alongside(own);
      else if (own.length > 0) await place?.report(own, !this.leader);
      if (own.some(({ isFollowed, parent, parts }) => isFollowed || parent || parts)) this.leader?.noticed();
    } catch (error) {
      if (!(error instanceof GivenUpOn)) {
        this.#queue = runs.concat(this.#queue);
        throw error;
      }
      heartbeat.givenUpOn(place);
      if (alongside) throw error;
    } finally {
      this.#beingWritten = [];
    }
  }
}

/** Keeps the last record of each attempt. Only a `running` record is ever followed by another. */
function latestOf(runs: RunChange[]): RunChange[] {
  if (!runs.some(({ outcome }) => outcome === 'running')) return runs;
  return [...new Map(runs.map((run) => [`${run.owner} ${keyOf(run)}`, run])).values()];
}
