// The leader's eye on runs that other processes have: those of workers, and of a clock that led before it.
import { LiveRun } from '../../run/live-run.js';
import type { Runner } from '../../run/runner.js';
import { holdupOf } from '../../run/stuck.js';
import type { EventRegistry } from '../../schedule/event-registry.js';
import { keyOf, type RunRecord } from '../../store/records.js';
import { processOf } from '../../store/register.js';
import type { Store } from '../../store/store.js';
import type { Peers } from './peers.js';

export interface ElsewhereParts {
  store: Store;
  runner: Runner;
  registry: EventRegistry;
  peers: Peers;
  /** Takes up a run whose owner has died. */
  abandoned(run: LiveRun): void;
}

/** Such a run holds its overlap guard and its slot here, until the store shows that its attempt has ended. */
export class Elsewhere {
  /** Guards that are held for actions which have timed out in another process, and have not returned. */
  readonly #lingering = new Map<string, () => void>();

  constructor(readonly parts: ElsewhereParts) {}

  get isWatching(): boolean {
    return (
      this.parts.runner.away.size > 0 ||
      this.#lingering.size > 0 ||
      [...this.parts.peers.living.values()].some(({ lingering }) => lingering?.length)
    );
  }

  /** Whether another process has the run, or may take it at any moment. */
  has(record: RunRecord): boolean {
    return (
      record.open &&
      (record.offered !== undefined || (record.outcome === 'running' && this.#isOwnerAlive(record)))
    );
  }

  /** Every open run. One that is running and that no other process `has` will not change any more. */
  openRuns(): Promise<RunRecord[]> {
    return this.#read(() => this.parts.store.openRuns());
  }

  /** Reads how the runs that are away stand. `isCurrent` tells whether this process still leads. */
  async look(isCurrent: () => boolean): Promise<void> {
    const { store, runner } = this.parts;
    const runs = [...runner.away];
    const found = await this.#read(async () => (runs.length > 0 ? store.runs(runs) : []));
    if (!isCurrent()) return;
    const records = new Map(found.map((record) => [keyOf(record), record]));
    this.holdForLingering();
    for (const run of runs) {
      if (run.phase !== 'away') continue;
      const record = records.get(keyOf(run));
      if (record && (this.has(record) || this.#lingers(record))) runner.heard(run, record);
      else if (record?.outcome === 'running') this.#takeBack(run, record);
      else runner.cameBack(run, record);
    }
  }

  holdForLingering(): void {
    const { runner, registry, peers } = this.parts;
    const ended = new Set(this.#lingering.keys());
    for (const { id, lingering = [] } of peers.living.values()) {
      for (const event of lingering) {
        const key = `${id} ${event}`;
        if (ended.delete(key) || this.#lingering.has(key)) continue;
        const guard = registry.guardOf(event);
        if (!guard) continue;
        this.#lingering.set(key, runner.occupy(guard));
        holdupOf(guard).lingers = true;
      }
    }
    for (const key of ended) {
      this.#lingering.get(key)?.();
      this.#lingering.delete(key);
    }
  }

  /**
   * Runs are read before processes, since a worker may join and claim one at any moment. Where an owner is then found
   * to have gone, they are read again, since it may have recorded an outcome as it went.
   */
  async #read(read: () => Promise<RunRecord[]>): Promise<RunRecord[]> {
    const gone = new Set<string | undefined>();
    for (;;) {
      const records = await read();
      await this.parts.peers.sweep();
      const { size } = gone;
      for (const record of records)
        if (record.outcome === 'running' && !this.#isOwnerAlive(record)) gone.add(processOf(record));
      if (gone.size === size) return records;
    }
  }

  #takeBack(run: LiveRun, record: RunRecord): void {
    const { runner, abandoned } = this.parts;
    // Held meanwhile, since its child may have outlived its owner.
    const letGo = runner.occupy(run.source.guard);
    const found = LiveRun.found(run.source, record);
    if (run.isReplaced) found.replace();
    runner.forget(run);
    abandoned(found);
    letGo();
  }

  #isOwnerAlive(record: RunRecord): boolean {
    return this.parts.peers.living.has(processOf(record));
  }

  /** A retry waits for the attempt before it to return. */
  #lingers(record: RunRecord): boolean {
    return (
      record.open &&
      (this.parts.peers.living.get(processOf(record))?.lingering?.includes(record.event) ?? false)
    );
  }
}
