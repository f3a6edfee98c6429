// Keeps a leader in step with the store's pauses, and with a machine's clock that is set back.

import type { Admission } from '../../run/admission.js';
import { LONG_STEP } from '../../schedule/cursor.js';
import type { Pauses } from '../../schedule/pauses.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import { holdInWords } from '../../store/pauses.js';
import type { Context } from '../context.js';
import type { Journal } from './journal.js';
import type { Pager } from './pager.js';

export interface PausingParts extends Pick<Context, 'store' | 'registry' | 'log'> {
  pauses: Pauses;
  admission: Admission;
  journal: Journal;
  scheduler: Scheduler | undefined;
  pager: Pager | undefined;
}

export class Pausing {
  #latest = Number.NEGATIVE_INFINITY;

  constructor(readonly parts: PausingParts) {}

  /** Reads the pauses of these targets, or all pauses if `targets` is undefined. */
  async read(targets: string[] | undefined, clock: () => number): Promise<void> {
    const { store, registry, pauses, admission, scheduler, pager } = this.parts;
    const records = targets?.length === 0 ? [] : await store.pauses.records(targets);
    for (const { reason, resumed } of records)
      if (reason && resumed === undefined) this.parts.log.write('error', holdInWords(reason));
    if (!pauses.follow(targets ?? [], records, scheduler?.lastTick ?? 0, clock())) return;
    admission.review();
    // At the first reading, the events still stand where this process left them when it last led.
    if (targets) scheduler?.resume(registry.events.values());
    pager?.lookBack();
  }

  /** Call it after each reading of schedules. A pause that has ended can go once every schedule that it held has been read. */
  settle(now: number, hasNotices: boolean): void {
    const { registry, pauses, journal, scheduler, pager } = this.parts;
    if (!scheduler || !pager) return;
    if (pauses.lifts.size > 0 && !pager.hasMore && !hasNotices) {
      for (const { record } of pauses.lifts.values()) journal.batch.done.push(record);
      pauses.lifts.clear();
    }
    const isSetBack = this.#latest - now >= LONG_STEP;
    this.#latest = isSetBack ? now : Math.max(this.#latest, now);
    if (!isSetBack) return;
    scheduler.rewind(registry.events.values(), now);
    pager.rescan();
  }
}
