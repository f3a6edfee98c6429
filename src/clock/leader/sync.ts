// Brings the events in a leader's memory into line with its file and its stored schedules.

import type { DeclaredEvent } from '../../define/declared-event.js';
import { type Matching, matchEvents } from '../../schedule/edits/matching.js';
import { formerEvents, type Read } from '../../schedule/reading.js';
import type { ScheduledEvent } from '../../schedule/scheduled-event.js';
import type { Scheduler } from '../../schedule/scheduler.js';
import type { EventRecord, Rename } from '../../store/records.js';
import { SECOND } from '../../time/units.js';
import type { Context } from '../context.js';
import type { Journal } from './journal.js';

export interface SyncParts extends Pick<Context, 'store' | 'registry' | 'role'> {
  journal: Journal;
  /** Absent when the process leads only to serve a command, which leaves the state of events alone. */
  scheduler: Scheduler | undefined;
}

export class Sync {
  /** When the store was last asked for news. */
  lastLook = 0;
  /** Events that the store has and the file lacks. The file may still declare them once the clock is running. */
  #absent: EventRecord[] = [];
  /** A cache, which stays valid since only a leader writes renames. */
  #renames: Rename[] | undefined;

  constructor(readonly parts: SyncParts) {}

  /** Loads the file's events and only these recurring schedules. `announce` logs before any other line. Returns the removed events. */
  async load(
    reads: Read[],
    clock: () => number,
    announce: (resumed: boolean) => void,
  ): Promise<EventRecord[]> {
    const { store, registry, role, journal } = this.parts;
    const ofFile = await store.events.ofFile();
    const resumed = ofFile.length > 0 || (await store.events.outline()) !== undefined;
    registry.update(this.#declared(reads), true);
    const matching = await matchEvents(
      registry,
      registry.events.values(),
      [...ofFile, ...reads.flatMap(recordsOf)],
      store,
      clock(),
    );
    if (!journal.isOpen) return [];
    if (role === 'clock') registry.boot();
    this.#absent = matching.removed.filter(
      (record) => record.stored === undefined && !matching.merged.includes(record),
    );
    this.#follow(matching, reads, clock(), () => announce(resumed));
    return matching.removed;
  }

  /** Applies changes of the file and of these schedules. Returns the events that have gone. */
  async refresh(reads: Read[], clock: () => number): Promise<EventRecord[]> {
    const { store, registry, journal, scheduler } = this.parts;
    const onRecord = reads.flatMap((read) => (registry.hasStored(read.id) ? [] : recordsOf(read)));
    const versions = new Map(
      reads.flatMap(({ id }) => registry.eventsOfStored(id).map((event) => [event, event.version])),
    );
    const { added, removed, kept } = registry.update(this.#declared(reads));
    const late = this.#takeAbsent(added);
    const records = [...removed.map(({ record }) => record), ...onRecord, ...late];
    const isChanged = added.length + records.length > 0;
    if (isChanged) this.#renames ??= await store.events.renames();
    const known = { renames: this.#renames ?? [], removed: reads.flatMap((read) => read.removed) };
    const matching = isChanged && (await matchEvents(registry, added, records, store, clock(), known));
    if (!journal.isOpen) return [];
    // A schedule may have been set just after the last poll, for a time that has passed since.
    const seenAt = Math.max(this.lastLook + 1, clock() - 2 * SECOND);
    for (const event of added) if (event.schedule.kind === 'cron') event.seenAt = seenAt;
    if (matching) this.#follow(matching, reads, clock());
    const outdated = kept.filter(
      (event) => event.stored !== undefined && event.version !== versions.get(event),
    );
    if (scheduler && late.length + outdated.length > 0)
      journal.batch.events.push(...(late.length > 0 ? added : []), ...outdated);
    scheduler?.edited(kept, registry.events.size);
    return matching ? matching.removed : [];
  }

  /** A schedule that was removed and set again is reported as removed, then read again, so both changes apply. */
  #declared(reads: Read[]): Map<string, DeclaredEvent[]> {
    return new Map(
      reads.map((read) => {
        const { id, record, declared = [], oneOff } = read;
        if (record && isReborn(read))
          this.parts.journal.batch.notes.push({ topic: 'schedules', job: record.job, items: [id] });
        return [id, oneOff || isReborn(read) ? [] : declared];
      }),
    );
  }

  #takeAbsent(added: ScheduledEvent[]): EventRecord[] {
    const jobs = new Set(
      this.#absent.length > 0 ? added.flatMap(({ job, stored }) => (stored ? [] : job)) : [],
    );
    const late = this.#absent.filter(({ job }) => jobs.has(job));
    if (late.length > 0) this.#absent = this.#absent.filter(({ job }) => !jobs.has(job));
    return late;
  }

  /** Applies a matching of events to the scheduler and the store. */
  #follow(
    { matches, removed, merged, news }: Matching,
    reads: Read[],
    now: number,
    announce?: () => void,
  ): void {
    const { registry, journal, scheduler } = this.parts;
    if (!scheduler) return;
    for (const record of removed) journal.batch.removed.push(record);
    for (const rename of news) {
      this.#renames = undefined;
      journal.batch.renames.push(rename);
      scheduler.parts.pauses.rename(rename);
    }
    scheduler.add(matches, now, announce);
    for (const record of merged)
      scheduler.recordOwed(
        record,
        registry.sourceOf({ event: record.id, job: record.job, stored: record.stored }),
        now,
      );
    for (const { oneOff, events } of reads)
      for (const record of oneOff ? events : [])
        scheduler.recordOwed(
          record,
          registry.sourceOf({ event: record.id, job: record.job, stored: record.stored }),
          Math.min(now, oneOff?.changed ?? now),
        );
  }
}

function isReborn({ record, events, oneOff }: Read): boolean {
  return !oneOff && events.some(({ born }) => born !== record?.born);
}

function recordsOf(read: Read): EventRecord[] {
  return read.declared && !read.oneOff && !isReborn(read) ? formerEvents(read) : read.events;
}
