import type { Carried, EventState } from '../store/records.js';
import { anchorAfter, backwards, firstAnchor, justBefore, type Schedule } from '../time/schedule.js';
import { floorTo, MINUTE, NEVER } from '../time/units.js';

/** If the machine's clock is set back by less than this, events wait for it to catch up. */
export const LONG_STEP = 5 * MINUTE;
const MOST_USED_STRETCHES = 8;

/** An event's place on its schedule. It moves only over due times that are accounted for. */
export class Cursor implements EventState {
  // No field starts as a small integer, or V8 would rebuild every cursor when the field first holds a time.
  through = NEVER;
  anchor: number | undefined;
  last: number | undefined;
  next = NEVER;
  since = NEVER;
  used: EventState['used'];
  carried: Carried | undefined;
  counted: number | undefined;

  constructor(
    public id: string,
    public schedule: Schedule,
  ) {}

  /** How many more runs its `limit` allows. */
  get left(): number {
    return (this.schedule.limit ?? NEVER) - (this.counted ?? 0);
  }

  /** Starts as a new event, on a clock started at `start`. */
  begin(start: number, skipFirstRun = false): void {
    this.anchor = firstAnchor(this.schedule, start, skipFirstRun);
    this.through = this.anchor ?? justBefore(this.schedule, start);
    this.since = this.through + 1;
    this.last = undefined;
    this.used = undefined;
    this.carried = undefined;
    this.counted = undefined;
    this.#findNext();
  }

  /** Starts on the whole minute, with only the latest due time since then still to run. */
  beginOnTheMinute(now: number, skipFirstRun = false): void {
    this.begin(floorTo(now, MINUTE), skipFirstRun);
    const [latest] = backwards(this.schedule, this.next, now, this.anchor);
    if (latest === undefined || latest === this.next) return;
    this.anchor ??= this.next;
    this.passOver(latest - 1);
  }

  /** Goes on from what a store remembers. The next due time is worked out afresh, as zones' rules change. */
  restore(state: EventState, now: number): void {
    this.through = state.through;
    this.anchor = state.anchor;
    this.last = state.last;
    this.since = state.since;
    this.used = state.used;
    this.counted = state.counted;
    this.carried = state.carried;
    this.#findNext();
    // A change of zone has moved a due time into the past. That time was never due, so it is not caught up.
    if (this.next <= now && state.next > now) this.passOver(now);
    if (this.through - now >= LONG_STEP) this.rewind(now);
  }

  /** Applies an edit that sets the next due time directly. Nothing up to `through` is due any more. */
  carry(carried: Carried, through: number): void {
    this.carried = carried;
    this.anchor = carried.due;
    this.through = Math.max(this.through, Math.min(through, (carried.next ?? NEVER) - 1));
    this.#findNext();
  }

  /** Takes an edit after which the period counts from `anchor`, which is accounted for. */
  countFrom(anchor: number): void {
    this.carried = undefined;
    this.anchor = anchor;
    this.passOver(anchor);
    this.#findNext();
  }

  /** The first due time after an edit has come, and the period now counts from it. */
  settle(): void {
    if (!this.carried) return;
    this.carried = undefined;
    this.anchor = this.next;
  }

  /** Moves past `due`, which is now on record. */
  advance(due: number): void {
    this.settle();
    if (due > this.next) this.#breakStretch(due);
    this.anchor = anchorAfter(this.schedule, due, this.anchor);
    this.through = due;
    this.#findNext();
  }

  /** Moves past a time that `if` refused, without using up the period. */
  refuse(due: number): void {
    this.settle();
    this.anchor = undefined;
    if (due > this.next) {
      this.passOver(due);
    } else {
      this.through = due;
      this.#findNext();
    }
  }

  /** Moves past due times that did not run, keeping the period's count. */
  passOver(time: number): void {
    if (time <= this.through) return;
    if (time >= this.next) this.settle();
    this.#breakStretch(time + 1);
    this.through = time;
    this.#findNext();
  }

  /** Goes on from `now` after the machine's clock was set back. Due times that were used stay used. */
  rewind(now: number): void {
    this.#breakStretch(now);
    this.through = now - 1;
    this.#findNext();
  }

  /** Notes how many runs have counted towards its `limit`. */
  count(runs: number | undefined): void {
    this.counted = runs;
    if (this.left <= 0) this.next = NEVER;
    else if (this.next === NEVER && runs !== undefined) this.#findNext();
  }

  isUsed(due: number): boolean {
    return this.used?.some(([from, to]) => due >= from && due <= to) ?? false;
  }

  #breakStretch(since: number): void {
    if (this.since <= this.through && this.last !== undefined && this.last >= this.since) {
      const stretch: [number, number] = [this.since, this.through];
      const others = (this.used ?? []).filter(([from, to]) => from < stretch[0] || to > stretch[1]);
      this.used = [...others, stretch].sort((a, b) => a[0] - b[0]).slice(-MOST_USED_STRETCHES);
    }
    this.since = since;
  }

  #findNext(): void {
    this.next = this.carried ? (this.carried.next ?? NEVER) : this.schedule.next(this.through, this.anchor);
    if (this.counted !== undefined && this.left <= 0) this.next = NEVER;
    if (!this.used || this.carried) return;
    for (const [from, to] of this.used) {
      if (this.next < from || this.next > to) continue;
      this.through = to;
      this.next = this.schedule.next(to, this.anchor);
    }
  }
}
