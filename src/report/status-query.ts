import type { Engine } from '../clock/engine.js';
import type { Loop } from '../clock/loop.js';
import { formerSchedule } from '../schedule/edits/former-schedule.js';
import type { EventRecord } from '../store/records.js';
import type { Schedule } from '../time/schedule.js';
import { shownName } from '../util/command-secrets.js';
import { Pacer, shared } from './pace.js';
import { Verdicts } from './verdicts.js';

/** Of many stored schedules, how many failures and pauses are looked into, and how many are counted. */
const MOST_NOTABLE = 1000;
const MOST_COUNTED = 10_000;

/** What every route knows of the clock's events, read once however many requests want it. */
export class StatusQuery {
  readonly engine: Engine;
  readonly pacer: Pacer;
  readonly verdicts: Verdicts;
  #events: EventRecord[] = [];
  #paused = new Set<string | undefined>();
  #isMany = false;
  /** What the last survey gave. */
  surveyed: EventRecord[] = [];

  /** Every event, however many there are. */
  readonly events = shared(async () => {
    await this.pacer.turn();
    const { store, registry, shelving } = this.engine;
    // A standby's own events are not live, and it has none for stored schedules.
    const events = this.isLeading && shelving.isWhole ? this.#ownEvents() : await store.events();
    const sorted = registry.sort(events);
    if (shelving.isWhole && this.isLeading) this.#events = sorted;
    return sorted;
  });

  /** The events, once their verdicts and pauses are up to date. Of many stored schedules, only those that stand out. */
  readonly survey = shared(async () => {
    const { store, shelving } = this.engine;
    const leading = this.isLeading;
    this.#paused = new Set(await store.paused());
    this.#isMany = leading ? !shelving.isWhole : await store.dueIndex.isMany(shelving.few);
    const events = await (this.#isMany ? this.#notable() : this.events());
    await this.verdicts.catchUp(events, leading);
    this.surveyed = events;
    return events;
  });

  constructor(readonly loop: Loop) {
    this.engine = loop.engine;
    this.pacer = new Pacer(loop);
    this.verdicts = new Verdicts(this.engine.store, this.pacer);
    this.engine.runner.observers.push((run) => this.verdicts.observe(run));
  }

  /** The loop keeps its role while the store is away, but the lease runs out all the same. */
  get isLeading(): boolean {
    return this.loop.role === 'leading' && this.engine.leadership.isHeld;
  }

  /**
   * One page of the events that have all the words of `query`, failing ones first, and the counts of all events.
   * Many stored schedules are searched only by the start of their id, and `isCut` where they are too many to count.
   */
  async page(query: string, wanted: number, size: number) {
    const words = query.toLowerCase().split(/\s+/, 10).filter(Boolean);
    const events = await this.survey();
    const counts = { events: events.length, failing: 0, paused: 0, isCut: false };
    const failing: EventRecord[] = [];
    const others: EventRecord[] = [];
    for await (const lot of this.pacer.lots(events, 1000)) {
      for (const event of lot) {
        const isFailing = this.isFailing(event);
        if (isFailing) counts.failing++;
        if (this.isPaused(event)) counts.paused++;
        if (this.#isMany && event.stored !== undefined && !isFailing) continue;
        if (matches(event, words)) (isFailing ? failing : others).push(event);
      }
    }
    const found = failing.concat(others);
    const list = (prefix: string, page: number) =>
      this.#isMany
        ? this.engine.store.dueIndex.list(
            prefix,
            Math.max(0, (page - 1) * size - found.length),
            size,
            MOST_COUNTED,
          )
        : { events: [], count: 0 };
    let stored = await list(query.trim(), wanted);
    const total = found.length + stored.count;
    const pages = Math.max(1, Math.ceil(total / size));
    const page = Math.min(wanted, pages);
    if (page < wanted) stored = await list(query.trim(), page);
    if (this.#isMany) {
      const { count } = words.length === 0 ? stored : await list('', 1);
      counts.events = events.filter((event) => event.stored === undefined).length + count;
      counts.isCut = count === MOST_COUNTED;
    }
    const isListed = new Set(failing.map(({ id }) => id));
    const shown = found.slice((page - 1) * size, page * size);
    shown.push(...stored.events.slice(0, size - shown.length).filter(({ id }) => !isListed.has(id)));
    return { events: shown, counts, found: total, isCut: stored.count === MOST_COUNTED, page, pages };
  }

  /** The first `most` events that are not paused and are next due before `until`, soonest first. */
  async dueBefore(until: number, most: number): Promise<{ events: EventRecord[]; hasMore: boolean }> {
    const { dueIndex } = this.engine.store;
    let events = await this.survey();
    const soonest = this.#isMany ? await dueIndex.due({ next: -1, event: '' }, until - 1, most + 1) : [];
    if (this.#isMany) events = events.filter(({ stored }) => stored === undefined);
    for await (const lot of this.pacer.lots([...new Set(soonest.map(({ stored }) => stored))], 200))
      events.push(...(await dueIndex.take(lot)).events);
    const due: EventRecord[] = [];
    for await (const lot of this.pacer.lots(events, 1000))
      due.push(...lot.filter((event) => event.next < until && !this.isPaused(event)));
    return {
      events: due.sort((a, b) => a.next - b.next).slice(0, most),
      hasMore: Math.max(due.length, soonest.length) > most,
    };
  }

  /** The schedule of an event that this process does not hold, or holds another edit of, is read from its text. */
  scheduleOf(event: EventRecord): Schedule {
    const { events, declarations } = this.engine.registry;
    const own = events.get(event.id);
    const isSame = own?.text === event.text && own.tz === event.tz;
    return isSame ? own.schedule : formerSchedule(event, declarations.folder);
  }

  /** The event's share of its jitter, if this process holds it. */
  delayOf({ id }: EventRecord): number {
    return this.engine.registry.events.get(id)?.delay ?? 0;
  }

  /** The name under which the event is paused: its job's, or its stored schedule's. */
  pauseOf({ job, stored }: EventRecord): string | undefined {
    if (this.#paused.has(job)) return job;
    return this.#paused.has(stored) ? stored : undefined;
  }

  isPaused(event: EventRecord): boolean {
    return this.pauseOf(event) !== undefined;
  }

  /** A survey is reused for a while, and whoever has just paused a job must see it paused. */
  notePause(target: string, paused: boolean): void {
    if (paused) this.#paused.add(target);
    else this.#paused.delete(target);
  }

  isFailing({ id }: EventRecord): boolean {
    return this.verdicts.of(id)?.failing ?? false;
  }

  /** The file's events, and the stored schedules that have failed most lately or are paused by their id. */
  async #notable(): Promise<EventRecord[]> {
    const { store, registry } = this.engine;
    const failures = await store.history({ failed: true, limit: MOST_NOTABLE });
    const paused = [...this.#paused].slice(0, MOST_NOTABLE);
    const ids = new Set(
      [...failures.map(({ stored }) => stored), ...paused].filter((id) => id !== undefined),
    );
    await this.pacer.turn();
    return registry.sort([
      ...(await store.dueIndex.fileEvents()),
      ...(await store.dueIndex.take([...ids])).events,
    ]);
  }

  /** The last list if it still holds, since a list that is in order costs next to nothing to sort. */
  #ownEvents(): EventRecord[] {
    const { events } = this.engine.registry;
    const holds =
      this.#events.length === events.size && this.#events.every((one) => events.get(one.id) === one);
    return holds ? [...this.#events] : [...events.values()];
  }
}

function matches({ job, stored = '', text }: EventRecord, words: string[]): boolean {
  if (words.length === 0) return true;
  const searched = `${shownName(job)} ${stored} ${text}`.toLowerCase();
  return words.every((word) => searched.includes(word));
}
