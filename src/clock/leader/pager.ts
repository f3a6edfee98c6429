// Decides which stored schedules a leader has in memory: those that are due soon. The rest stay in the due index.
import type { Declarations } from '../../define/declarations.js';
import { hostZoneName } from '../../schedule/edits/former-schedule.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import { FIRST_DUE } from '../../store/events.js';
import { END_OF_TIME, MINUTE, NEVER, SECOND } from '../../time/units.js';
import type { Context } from '../context.js';

/** A schedule is read this long before it is due, which is time enough to read a million. */
export const HORIZON = MINUTE;
/** For about how many ms no run can start while a slice is read. */
const SLICE_TAKES = 60;
/** Reading gives way to ticks for no longer than this. */
const LONGEST_WAIT = 250;
/** While it finds no schedule to read, as among paused ones, the pager takes this many slices at once. */
const LONG_STRIDE = 10;
const LOOK_AHEAD_EVERY = 5 * SECOND;
const SWEEP_EVERY = 10 * SECOND;

export interface PagerParts extends Pick<Context, 'store' | 'registry' | 'time' | 'throttle' | 'depth'> {
  scheduler: Scheduler;
}

export class Pager {
  #isBehind = true;
  /** Every stored schedule that is due up to here is in memory, unless it is paused. */
  #mark = FIRST_DUE;
  /** During a rescan of every schedule: the id of the last schedule that was read. */
  #rescanned: string | undefined;
  #recordedContext: string | undefined;
  #givingWaySince: number | undefined;
  #stride = 1;
  #lastSweep = 0;
  #recent: string[] = [];

  constructor(readonly parts: PagerParts) {}

  /** Whether there is more to read at once. */
  get hasMore(): boolean {
    return this.#isBehind || this.#rescanned !== undefined;
  }

  /** The ids to read first. They include the earliest, however far off, so that the log can say what is next. */
  async first(now: number): Promise<string[]> {
    const { events } = this.parts.store;
    this.#recordedContext = await events.context();
    // With no context on record, no leader has seen any schedule, and every schedule still has a notice.
    if ((this.#recordedContext ?? this.#context) !== this.#context) this.#rescanned = '';
    const earliest = (await events.due(FIRST_DUE, END_OF_TIME, 1)).map(({ stored }) => stored);
    return [...earliest, ...(await this.#slice(now, () => false))];
  }

  /** The ids to read now. */
  async next(now: number): Promise<string[]> {
    const { registry, scheduler, time, throttle } = this.parts;
    const { oneOffs } = scheduler;
    this.#isBehind ||= oneOffs.isFull
      ? now >= this.#mark.next
      : now + HORIZON >= this.#mark.next + LOOK_AHEAD_EVERY;
    if (!this.hasMore) return [];
    this.#givingWaySince ??= time.elapsed();
    if (!throttle.hasRoomFor(SLICE_TAKES) && time.elapsed() - this.#givingWaySince < LONGEST_WAIT) return [];
    return this.#slice(now, (id) => registry.hasStored(id) || oneOffs.has(id));
  }

  /** Notes schedules that were just read. Those that are not due soon are evicted after the next write. */
  noteRead(ids: string[]): void {
    this.#recent = this.#recent.concat(ids);
  }

  /** A pause was lifted, so schedules that were passed over are due. */
  lookBack(): void {
    this.#mark = FIRST_DUE;
    this.#isBehind = true;
  }

  /** The machine's clock was set back, so any schedule may be due sooner than its record says. */
  rescan(): void {
    this.lookBack();
    this.#rescanned = '';
  }

  /** What to record as the context, if that has changed. It is empty while a rescan is under way. */
  contextNews(): string | undefined {
    const context = this.#rescanned === undefined ? this.#context : '';
    if (context === this.#recordedContext) return undefined;
    this.#recordedContext = context;
    return context;
  }

  /** Evicts the schedules that are not due soon. Their state must already be in the store. */
  evict(now: number): void {
    const { registry, scheduler, time } = this.parts;
    const { oneOffs } = scheduler;
    // A sweep gives way to runs that are due, for a while.
    const isSweep = time.elapsed() - this.#lastSweep >= SWEEP_EVERY * (scheduler.earliest <= now ? 2 : 1);
    if (isSweep) this.#lastSweep = time.elapsed();
    const later = Math.max(now + 2 * HORIZON, this.#mark.next);
    const isIdle = (event: ScheduledEvent) =>
      (event.next > later || scheduler.isPaused(event)) && !event.edit && !event.asking;
    registry.evict(isSweep ? undefined : this.#recent, isIdle);
    oneOffs.evict(isSweep ? undefined : this.#recent, later, now);
    if (oneOffs.leftOut <= this.#mark.next) this.#mark = { next: oneOffs.leftOut, event: '' };
    oneOffs.leftOut = NEVER;
    this.#recent = [];
    scheduler.edited([], registry.events.size);
  }

  async #slice(now: number, isInMemory: (id: string) => boolean): Promise<string[]> {
    const { store, depth: size } = this.parts;
    const ids = new Set(this.#isBehind ? await this.#comingNear(now, size, isInMemory) : []);
    if (this.#rescanned !== undefined && ids.size < size) {
      const some = (await store.schedules.list({ after: this.#rescanned, limit: size })).map(({ id }) => id);
      this.#rescanned = some.length === size ? some.at(-1) : undefined;
      for (const id of some) if (!isInMemory(id)) ids.add(id);
    }
    this.#givingWaySince = undefined;
    return [...ids];
  }

  async #comingNear(now: number, size: number, isInMemory: (id: string) => boolean): Promise<string[]> {
    const { store, scheduler } = this.parts;
    const until = Math.max(now + (scheduler.oneOffs.isFull ? 0 : HORIZON), this.#mark.next);
    const due = await store.events.due(this.#mark, until, size * this.#stride);
    this.#isBehind = due.length === size * this.#stride;
    const wanted = due.filter(
      // A one-off comes due even while it is paused, and its run waits.
      (event) => !isInMemory(event.stored) && (event.kind === 'once' || !scheduler.isPaused(event)),
    );
    this.#isBehind ||= wanted.length > size;
    this.#stride = wanted.length === 0 ? LONG_STRIDE : 1;
    this.#mark = (wanted.length > size && wanted[size - 1]) ||
      (this.#isBehind && due.at(-1)) || { next: until + Number(scheduler.oneOffs.isFull), event: '' };
    return wanted.slice(0, size).map(({ stored }) => stored);
  }

  get #context(): string {
    return contextOf(this.parts.registry.declarations);
  }
}

/** All that can move a stored schedule's times without its being set again. */
function contextOf({ config, jobs, formerNames }: Declarations): string {
  const zones = [...jobs].flatMap(([job, { options }]) =>
    options.tz === undefined ? [] : [[job, options.tz]],
  );
  return JSON.stringify({
    zone: config.tz ?? hostZoneName(),
    weekend: config.weekend,
    rules: process.versions.tz,
    zones: zones.sort(),
    formerNames: formerNames.all().sort(),
  });
}
