// Bounds how many runs of stored schedules wait for a limit in memory. The rest are deferred: they stay due in the store,
// each marked with its lane, and are called up as their lanes make room.

import type { Admission } from '../../run/admission.js';
import { laneKey } from '../../run/limiter.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import { NEVER } from '../../time/units.js';
import type { Context } from '../context.js';

/** How many runs wait in one lane beyond those that its limits have room for, unless a page is smaller. */
const LANE_LENGTH = 200;
/** Past so many lanes' worth of a job's runs, each lane has only its first. */
const LONG_LANES = 5;
/** A job has no more lanes than so many lanes' worth. */
const MOST_LANES = 25;

export class Backlog {
  /** A leader that does not tick by itself defers nothing, since it would not come back for it. */
  defers = false;
  /** By job, lanes that are known to have deferred runs. */
  readonly #lanes = new Map<string, Set<string>>();
  /** The jobs that may have others, and how far the search for those has got. */
  readonly #searches = new Map<string, { after: string; again: boolean }>();
  /** The schedules that have been called up, with the lane that had room for each. */
  readonly #called = new Map<string | undefined, string>();
  readonly #length: number;

  constructor(readonly parts: Pick<Context, 'store' | 'page'> & { admission: Admission }) {
    this.#length = Math.min(LANE_LENGTH, parts.page);
  }

  get hasRoom(): boolean {
    for (const job of this.#searches.keys()) if (this.#spareLanes(job) > 0) return true;
    return !this.#withRoom().next().done;
  }

  async load(): Promise<void> {
    for (const job of (await this.parts.store.dueIndex.deferredJobs(1)).keys()) this.#search(job);
  }

  /** Nothing, if its run is to be made now. */
  laneToWaitIn(event: ScheduledEvent): string | undefined {
    const { admission } = this.parts;
    const { job, stored, siblings, edit, lock } = event;
    const limits =
      this.defers && !siblings && !edit && !admission.locks.get(lock) ? admission.parts.limitsOf(event) : [];
    if (limits.length === 0) return undefined;
    const lane = laneKey(limits);
    const calledTo = this.#called.get(stored);
    this.#called.delete(stored);
    const known = this.#lanes.get(job) ?? new Set();
    if (calledTo === lane || (!known.has(lane) && this.#roomIn(job, lane) > 0)) return undefined;
    if (known.has(lane) || admission.limiter.waitingOf(job)?.lanes.has(lane))
      this.#lanes.set(job, known.add(lane));
    else this.#search(job);
    return lane;
  }

  /** The ids of up to `most` schedules that there is room for. */
  async callUp(most: number): Promise<string[]> {
    const { dueIndex } = this.parts.store;
    for (const [job, search] of this.#searches) {
      const limit = Math.min(this.#spareLanes(job), most);
      if (limit <= 0) continue;
      const lanes = await dueIndex.lanes(job, search.after, limit);
      this.#lanes.set(job, new Set([...(this.#lanes.get(job) ?? []), ...lanes]));
      search.after = lanes.length === limit ? (lanes.at(-1) as string) : '';
      if (search.after === '' && !search.again) this.#searches.delete(job);
      if (search.after === '') search.again = false;
    }
    const wanted: { job: string; lane: string; limit: number }[] = [];
    let left = most;
    for (const { job, lane, room } of this.#withRoom()) {
      wanted.push({ job, lane, limit: Math.min(room, left) });
      left -= room;
      if (left <= 0) break;
    }
    const found = wanted.length > 0 ? await dueIndex.deferred(wanted) : [];
    if (this.#called.size > MOST_LANES * LANE_LENGTH) this.#called.clear();
    return wanted.flatMap(({ job, lane, limit }, index) => {
      const [ids = [], known, search] = [found[index], this.#lanes.get(job), this.#searches.get(job)];
      for (const id of ids) this.#called.set(id, lane);
      known?.delete(lane);
      // With more lanes than fit, it has had its turn until the search comes round again.
      if (ids.length === limit && search) search.again = true;
      else if (ids.length === limit) known?.add(lane);
      if (known?.size === 0) this.#lanes.delete(job);
      return ids;
    });
  }

  /** A lane is filled up when half of it has gone. */
  *#withRoom(): Generator<{ job: string; lane: string; room: number }> {
    for (const [job, lanes] of this.#lanes) {
      const waiting = this.parts.admission.limiter.waitingOf(job);
      for (const lane of lanes) {
        const room = this.#roomIn(job, lane, true);
        if (room > 0 && room >= (waiting?.lanes.get(lane)?.size ?? 0)) yield { job, lane, room };
      }
    }
  }

  #roomIn(job: string, key: string, isKnown = false): number {
    if (!this.defers) return NEVER;
    const waiting = this.parts.admission.limiter.waitingOf(job);
    const lane = waiting?.lanes.get(key);
    if (!lane && !isKnown && (waiting?.lanes.size ?? 0) >= MOST_LANES * this.#length) return 0;
    const many = Math.max(waiting?.size ?? 0, this.#lanes.get(job)?.size ?? 0) >= LONG_LANES * this.#length;
    const free = lane ? Math.max(0, Math.min(...lane.limits.map(({ max, used }) => max - used))) : 0;
    return (many ? 1 : this.#length) + free - (lane?.size ?? 0);
  }

  /** A search goes on only when it can add a good many. */
  #spareLanes(job: string): number {
    const lanes = Math.max(
      this.parts.admission.limiter.waitingOf(job)?.lanes.size ?? 0,
      this.#lanes.get(job)?.size ?? 0,
    );
    const spare = MOST_LANES * this.#length - lanes;
    return spare >= this.#length ? spare : 0;
  }

  #search(job: string): void {
    const search = this.#searches.get(job);
    if (search) search.again = true;
    else this.#searches.set(job, { after: '', again: false });
  }
}
