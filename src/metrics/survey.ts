import type { ClockProcess } from '../clock/roles.js';
import { standingOf } from '../schedule/next-due.js';
import { shared } from '../status/bounds.js';
import { FIRST_DUE } from '../store/events.js';
import { type EventRecord, pauseTargets, scheduleIn } from '../store/records.js';
import type { OpenCount } from '../store/runs/runs.js';
import { Verdicts } from './verdicts.js';

/** How many stored schedules of each kind are surveyed: last failed, last run, next due, and paused. */
const MOST_OF_A_KIND = 1000;

/** The data behind a leader's gauges. It is kept during an outage of the store. */
export class Survey {
  readonly verdicts: Verdicts;
  /** The events of the stored schedules that were surveyed. */
  stored: EventRecord[] = [];
  open: OpenCount[] = [];
  #paused = new Set<string>();

  readonly renew = shared(async () => {
    const { store, registry, throttle, time } = this.clock;
    this.#paused = new Set(await store.pauses.paused(undefined, time.now()));
    this.open = await store.runs.openCounts();
    const events: EventRecord[] = [];
    for await (const lot of throttle.lots(await this.#notable(), 200))
      events.push(...(await standingOf(await store.schedules.find(lot), store, time.now())).flat());
    await this.verdicts.catchUp([...registry.fileEvents, ...events]);
    this.stored = events;
  });

  constructor(readonly clock: ClockProcess) {
    this.verdicts = new Verdicts(clock.store, clock.throttle);
    clock.observers.push((run) => this.verdicts.observe(run));
  }

  /** Stays true while the store is down, until the lease runs out. */
  get isLeading(): boolean {
    return this.clock.election.leader !== undefined && this.clock.health.phase === 'running';
  }

  isPaused(event: EventRecord): boolean {
    return this.#paused.size > 0 && pauseTargets(event).some((target) => this.#paused.has(target));
  }

  async #notable(): Promise<string[]> {
    const { store, throttle } = this.clock;
    if (!(await store.schedules.list({ limit: 1 }))[0]) return [];
    const limit = MOST_OF_A_KIND;
    const ids = new Set<string | undefined>([...this.#paused].slice(0, limit).map(scheduleIn));
    const kinds = [
      () => store.history.list({ failed: true, limit }),
      () => store.history.marks({ since: 0, before: { due: Number.MAX_SAFE_INTEGER, event: '' }, limit }),
      () => store.events.due(FIRST_DUE, Number.MAX_SAFE_INTEGER, limit),
    ];
    for (const read of kinds) {
      await throttle.turn();
      for (const { stored } of await read()) ids.add(stored);
    }
    return [...ids].filter((id) => id !== undefined);
  }
}
