// Decides which stored schedules a leader has in memory: all of them while they are few, and then those that are due soon.
import type { Declarations } from '../../define/declarations.js';
import { hostZoneName } from '../../schedule/edits/former-schedule.js';
import type { EventRegistry } from '../../schedule/event-registry.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import { type DueIndex, type DueMark, FEW } from '../../store/due-index.js';
import { MINUTE, SECOND } from '../../time/units.js';
import type { TimeSource } from '../../util/time-source.js';

/** A schedule is read this long before it is due, which is time enough to read a million. */
export const HORIZON = MINUTE;
/** How many are read at a time. That takes some tens of ms, for which no run can start. */
const SLICE = 500;
const LOOK_AHEAD_EVERY = 5 * SECOND;
const SWEEP_EVERY = 10 * SECOND;
/** No slice begins this close before a due time, unless none has been read for a while. */
const CLEARANCE = 60;
const LONGEST_WAIT = 250;
const FIRST: DueMark = { next: -1, event: '' };

export class Shelving {
  /** Whether every stored schedule is in memory. */
  isWhole = true;
  #hasUnseen = false;
  #isBehind = false;
  /** Every stored schedule that is due up to here is in memory, unless it is paused. */
  #mark = FIRST;
  /** While every schedule is being worked out afresh: the last that has been. */
  #rescanned: string | undefined;
  #recordedContext: string | undefined;
  #lastSlice = Number.NEGATIVE_INFINITY;
  #lastSweep = 0;
  #recent: string[] = [];

  constructor(
    readonly dueIndex: DueIndex,
    readonly registry: EventRegistry,
    /** None when the clock is only there to serve a `trigger`. */
    readonly scheduler: Scheduler | undefined,
    readonly time: TimeSource,
    readonly few = FEW,
  ) {}

  /** Whether there is more to read at once. */
  get hasMore(): boolean {
    return this.#hasUnseen || this.#isBehind || this.#rescanned !== undefined;
  }

  /** Starts afresh, and gives the ids to begin with. `needed` are those that have runs. */
  async start(needed: string[], now: number): Promise<string[]> {
    const { dueIndex, scheduler } = this;
    const first = await dueIndex.ids('', this.few + 1);
    this.isWhole = first.length <= this.few;
    this.#hasUnseen = false;
    this.#isBehind = false;
    this.#mark = FIRST;
    this.#rescanned = undefined;
    this.#recent = [];
    this.#recordedContext = first.length > 0 ? await dueIndex.context() : undefined;
    if (this.isWhole || !scheduler) return this.isWhole ? first : [...new Set(needed)];
    this.#hasUnseen = true;
    // With none on record, no leader has seen any of them, and they are all read as unseen.
    if ((this.#recordedContext ?? this.#context) !== this.#context) this.#rescanned = '';
    return [...new Set([...needed, ...(await dueIndex.atStart()), ...(await this.#slice(now, () => false))])];
  }

  /** Something has been set or removed. */
  heard(): void {
    this.#hasUnseen = this.scheduler !== undefined;
  }

  /** A pause was lifted, so schedules that were passed over are due. */
  lookBack(): void {
    this.#mark = FIRST;
    this.#isBehind = !this.isWhole && this.scheduler !== undefined;
  }

  /** The machine's clock was set back, so any schedule may be due sooner than its record says. */
  rescan(): void {
    this.lookBack();
    if (!this.isWhole) this.#rescanned = '';
  }

  /** The ids to read now. */
  async next(now: number): Promise<string[]> {
    const { scheduler, registry, time } = this;
    if (!scheduler) return [];
    this.#isBehind ||= !this.isWhole && now + HORIZON >= this.#mark.next + LOOK_AHEAD_EVERY;
    if (!this.hasMore) return [];
    const givesWay =
      scheduler.earliest - scheduler.headStart - now < CLEARANCE &&
      time.elapsed() - this.#lastSlice < LONGEST_WAIT;
    return !this.isWhole && givesWay ? [] : this.#slice(now, (id) => registry.hasStored(id));
  }

  /** What to record as the context, if that has changed. It is empty while a rescan is under way. */
  contextNews(): string | undefined {
    const context = this.#rescanned === undefined ? this.#context : '';
    if (context === this.#recordedContext) return undefined;
    this.#recordedContext = context;
    return context;
  }

  /** Lets go of schedules that are not due soon. All that is known of them must be on record. */
  evict(now: number): void {
    const { registry, scheduler, time } = this;
    const recent = this.#recent;
    this.#recent = [];
    if (!scheduler || (this.isWhole && registry.storedCount <= this.few)) return;
    this.isWhole = false;
    const isSweep = time.elapsed() - this.#lastSweep >= SWEEP_EVERY;
    if (isSweep) this.#lastSweep = time.elapsed();
    const later = Math.max(now + 2 * HORIZON, this.#mark.next);
    const isIdle = (event: ScheduledEvent) =>
      event.guard.holders === 0 &&
      !event.edit &&
      !event.asking &&
      (event.next > later || scheduler.isPaused(event));
    registry.evict(isSweep ? undefined : recent, isIdle);
    scheduler.edited([], registry.events.size);
  }

  async #slice(now: number, isInMemory: (id: string) => boolean): Promise<string[]> {
    const { dueIndex, scheduler } = this;
    const ids = new Set<string>();
    if (this.#hasUnseen) {
      const limit = this.isWhole ? Math.max(SLICE, this.few + 1) : SLICE;
      for (const id of await dueIndex.unseen(limit)) ids.add(id);
      this.#hasUnseen = ids.size === limit;
    }
    if (!this.isWhole) {
      const until = Math.max(now + HORIZON, this.#mark.next);
      const due = await dueIndex.due(this.#mark, until, SLICE);
      this.#isBehind = due.length === SLICE;
      this.#mark = (this.#isBehind && due.at(-1)) || { next: until, event: '' };
      for (const event of due)
        if (!isInMemory(event.stored) && !scheduler?.isPaused(event)) ids.add(event.stored);
    }
    if (this.#rescanned !== undefined && ids.size < SLICE) {
      const some = await dueIndex.ids(this.#rescanned, SLICE);
      this.#rescanned = some.length === SLICE ? some.at(-1) : undefined;
      for (const id of some) if (!isInMemory(id)) ids.add(id);
    }
    this.#lastSlice = this.time.elapsed();
    this.#recent = [...ids];
    return this.#recent;
  }

  get #context(): string {
    return contextOf(this.registry.declarations);
  }
}

/** All that can move a stored schedule's times without its being set again. */
function contextOf({ config, jobs, formerNames }: Declarations): string {
  const zones = [...jobs].flatMap(([job, { options }]) =>
    options.tz === undefined ? [] : [[job, options.tz]],
  );
  return JSON.stringify([
    config.tz ?? hostZoneName(),
    process.versions.tz,
    zones.sort(),
    formerNames.all().sort(),
  ]);
}
