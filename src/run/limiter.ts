// Runs that have their overlap lock wait here for their limits. They take turns by job, and within a job by lane.

import { NEVER } from '../time/units.js';
import { Heap } from '../util/collections/heap.js';
import { Queue } from '../util/collections/queue.js';
import type { LiveRun } from './live-run.js';

/** So many attempts at once, or with `every` so many begun in a period. */
export interface LimitOf {
  key: string;
  kind: 'concurrency' | 'rate' | 'worker';
  max: number;
  every?: number | undefined;
  group?: string | undefined;
  /** It is that of one value of a `per` field. */
  isPer?: boolean;
  /** For `worker`, which has no end while a worker is there, and else no room: which worker. */
  served?: Served;
}

/** What decides which workers can take a run. */
export interface Served {
  job: string;
  stored: string | undefined;
  queue: string;
}

export interface Limit extends LimitOf {
  used: number;
  /** How many lanes have it. */
  lanes: number;
  /** By job, the lanes that last found it full. The first job is next. */
  waiting: Map<string, Queue<Lane>>;
  isListed: boolean;
}

/** The runs of one job that have the same limits, as those of one customer do. */
export interface Lane {
  job: string;
  key: string;
  /** The widest first, so that a lane waits among as many others as it can. */
  limits: Limit[];
  /** It may still list runs that have left. */
  runs: Heap<Place>;
  size: number;
  waitsFor: Limit | undefined;
}

/** A run's place in its lane, which is void once it has no `lane`. */
export interface Place {
  run: LiveRun;
  lane: Lane | undefined;
  order: number;
}

export class Limiter {
  readonly ofWorkers = new Set<Limit>();
  readonly #limits = new Map<string, Limit>();
  readonly #jobs = new Map<string, { lanes: Map<string, Lane>; size: number }>();
  /** Where a lane is until it is known what it waits for. */
  readonly #arrivals = newLimit({ key: '', kind: 'concurrency', max: NEVER });
  /** Limits that have lanes waiting, and may have room. */
  readonly #open = new Queue<Limit>();
  #added = 0;

  get mayHaveRoom(): boolean {
    return this.#open.size > 0;
  }

  /** The runs of a job that are waiting, by lane. */
  waitingOf(job: string): { lanes: ReadonlyMap<string, Lane>; size: number } | undefined {
    return this.#jobs.get(job);
  }

  add(run: LiveRun, limits: LimitOf[]): Place {
    const { job } = run.source;
    const key = laneKey(limits);
    const waiting = this.#jobs.get(job) ?? { lanes: new Map<string, Lane>(), size: 0 };
    this.#jobs.set(job, waiting);
    let lane = waiting.lanes.get(key);
    if (!lane) {
      lane = {
        job,
        key,
        limits: limits.map((of) => this.limit(of)),
        runs: new Heap(isOlder),
        size: 0,
        waitsFor: undefined,
      };
      for (const limit of lane.limits) limit.lanes++;
      waiting.lanes.set(key, lane);
      this.#park(lane, this.#arrivals);
    }
    const place = { run, lane, order: this.#added++ };
    lane.runs.push(place);
    lane.size++;
    waiting.size++;
    return place;
  }

  remove(place: Place): void {
    const { lane } = place;
    if (!lane) return;
    place.lane = undefined;
    const waiting = this.#jobs.get(lane.job) as { lanes: Map<string, Lane>; size: number };
    if (--waiting.size === 0) this.#jobs.delete(lane.job);
    while (lane.runs.first && !lane.runs.first.lane) lane.runs.pop();
    if (--lane.size > 0) return;
    waiting.lanes.delete(lane.key);
    for (const limit of lane.limits) {
      limit.lanes--;
      this.#forgetIfUnused(limit);
    }
  }

  /** The next run whose every limit has room, and those limits, which it now uses. */
  take(): { run: LiveRun; limits: Limit[] } | undefined {
    for (let from = this.#open.shift(); from; from = this.#open.shift()) {
      from.isListed = false;
      const lane = from.used < from.max ? nextIn(from) : undefined;
      if (!lane) continue;
      this.#list(from);
      // A lane that has just come, or has just had its turn, goes behind those that are waiting.
      const full = lane.limits.find(
        ({ used, max, waiting }) => used >= max || (from === this.#arrivals && waiting.size > 0),
      );
      if (full) {
        this.#park(lane, full);
        continue;
      }
      const place = lane.runs.first as Place;
      for (const limit of lane.limits) limit.used++;
      this.remove(place);
      if (lane.size > 0) this.#park(lane, this.#arrivals);
      return { run: place.run, limits: lane.limits };
    }
    return undefined;
  }

  /** The limit with this key, which is made if nothing has it. */
  limit(of: LimitOf): Limit {
    const limit = this.#limits.get(of.key) ?? newLimit(of);
    this.#limits.set(of.key, limit);
    if (of.served) this.ofWorkers.add(limit);
    this.resize(limit, of.max);
    return limit;
  }

  find(key: string): Limit | undefined {
    return this.#limits.get(key);
  }

  resize(limit: Limit, max: number): void {
    limit.max = max;
    this.#list(limit);
  }

  release(limit: Limit): void {
    limit.used--;
    this.#list(limit);
    this.#forgetIfUnused(limit);
  }

  #park(lane: Lane, limit: Limit): void {
    const lanes = limit.waiting.get(lane.job) ?? new Queue();
    limit.waiting.set(lane.job, lanes);
    lanes.push(lane);
    lane.waitsFor = limit;
    this.#list(limit);
  }

  #list(limit: Limit): void {
    if (limit.isListed || limit.used >= limit.max || limit.waiting.size === 0) return;
    limit.isListed = true;
    this.#open.push(limit);
  }

  #forgetIfUnused(limit: Limit): void {
    if (limit.used > 0 || limit.lanes > 0) return;
    this.#limits.delete(limit.key);
    this.ofWorkers.delete(limit);
  }
}

export function laneKey(limits: LimitOf[]): string {
  return limits.map(({ key }) => key).join(' ');
}

function isOlder(a: Place, b: Place): boolean {
  return ((a.run.asked ?? a.run.due) - (b.run.asked ?? b.run.due) || a.order - b.order) < 0;
}

function newLimit(of: LimitOf): Limit {
  return { ...of, used: 0, lanes: 0, waiting: new Map(), isListed: false };
}

/** Takes the first lane of the first job, and sends that job to the back. */
function nextIn({ waiting }: Limit): Lane | undefined {
  for (const [job, lanes] of waiting) {
    const lane = lanes.shift() as Lane;
    waiting.delete(job);
    if (lanes.size > 0) waiting.set(job, lanes);
    if (lane.size > 0) return lane;
  }
  return undefined;
}
