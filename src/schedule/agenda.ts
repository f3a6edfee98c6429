import { NEVER } from '../time/units.js';
import { Heap } from '../util/collections/heap.js';

/** An event, or a stored one-off. */
export interface Entry {
  readonly id: string;
  readonly job: string;
  readonly stored: string | undefined;
  /** Its position among the entries that are due at the same time. */
  readonly order: number;
  readonly removed: boolean;
  /** When it is on the agenda for. Entries for any other time are stale. */
  wake: number | undefined;
}

/** Events by the time they next need the clock, so that a tick costs what is due and not what is defined. */
export class Agenda<T extends Entry> {
  readonly #byTime = new Map<number, T[]>();
  #times = new Heap<number>((a, b) => a < b);
  #entries = 0;
  /** The lists that have filled a page, and still have entries left. */
  readonly #begun = new WeakSet<T[]>();

  #isTurnOfBegun = false;

  get earliest(): number {
    return this.#times.first ?? NEVER;
  }

  /** One of the events that are due at the earliest time. */
  get first(): T | undefined {
    return this.#byTime.get(this.earliest)?.[0];
  }

  /** How many events are due at the earliest time. */
  get firstCount(): number {
    return this.#byTime.get(this.earliest)?.length ?? 0;
  }

  /** Counts stale entries too, which leave only when their time comes. */
  get size(): number {
    return this.#entries;
  }

  /** Schedules an event for `time`, in place of any time it had. */
  put(event: T, time: number): void {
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
  take(now: number, page = Number.POSITIVE_INFINITY): T[] {
    const due: T[] = [];
    const begun: number[] = [];
    while (this.earliest <= now && due.length < page) {
      const time = this.#times.pop() as number;
      if (!this.#isTurnOfBegun && this.#begun.has(this.#byTime.get(time) as T[])) begun.push(time);
      else this.#fill(due, time, page);
    }
    this.#isTurnOfBegun = begun.length > 0 && due.length === page;
    for (const time of begun) this.#fill(due, time, page);
    return due;
  }

  compact(): void {
    for (const [time, events] of this.drain()) {
      for (const event of events) this.put(event, time);
    }
  }

  /** Empties the agenda, and gives what was on it. */
  drain(): [number, T[]][] {
    const entries = [...this.#byTime].map(([time, events]): [number, T[]] => [
      time,
      events.filter((event) => event.wake === time && !event.removed),
    ]);
    for (const [, events] of entries) for (const event of events) event.wake = undefined;
    this.#byTime.clear();
    this.#times = new Heap((a, b) => a < b);
    this.#entries = 0;
    return entries;
  }

  #fill(due: T[], time: number, page: number): void {
    const all = this.#byTime.get(time) as T[];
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

function byOrder(a: Entry, b: Entry): number {
  return a.order - b.order;
}

/** The file's events first. Then by key, so that each page of runs rewrites its own share of the store, and not all of it. */
function byPlaceInStore(a: Entry, b: Entry): number {
  if (a.stored !== undefined && b.stored !== undefined) return a.id < b.id ? -1 : 1;
  return Number(a.stored !== undefined) - Number(b.stored !== undefined) || byOrder(a, b);
}
