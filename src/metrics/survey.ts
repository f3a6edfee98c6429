import type { ClockProcess } from '../clock/roles.js';
import { shared } from '../status/bounds.js';
import { FIRST_DUE } from '../store/due-index.js';
import { type EventRecord, pauseTargets } from '../store/records.js';
import { Verdicts } from './verdicts.js';

/** Of the stored schedules, this many of each kind are looked into: the latest to fail, the latest to run, the next due, and the paused. */
const MOST_OF_A_KIND = 1000;

/** What a leader's gauges are made from. It outlasts an outage of the store. */
export class Survey {
  readonly verdicts: Verdicts;
  /** The events of the stored schedules that were looked into. */
  stored: EventRecord[] = [];
  #paused = new Set<string>();

  readonly renew = shared(async () => {
    const { store, registry, throttle, time } = this.clock;
    this.#paused = new Set(await store.paused(undefined, time.now()));
    const events: EventRecord[] = [];
    for await (const lot of throttle.lots(await this.#notable(), 200))
      events.push(...(await store.queries.eventsOf(lot)));
    await this.verdicts.catchUp([...registry.fileEvents, ...events]);
    this.stored = events;
  });

  constructor(readonly clock: ClockProcess) {
    this.verdicts = new Verdicts(clock.store, clock.throttle);
    clock.observers.push((run) => this.verdicts.observe(run));
  }

  /** It stays so while the store is away, until the lease runs out. */
  get isLeading(): boolean {
    return this.clock.election.leader !== undefined && this.clock.health.phase === 'running';
  }

  isPaused(event: EventRecord): boolean {
    return this.#paused.size > 0 && pauseTargets(event).some((target) => this.#paused.has(target));
  }

  async #notable(): Promise<string[]> {
    const { store, throttle } = this.clock;
    if (!(await store.dueIndex.hasMoreThan(0))) return [];
    const limit = MOST_OF_A_KIND;
    const ids = new Set<string | undefined>([...this.#paused].slice(0, limit));
    const kinds = [
      () => store.history({ failed: true, limit }),
      () => store.queries.marks({ since: 0, before: { due: Number.MAX_SAFE_INTEGER, event: '' }, limit }),
      () => store.dueIndex.due(FIRST_DUE, Number.MAX_SAFE_INTEGER, limit),
    ];
    for (const read of kinds) {
      await throttle.turn();
      for (const { stored } of await read()) ids.add(stored);
    }
    return [...ids].filter((id) => id !== undefined);
  }
}
