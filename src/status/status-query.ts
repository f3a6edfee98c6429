import type { Throttle } from '../clock/throttle.js';
import type { EventRegistry } from '../schedule/event-registry.js';
import { outlineOf } from '../schedule/outline.js';
import { type EventRecord, type PauseRecord, pauseTargets } from '../store/records.js';
import type { Store } from '../store/store.js';
import type { TimeSource } from '../util/time-source.js';
import { type Gradual, gradual, type Steps, shared, whole } from './bounds.js';
import { FileOutline } from './file-outline.js';
import { pauseFinder } from './status.js';

const EVENTS_AT_ONCE = 500;
const MOST_REMEMBERED = 1000;

export interface Reading {
  store: Store;
  time: TimeSource;
  throttle: Throttle;
  config: { name: string };
  /** The events of this process's clock file, which are used until a leader has written an outline. */
  registry?: EventRegistry;
  /** Whether callers wait for complete counts, as a command does. */
  isPatient?: boolean;
}

/** Reads a clock from its store alone, so all processes agree. Requests share the slow reads. */
export class StatusQuery {
  readonly store: Store;
  readonly time: TimeSource;
  readonly throttle: Throttle;
  readonly name: string;
  readonly #gradual = new Map<string, () => Promise<Gradual<unknown>>>();
  #outline: { text: string | undefined; file: FileOutline } | undefined;

  /** The clock file's outline, and its events in their order. */
  readonly file = shared(async () => {
    await this.throttle.turn();
    const text = await this.store.events.outline();
    const { registry } = this.reading;
    if (!this.#outline || this.#outline.text !== text)
      this.#outline = {
        text,
        file: new FileOutline(text ? JSON.parse(text) : registry && outlineOf(registry)),
      };
    const outline = this.#outline.file;
    const events: EventRecord[] = [];
    for (let count = 0; events.length === count; count += EVENTS_AT_ONCE) {
      await this.throttle.turn();
      events.push(...(await this.store.events.ofFile({ after: events.at(-1), limit: EVENTS_AT_ONCE })));
    }
    await this.throttle.turn();
    return { outline, events: outline.sort(events) };
  });

  constructor(readonly reading: Reading) {
    this.store = reading.store;
    this.time = reading.time;
    this.throttle = reading.throttle;
    this.name = reading.config.name;
  }

  /** See `gradual`. The same `key` must always stand for the same work. */
  async gradually<T>(key: string, work: () => Steps<T>): Promise<Gradual<T>> {
    if (this.reading.isPatient) return { value: await whole(work()), isPartial: false };
    if (this.#gradual.size > MOST_REMEMBERED) this.#gradual.clear();
    if (!this.#gradual.has(key))
      this.#gradual.set(
        key,
        gradual(work, () => this.#rest()),
      );
    await this.throttle.turn();
    return this.#gradual.get(key)?.() as Promise<Gradual<T>>;
  }

  /** Drops the cached counts whose key starts with `kind`, so that a change shows at once. */
  forget(kind: string): void {
    for (const key of this.#gradual.keys()) if (key.startsWith(kind)) this.#gradual.delete(key);
  }

  async pausesOf(events: Pick<EventRecord, 'job' | 'stored'>[]) {
    const pauses: PauseRecord[] = [];
    for await (const lot of this.throttle.lots(events, 2000))
      pauses.push(
        ...(await this.store.pauses.current([...new Set(lot.flatMap(pauseTargets))], this.time.now())),
      );
    return pauseFinder(pauses);
  }

  /** Pauses between steps, on a background timer that lets the process exit. */
  async #rest(): Promise<void> {
    await new Promise<void>((resolve) => this.time.after(1, resolve, true));
    await this.throttle.turn();
  }
}
