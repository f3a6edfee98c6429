import { NEVER } from '../time/units.js';
import { Heap } from '../util/collections/heap.js';
import type { ScheduledEvent } from './scheduled-event.js';

/** Events by the time they next need the clock, so that a tick costs what is due and not what is defined. */
export class Agenda {
  readonly #byTime = new Map<number, ScheduledEvent[]>();
  #times = new Heap<number>((a, b) => a < b);
  #entries = 0;
  /** The lists that have filled a page, and have more. */
  readonly #begun = new WeakSet<ScheduledEvent[]>();

  #isTurnOfBegun = false;

  get earliest(): number {
    return this.#times.first ?? NEVER;
  }

  /** One of the events that are down for the earliest time. */
  get first(): ScheduledEvent | undefined {
    return this.#byTime.get(this.earliest)?.[0];
  }

  /** How many events are down for the earliest time. */
  get firstCount(): number {
    return this.#byTime.get(this.earliest)?.length ?? 0;
  }

  /** Counts stale entries too, which leave only when their time comes. */
  get size(): number {
    return this.#entries;
  }

  /** Puts an event down for `time`, in place of any time it had. */
  put(event: ScheduledEvent, time = event.next + event.delay - event.early): void {
    if (event.wake === time) return;
    event.wake = time;
    if (time === NEVER) return;
    this.#entries++;
    const events = this.#byTime.get(time);
    if (events) {
      events.push(event);
    } else {
      this.#byTime.set(time, [event]);
      this.#times.push(time);
    }
  }

  /**
   * Takes a page of the events whose time has come: by that time, then in the order they were defined. A time that
   * fills the page then takes turns with later times, so that what is due a second later need not wait for all of it.
   */
  take(now: number, page = Number.POSITIVE_INFINITY): ScheduledEvent[] {
    const due: ScheduledEvent[] = [];
    const begun: number[] = [];
    while (this.earliest <= now && due.length < page) {
      const time = this.#times.pop() as number;
      if (!this.#isTurnOfBegun && this.#begun.has(this.#byTime.get(time) as ScheduledEvent[]))
        begun.push(time);
      else this.#fill(due, time, page);
    }
    this.#isTurnOfBegun = begun.length > 0 && due.length === page;
    for (const time of begun) this.#fill(due, time, page);
    return due;
  }

  /** Drops the entries that are stale. */
  compact(): void {
    for (const [time, events] of this.drain()) {
      for (const event of events) this.put(event, time);
    }
  }

  /** Empties the agenda, and gives what was on it. */
  drain(): [number, ScheduledEvent[]][] {
    const entries = [...this.#byTime].map(([time, events]): [number, ScheduledEvent[]] => [
      time,
      events.filter((event) => event.wake === time && !event.removed),
    ]);
    for (const [, events] of entries) for (const event of events) event.wake = undefined;
    this.#byTime.clear();
    this.#times = new Heap((a, b) => a < b);
    this.#entries = 0;
    return entries;
  }

  #fill(due: ScheduledEvent[], time: number, page: number): void {
    const all = this.#byTime.get(time) as ScheduledEvent[];
    const room = page - due.length;
    if (!this.#begun.has(all)) all.sort(all.length > room ? byPlaceInStore : byOrder);
    const events = all.splice(0, room);
    this.#entries -= events.length;
    for (const event of events) {
      if (event.wake !== time || event.removed) continue;
      event.wake = undefined;
      due.push(event);
    }
    if (all.length === 0) {
      this.#byTime.delete(time);
    } else {
      this.#begun.add(all);
      this.#times.push(time);
    }
  }
}

function byOrder(a: ScheduledEvent, b: ScheduledEvent): number {
  return a.order - b.order;
}

/** The file's events first. Then by key, so that each page of runs rewrites its own share of the store, and not all of it. */
function byPlaceInStore(a: ScheduledEvent, b: ScheduledEvent): number {
  if (a.stored !== undefined && b.stored !== undefined) return a.id < b.id ? -1 : 1;
  return Number(a.stored !== undefined) - Number(b.stored !== undefined) || byOrder(a, b);
}
