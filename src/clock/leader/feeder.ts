// Brings pending runs from the store to admission, as their times come and their lanes make room.

import type { Admission } from '../../run/admission.js';
import type { LiveRun } from '../../run/live-run.js';
import { keyOf, LANES, LINE_LENGTH, type RunRecord } from '../../store/runs/run.js';
import { type Place, placeBefore } from '../../store/runs/waiting.js';
import { groupBy } from '../../util/collections/queue.js';
import type { Context } from '../context.js';
import { liveRuns } from './sources.js';

export interface FeederParts
  extends Pick<Context, 'store' | 'registry' | 'declarations' | 'recorder' | 'time' | 'depth'> {
  admission: Admission;
}

export class Feeder {
  constructor(readonly parts: FeederParts) {}

  /** Whether there is something to read at once. */
  get hasMore(): boolean {
    const { admission, time } = this.parts;
    const { limiter, locks, returning, unjudged, sweeps } = admission;
    if (
      limiter.hungry.size + locks.freed.size + returning.length + unjudged.length > 0 ||
      sweeps.next <= time.now()
    )
      return true;
    for (const line of limiter.lapping) if (limiter.lanesWanted(line) > 0) return true;
    return false;
  }

  /** Finds out which lines and lanes the store has. It reads no run, so it takes as long with a million waiting as with one. */
  async load(): Promise<void> {
    const { store, admission } = this.parts;
    const { limiter, sweeps, inLine } = admission;
    for (const job of await store.waiting.jobs()) {
      sweeps.noteDeadline(0);
      for (const lane of await store.waiting.lanes(job, '', '\x7f', Number.MAX_SAFE_INTEGER, LINE_LENGTH)) {
        if (lane.length > 1) limiter.lap(job, lane.slice(0, LINE_LENGTH));
        else sweeps.note(job, lane, 0);
        if (lane === LANES.overlap) inLine.add(job);
      }
    }
  }

  /** Reads what this round needs. */
  async fill(): Promise<void> {
    const { limiter } = this.parts.admission;
    if (this.parts.admission.returning.length > 0) await this.#takeBack();
    this.parts.admission.rates.deadlines.pass(this.parts.time.now());
    limiter.wake();
    if (this.parts.admission.sweeps.next <= this.parts.time.now()) await this.#sweep();
    if (this.parts.admission.locks.freed.size > 0) await this.#handOnLocks();
    if (limiter.lapping.size > 0) await this.#lap();
    if (limiter.hungry.size > 0) await this.#feed();
  }

  /** Applies the overlap rule to the new runs whose locks may be held in the store. */
  async judge(): Promise<void> {
    const { store, admission } = this.parts;
    const runs = admission.unjudged.splice(0);
    const rows = groupBy(
      await store.waiting.ofLocks([...new Set(runs.map(({ lockKey }) => lockKey))]),
      ({ lock }) => lock,
    );
    for (const run of runs) admission.judge(run, rows.get(run.lockKey) ?? []);
  }

  /** Passes these runs to admission again if they are pending, even runs that it already has in memory. */
  look(runs: LiveRun[]): void {
    const { admission } = this.parts;
    const isFree = (run: LiveRun) => {
      const old = admission.inHand.get(keyOf(run));
      return !old || (old.phase === 'waiting' && (!old.isInJournal || old.asked !== run.asked));
    };
    const pending = [
      ...new Map(
        runs.filter((run) => run.state === 'pending' && isFree(run)).map((run) => [keyOf(run), run]),
      ).values(),
    ];
    // Triggers that were waiting together do not count as overlapping each other, so they run in turn.
    const triggers = groupBy(
      pending.filter(({ kind, lane }) => kind === 'trigger' && lane === LANES.new),
      ({ lockKey }) => lockKey,
    );
    for (const together of triggers.values())
      if (together.length > 1) for (const run of together) run.joinBacklog();
    for (const run of pending) admission.admit(run);
  }

  /** Readmits runs. Outcomes are written first, and only the reread row shows if a schedule still stands. */
  async #takeBack(): Promise<void> {
    const { store, admission, recorder } = this.parts;
    const ended = admission.returning.splice(0);
    await recorder.flush();
    const runs = await liveRuns(this.parts, await store.runs.find(ended));
    const replaced = new Set(ended.filter(({ isStopping }) => isStopping).map(keyOf));
    for (const run of ended) admission.release(run);
    for (const run of runs) if (replaced.has(keyOf(run))) run.stop();
    this.look(runs);
    // A run that was cancelled meanwhile has no lock in the store, so its lock is free.
    for (const run of runs)
      if (run.state !== 'pending' && admission.inLine.size > 0) admission.locks.freed.add(run.lockKey);
  }

  async #sweep(): Promise<void> {
    const { store, admission, time, depth } = this.parts;
    const { sweeps, locks } = admission;
    const now = time.now();
    const due = sweeps.due(now).slice(0, depth);
    const limit = Math.ceil(depth / due.length);
    const before = sweeps.deadlines;
    const late =
      before && before.time <= now ? await store.waiting.byDeadline(before, now, depth) : undefined;
    const found =
      due.length > 0
        ? await store.waiting.read(
            due.map((each) => ({ ...each, limit, until: each.lane === LANES.timed ? now : undefined })),
          )
        : [];
    const rows: RunRecord[] = [];
    for (const [index, { job, lane }] of due.entries()) {
      const all = found[index] ?? [];
      const ready = all.filter((run) => lane !== LANES.timed || (run.ready as number) <= now);
      sweeps.moved(job, lane, goOnFrom(all, ready, limit, 'ready'));
      if (lane === LANES.overlap) for (const { lock } of ready) locks.freed.add(lock as string);
      else rows.push(...ready.filter((run) => !admission.inHand.has(keyOf(run))));
    }
    if (late) {
      const passed = late.filter(({ deadline = 0 }) => deadline <= now);
      sweeps.deadlines = goOnFrom(late, passed, depth, 'deadline');
      rows.push(...passed);
    }
    this.look(await liveRuns(this.parts, rows));
  }

  /** Gives each lock that has come free to the first in its line, unless a run that waits in the store has it. */
  async #handOnLocks(): Promise<void> {
    const { store, admission, depth } = this.parts;
    const { locks, inLine, inHand } = admission;
    const keys = [...locks.freed].slice(0, depth);
    for (const key of keys) locks.freed.delete(key);
    const rows = await store.waiting.ofLocks(keys, 1);
    for (const run of await liveRuns(
      this.parts,
      rows.filter(({ lane }) => lane === LANES.overlap),
    )) {
      const lock = locks.of(run.lock as string);
      lock.hasLine = true;
      // If a run in memory has the lock, the lock comes back here when that run is released.
      if (lock.holders === 0 && !inHand.has(keyOf(run))) admission.admit(run, true);
    }
    if (rows.length > 0) return;
    for (const job of [...inLine].slice(0, 1))
      if (inLine.delete(job) && (await store.waiting.hasLine(job))) inLine.add(job);
  }

  async #lap(): Promise<void> {
    const { store, admission } = this.parts;
    const { limiter } = admission;
    for (const line of [...limiter.lapping]) {
      const limit = limiter.lanesWanted(line);
      if (limit === 0) continue;
      const keys = await store.waiting.lanes(line.job, line.lap?.after || line.key, `${line.key}~`, limit);
      limiter.found(line, keys, keys.length < limit);
    }
  }

  async #feed(): Promise<void> {
    const { store, admission, depth } = this.parts;
    const { limiter, inHand } = admission;
    const lanes = [...limiter.hungry].slice(0, depth);
    // Reading one row more than fits shows whether the lane has more.
    const queries = lanes.map((lane) => ({
      job: lane.line.job,
      lane: lane.key,
      from: lane.from as Place,
      limit: Math.max(1, limiter.wanted(lane) - lane.hand.length) + 1,
    }));
    const found = await store.waiting.read(queries);
    const rows = found.flatMap((some, index) => some.slice(0, (queries[index]?.limit as number) - 1));
    const runs = await liveRuns(
      this.parts,
      rows.filter((run) => !inHand.has(keyOf(run))),
    );
    for (const run of runs) if (!inHand.has(keyOf(run))) admission.admit(run, true);
    for (const [index, lane] of lanes.entries()) {
      const [all = [], { limit = 0, from } = {}] = [found[index], queries[index]];
      const last = all.length === limit ? all[limit - 2] : undefined;
      if (lane.from === from) limiter.fed(lane, last && placeAt(last, 'ready'));
    }
  }
}

function placeAt(run: RunRecord, time: 'ready' | 'deadline'): Place {
  return { time: run[time] as number, due: run.due, event: run.event };
}

/** Where a search continues. It returned `all` rows for a `limit`, of which the `taken` rows were due. */
function goOnFrom(
  all: RunRecord[],
  taken: RunRecord[],
  limit: number,
  time: 'ready' | 'deadline',
): Place | undefined {
  const [next, last] = [all[taken.length], taken.at(-1)];
  if (next) return placeBefore(next[time] as number);
  return last && all.length === limit ? placeAt(last, time) : undefined;
}
