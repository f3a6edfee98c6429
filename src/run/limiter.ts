// Runs that have their overlap lock wait for their limits in lanes, of which only the first few runs are in memory.
// The lanes take turns within their line, and the lines take turns with each other.

import { LINE_LENGTH } from '../store/runs/run.js';
import { type Place, placeBefore } from '../store/runs/waiting.js';
import type { Limit, Limits } from './limits-of.js';
import type { LiveRun } from './live-run.js';

/** A round that looks into more lanes than this keeps a new customer's run waiting for tenths of a second. */
const LANES_AT_ONCE = 50;

/** The runs of one job that have the same limits, as those of one customer do. */
export class Lane {
  /** The lane's first runs, which are in memory. */
  hand: LiveRun[] = [];
  /** Where to read on from, if the store may have more. */
  from: Place | undefined;
  /** The most runs that the lane's own limits ever let go together. */
  width = 1;
  waitsFor: Limit | undefined;

  constructor(
    readonly line: Line,
    readonly key: string,
  ) {}
}

/** The lanes of one job that have the same wide limits. While a wide limit is full, none of the lanes need be looked at. */
export class Line {
  readonly lanes = new Map<string, Lane>();
  /** The lanes with a run in memory that are not known to wait for their own limit. The first is next. */
  readonly turns = new Set<Lane>();
  /** How many lanes wait for a limit of their own. */
  blocked = 0;
  /** Set while the store may have lanes that are not in memory: how far the search for them has got. */
  lap: { after: string; again: boolean } | undefined;
  wide: Limit[] | undefined;
  waitsFor: Limit | undefined;
  /** The narrow limit that one of its lanes last had to wait for. */
  narrow: Limit | undefined;

  constructor(
    readonly job: string,
    readonly key: string,
  ) {}

  get movable(): number {
    return this.lanes.size - this.blocked;
  }
}

export class Limiter {
  /** The lanes that could move, and need more runs from the store. */
  readonly hungry = new Set<Lane>();
  /** The lines that have a `lap`. */
  readonly lapping = new Set<Line>();
  readonly #jobs = new Map<string, Map<string, Line>>();
  /** The lines that may have a run to go. The first is next. */
  readonly #open = new Set<Line>();
  readonly #used = new Map<string, { count: number }>();
  /** The lanes and lines that last found a limit full, by the limit's key. The first is next. */
  readonly #waiters = new Map<string, Set<Lane | Line>>();
  /** The limits that have waiters, and may have room. */
  readonly #freed = new Set<string>();

  constructor(
    /** About how many runs are kept in memory beyond those that can go, and how many lanes of a line. */
    readonly depth: number,
    /** The most runs that go in one round. */
    readonly page: number,
    /** Drops a run from memory, so that it waits only in the store. */
    readonly letGo: (run: LiveRun) => void,
    /** A job's runs have found one of its wide limits full. */
    readonly blocked: (job: string, limit: Limit) => void,
  ) {}

  get mayMove(): boolean {
    return this.#open.size + this.#freed.size > 0;
  }

  get isWaitedOn(): boolean {
    return this.#jobs.size > 0;
  }

  has(job: string): boolean {
    return this.#jobs.has(job);
  }

  *lines(): Generator<Line> {
    for (const lines of this.#jobs.values()) yield* lines.values();
  }

  roomIn(limit: Limit): number {
    return (
      (typeof limit.max === 'number' ? limit.max : limit.max()) - (this.#used.get(limit.key)?.count ?? 0)
    );
  }

  use(key: string): void {
    const used = this.#used.get(key);
    if (used) used.count++;
    else this.#used.set(key, { count: 1 });
  }

  /** With `lasts`, the limit keeps its entry when it is unused, since there are few such limits. */
  release(key: string, lasts = false): void {
    const used = this.#used.get(key);
    if (used && --used.count === 0 && !lasts) this.#used.delete(key);
    if (this.#waiters.has(key)) this.#freed.add(key);
  }

  /** A limit's size may have changed. */
  review(keys: Iterable<string>): void {
    for (const key of keys) if (this.#waiters.has(key)) this.#freed.add(key);
  }

  /** Takes in a run that has its lane. `isNext` means that it was read from the head of that lane. */
  add(run: LiveRun, { line: lineKey, lane: key, wide, narrow }: Limits, isNext: boolean): void {
    const line = this.#lineOf(run.job, lineKey);
    line.wide = wide;
    let lane = line.lanes.get(key);
    if (!lane && line.movable >= this.#mostLanes(line)) return void this.letGo(run);
    // During a search for lanes, a lane that is new to memory may have older runs in the store.
    lane ??= this.#laneOf(line, key, line.lap && placeBefore(0));
    lane.width = Math.min(this.page, ...narrow.map(({ max }) => (typeof max === 'number' ? max : this.page)));
    const isKept = isNext || (!lane.from && lane.hand.length < this.wanted(lane));
    if (isKept) lane.hand.push(run);
    else this.#spill(lane, run);
    this.#settle(lane);
  }

  /** Notes that the store has a run in this lane that is not in memory, and that joined at `time`. */
  note(job: string, key: string, time: number): void {
    const line = this.#lineOf(job, key.slice(0, LINE_LENGTH));
    const known = line.lanes.get(key);
    if (!known && line.movable >= this.#mostLanes(line)) return void this.lap(job, line.key);
    const lane = known ?? this.#laneOf(line, key, line.lap && placeBefore(0));
    this.#rewind(lane, time);
    this.#settle(lane);
  }

  /** The first run of each line that has no room at all in a limit of this kind. */
  firstsBehind(kind: Limit['kind']): LiveRun[] {
    return [...this.lines()].flatMap(({ waitsFor, turns }) => {
      const isShut = waitsFor?.kind === kind && typeof waitsFor.max !== 'number' && waitsFor.max() === 0;
      return isShut ? ([...turns][0]?.hand[0] ?? []) : [];
    });
  }

  remove(run: LiveRun, { line, lane: key }: Limits): void {
    const lane = this.#jobs.get(run.job)?.get(line)?.lanes.get(key);
    const index = lane?.hand.indexOf(run) ?? -1;
    if (!lane || index < 0) return;
    lane.hand.splice(index, 1);
    this.#settle(lane);
  }

  /** Starts a search, since the store may have lanes of this line that are not in memory. */
  lap(job: string, key: string): void {
    const line = this.#lineOf(job, key);
    line.lap = { after: line.lap?.after ?? '', again: line.lap !== undefined };
    this.lapping.add(line);
  }

  /** How many lanes to search for now. */
  lanesWanted(line: Line): number {
    return line.movable <= this.depth / 2 ? Math.min(this.depth, LANES_AT_ONCE) : 0;
  }

  /** The search has found these lanes. `isEnd` says that there are no more after them. */
  found(line: Line, keys: string[], isEnd: boolean): void {
    for (const key of keys) if (!line.lanes.has(key)) this.#settle(this.#laneOf(line, key, placeBefore(0)));
    const again = line.lap?.again ?? false;
    line.lap = !isEnd
      ? { after: keys.at(-1) as string, again }
      : again
        ? { after: '', again: false }
        : undefined;
    if (!line.lap) this.lapping.delete(line);
    this.#forgetIfEmpty(line);
  }

  /** Notes that the lane has been read. If `from` is undefined, the store has no more of its runs. */
  fed(lane: Lane, from: Place | undefined): void {
    if (lane.line.lanes.get(lane.key) !== lane) return;
    lane.from = from;
    this.#settle(lane);
  }

  /** How many runs a lane should have in hand. */
  wanted({ line, width }: Lane): number {
    const share = (this.depth / this.#jobs.size + this.#roomOf(line)) / Math.max(1, line.movable);
    return Math.max(1, Math.ceil(Math.min(share, 2 * width)));
  }

  /** Wakes as many of each limit's waiters as the limit now has room for. Call it once in each round. */
  wake(): void {
    for (const key of this.#freed) {
      const waiters = this.#waiters.get(key) ?? new Set();
      let woken = 0;
      for (const waiter of waiters) {
        if (woken >= Math.min(this.roomIn(waiter.waitsFor as Limit), this.page)) break;
        woken++;
        this.#unblock(waiter);
        if (waiter instanceof Lane) this.#settle(waiter);
        else if (waiter.turns.size > 0) this.#open.add(waiter);
      }
      // A woken waiter may turn out to have no run, so the limit stays in `#freed` for the next waiter.
      if (woken === 0 || waiters.size === 0) this.#freed.delete(key);
    }
  }

  /** The next run whose every limit has room. */
  take(): LiveRun | undefined {
    const isFull = (limit: Limit) => this.roomIn(limit) <= 0;
    for (const line of this.#open) {
      const full = line.wide?.find(isFull);
      this.#open.delete(line);
      if (full) this.#block(line, full);
      for (const lane of full ? [] : line.turns) {
        const run = lane.hand[0] as LiveRun;
        const own = run.seat?.limits?.narrow.find(isFull);
        line.turns.delete(lane);
        if (own) this.#block(lane, own);
        else lane.hand.shift();
        // With more lanes than fit in memory, this lane gives up its place until the search finds it again.
        const givesWay = !own && line.lap && line.movable > this.depth / 2;
        // A lane that is blocked by a concurrency limit keeps its runs in memory. It is soon free, and there
        // are no more such lanes than there are runs going.
        if (givesWay || (own && own.kind !== 'concurrency'))
          for (const other of lane.hand.splice(0)) this.#spill(lane, other);
        if (givesWay && lane.from) this.lap(line.job, line.key);
        if (givesWay) lane.from = undefined;
        this.#settle(lane);
        if (own) continue;
        if (line.turns.size > 0) this.#open.add(line);
        return run;
      }
    }
    return undefined;
  }

  /** The most movable lanes that a line keeps in memory. It always leaves room for the runs that can go. */
  #mostLanes(line: Line): number {
    return this.#roomOf(line) + (line.lap ? this.depth / 2 : this.depth);
  }

  #roomOf({ wide }: Line): number {
    return wide
      ? Math.max(
          0,
          wide.reduce((room, limit) => Math.min(room, this.roomIn(limit)), this.page),
        )
      : 0;
  }

  #spill(lane: Lane, run: LiveRun): void {
    this.#rewind(lane, run.ready as number);
    this.letGo(run);
  }

  #rewind(lane: Lane, time: number): void {
    if (!lane.from || time <= lane.from.time) lane.from = placeBefore(time);
  }

  /** Puts a lane where it now belongs, and forgets one that is empty. */
  #settle(lane: Lane): void {
    const { line, hand, from, waitsFor } = lane;
    if (from && !waitsFor && hand.length <= (this.wanted(lane) - 1) / 2) this.hungry.add(lane);
    else this.hungry.delete(lane);
    if (hand.length > 0 && !waitsFor) {
      line.turns.add(lane);
      if (!line.waitsFor) this.#open.add(line);
    } else line.turns.delete(lane);
    if (hand.length > 0 || from) return;
    this.#unblock(lane);
    line.lanes.delete(lane.key);
    this.#forgetIfEmpty(line);
  }

  #forgetIfEmpty(line: Line): void {
    if (line.lanes.size > 0 || line.lap) return;
    this.#unblock(line);
    this.#open.delete(line);
    const lines = this.#jobs.get(line.job);
    if (lines?.get(line.key) === line) lines.delete(line.key);
    if (lines?.size === 0) this.#jobs.delete(line.job);
  }

  #block(waiter: Lane | Line, limit: Limit): void {
    waiter.waitsFor = limit;
    this.#waiters.set(limit.key, (this.#waiters.get(limit.key) ?? new Set()).add(waiter));
    if (waiter instanceof Line) return void this.blocked(waiter.job, limit);
    waiter.line.blocked++;
    waiter.line.narrow = limit;
  }

  #unblock(waiter: Lane | Line): void {
    if (!waiter.waitsFor) return;
    const { key } = waiter.waitsFor;
    const waiters = this.#waiters.get(key);
    if (waiters?.delete(waiter) && waiters.size === 0) this.#waiters.delete(key);
    waiter.waitsFor = undefined;
    if (waiter instanceof Lane) waiter.line.blocked--;
  }

  #lineOf(job: string, key: string): Line {
    const lines = this.#jobs.get(job) ?? new Map<string, Line>();
    const line = lines.get(key) ?? new Line(job, key);
    this.#jobs.set(job, lines.set(key, line));
    return line;
  }

  #laneOf(line: Line, key: string, from: Place | undefined): Lane {
    const lane = Object.assign(new Lane(line, key), { from });
    line.lanes.set(key, lane);
    return lane;
  }
}
