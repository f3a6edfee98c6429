// Decides which stored schedules a leader has in memory: those that are due soon. The rest stay in the due index.
import type { Declarations } from '../../define/declarations.js';
import type { Admission } from '../../run/admission.js';
import { hostZoneName } from '../../schedule/edits/former-schedule.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import { FIRST_DUE } from '../../store/due-index.js';
import { END_OF_TIME, MINUTE, NEVER, SECOND } from '../../time/units.js';
import type { Context } from '../context.js';
import type { Backlog } from './backlog.js';

/** A schedule is read this long before it is due, which is time enough to read a million. */
export const HORIZON = MINUTE;
/** How many are read at a time, and for about how many ms no run can start meanwhile. */
const SLICE = 500;
const SLICE_TAKES = 60;
/** Reading gives way to ticks for no longer than this. */
const LONGEST_WAIT = 250;
/** Through schedules that are deferred or paused, it goes so many slices at a time. */
const LONG_STRIDE = 10;
/** An old transaction keeps PostgreSQL's dead index entries, which slows each search. Then each must bring more, or reading falls behind. */
const SEARCH_WORTH_A_SLICE = 25;
const LOOK_AHEAD_EVERY = 5 * SECOND;
const SWEEP_EVERY = 10 * SECOND;

export interface PagerParts extends Pick<Context, 'store' | 'registry' | 'time' | 'throttle' | 'page'> {
  scheduler: Scheduler;
  admission: Admission;
  backlog: Backlog;
}

export class Pager {
  /** The soonest that a schedule which is yet to be read is likely to be due. */
  #unseen = 0;
  #told: string[] = [];
  #isBehind = true;
  /** Every stored schedule that is due up to here is in memory, unless it is paused. */
  #mark = FIRST_DUE;
  /** While every schedule is being worked out afresh: the last that has been. */
  #rescanned: string | undefined;
  #recordedContext: string | undefined;
  #givingWaySince: number | undefined;
  #stride = 1;
  /** How many slices to read at once. */
  #slices = 1;
  #lastSweep = 0;
  #recent: string[] = [];

  constructor(readonly parts: PagerParts) {}

  /** Whether there is more to read at once. */
  get hasMore(): boolean {
    return this.#hasSlice || this.#mayCallUp;
  }

  /** The ids to begin with. The earliest is among them however far off it is, so that the log can say what is next. */
  async first(now: number): Promise<string[]> {
    const { dueIndex } = this.parts.store;
    this.#recordedContext = await dueIndex.context();
    await this.parts.backlog.load();
    // With none on record, no leader has seen any of them, and they are all read as unseen.
    if ((this.#recordedContext ?? this.#context) !== this.#context) this.#rescanned = '';
    const earliest = (await dueIndex.due(FIRST_DUE, END_OF_TIME, 1)).map(({ stored }) => stored);
    return [
      ...(await dueIndex.atStart()),
      ...earliest,
      ...this.#takeTold(),
      ...(await this.#slice(now, () => false)),
    ];
  }

  /** The ids to read now. */
  async next(now: number): Promise<string[]> {
    const { registry, time, throttle } = this.parts;
    this.#isBehind ||= now + HORIZON >= this.#mark.next + LOOK_AHEAD_EVERY;

    const called = this.#takeTold();
    if (this.#mayCallUp) called.push(...(await this.parts.backlog.callUp(Math.min(SLICE, this.parts.page))));
    if (!this.#hasSlice) return called;
    this.#givingWaySince ??= time.elapsed();
    if (!throttle.hasRoomFor(SLICE_TAKES) && time.elapsed() - this.#givingWaySince < LONGEST_WAIT)
      return [...called, ...(await this.#urgent(now))];
    return [...called, ...(await this.#slice(now, (id) => registry.hasStored(id)))];
  }

  /** Something has been set or removed, and is likely to be due at `time`. With the `ids` of all such, there is no need to search. */
  heard(time: number, ids?: string[]): void {
    this.#unseen = ids ? NEVER : Math.min(this.#unseen, time);
    this.#told = ids ?? [];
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

  /** Lets go of schedules that are not due soon. All that is known of them must be on record. */
  evict(now: number): void {
    const { registry, scheduler, admission, time } = this.parts;
    // A sweep gives way to runs that are due, for a while.
    const isSweep = time.elapsed() - this.#lastSweep >= SWEEP_EVERY * (scheduler.earliest <= now ? 2 : 1);
    if (isSweep) this.#lastSweep = time.elapsed();
    const later = Math.max(now + 2 * HORIZON, this.#mark.next);
    const isIdle = (event: ScheduledEvent) =>
      (event.next > later || event.lane !== undefined || scheduler.isPaused(event)) &&
      !event.edit &&
      !event.asking &&
      !admission.locks.get(event.lock);
    registry.evict(isSweep ? undefined : this.#recent, isIdle);
    this.#recent = [];
    scheduler.edited([], registry.events.size);
  }

  #takeTold(): string[] {
    this.#recent.push(...this.#told);
    return this.#told.splice(0);
  }

  /** Those that the next tick must know of, however little time there is. */
  async #urgent(now: number): Promise<string[]> {
    const { store, page } = this.parts;
    const ids =
      this.#unseen <= now + SECOND ? await store.dueIndex.unseen(Math.min(SLICE, page), now + SECOND) : [];
    this.#recent.push(...ids);
    return ids;
  }

  async #slice(now: number, isInMemory: (id: string) => boolean): Promise<string[]> {
    const { store, time, page } = this.parts;
    const size = Math.min(SLICE * this.#slices, page);
    const began = time.elapsed();
    const ids = new Set(this.#unseen === NEVER ? [] : await store.dueIndex.unseen(size));
    this.#slices = Math.min(1 + Math.floor((time.elapsed() - began) / SEARCH_WORTH_A_SLICE), LONG_STRIDE);
    // The next poll says how soon the rest are due.
    this.#unseen = ids.size === size ? END_OF_TIME : NEVER;
    if (this.#isBehind) for (const id of await this.#comingNear(now, size, isInMemory)) ids.add(id);

    if (this.#rescanned !== undefined && ids.size < size) {
      const some = await store.dueIndex.ids(this.#rescanned, size);
      this.#rescanned = some.length === size ? some.at(-1) : undefined;
      for (const id of some) if (!isInMemory(id)) ids.add(id);
    }
    this.#givingWaySince = undefined;
    this.#recent.push(...ids);
    return [...ids];
  }

  async #comingNear(now: number, size: number, isInMemory: (id: string) => boolean): Promise<string[]> {
    const { store, scheduler } = this.parts;
    const until = Math.max(now + HORIZON, this.#mark.next);
    const due = await store.dueIndex.due(this.#mark, until, size * this.#stride);
    this.#isBehind = due.length === size * this.#stride;
    const wanted = due.filter(
      (event) => !event.isDeferred && !isInMemory(event.stored) && !scheduler.isPaused(event),
    );
    this.#isBehind ||= wanted.length > size;
    this.#stride = wanted.length === 0 ? LONG_STRIDE : 1;
    this.#mark = (wanted.length > size && wanted[size - 1]) ||
      (this.#isBehind && due.at(-1)) || { next: until, event: '' };
    return wanted.slice(0, size).map(({ stored }) => stored);
  }

  get #hasSlice(): boolean {
    return this.#unseen !== NEVER || this.#isBehind || this.#rescanned !== undefined;
  }

  /** Those that were called up last must have taken their places. */
  get #mayCallUp(): boolean {
    const { backlog, scheduler, time } = this.parts;
    return backlog.hasRoom && (!backlog.defers || scheduler.earliest > time.now());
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
