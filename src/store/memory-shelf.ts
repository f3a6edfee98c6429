import type { DueIndex, DueMark, Taken } from './due-index.js';
import type { EventRecord, ScheduleRecord } from './records.js';
import type { Batch } from './store.js';

export type ShelvedSchedule = ScheduleRecord & { revision: number; seen?: true };

/** It has no index, since a store in memory cannot be reached by an application that would fill it. */
export class MemoryShelf implements DueIndex {
  #context: string | undefined;

  constructor(
    readonly schedules: Map<string, ShelvedSchedule>,
    readonly events: Map<string, EventRecord>,
  ) {}

  async isMany(few: number): Promise<boolean> {
    return this.schedules.size > few;
  }

  async unseen(limit: number): Promise<string[]> {
    const unseen = [...this.schedules.values()].filter(({ seen }) => !seen);
    return unseen
      .sort((a, b) => (a.guess ?? 0) - (b.guess ?? 0))
      .slice(0, limit)
      .map(({ id }) => id);
  }

  async ids(after: string, limit: number): Promise<string[]> {
    return [...this.schedules.keys()]
      .filter((id) => id > after)
      .sort()
      .slice(0, limit);
  }

  async due(mark: DueMark, until: number, limit: number): ReturnType<DueIndex['due']> {
    const order = (a: DueMark, b: DueMark) =>
      a.next - b.next || (a.event < b.event ? -1 : Number(a.event > b.event));
    return [...this.events.values()]
      .flatMap(({ id: event, next, job, stored }) =>
        stored === undefined ? [] : { event, next, job, stored },
      )
      .filter((due) => due.next <= until && order(due, mark) > 0)
      .sort(order)
      .slice(0, limit);
  }

  async atStart(): Promise<string[]> {
    return [...this.events.values()].flatMap(({ stored, text }) =>
      /^@reboot/i.test(text) ? (stored ?? []) : [],
    );
  }

  async take(ids: string[]): Promise<Taken> {
    const wanted = new Set<string | undefined>(ids);
    const rows = ids.flatMap((id) => this.schedules.get(id) ?? []);
    return {
      schedules: rows.map(({ id, job, definition, changed }) => ({ id, job, definition, changed })),
      unseen: rows.flatMap(({ id, seen }) => (seen ? [] : id)),
      events: ids.length === 0 ? [] : this.#copies(({ stored }) => wanted.has(stored)),
    };
  }

  async fileEvents(): Promise<EventRecord[]> {
    return this.#copies(({ stored }) => stored === undefined);
  }

  async list(prefix: string, offset: number, limit: number, most: number): ReturnType<DueIndex['list']> {
    const all = this.#copies(({ stored }) => stored?.startsWith(prefix) ?? false).sort((a, b) =>
      (a.stored as string) < (b.stored as string) ? -1 : 1,
    );
    return { events: all.slice(offset, offset + limit), count: Math.min(all.length, most) };
  }

  async context(): Promise<string | undefined> {
    return this.#context;
  }

  commit({ checked, context }: Batch): void {
    this.#context = context ?? this.#context;
    for (const { ids, revision } of checked) {
      for (const row of ids.flatMap((id) => this.schedules.get(id) ?? [])) {
        if (row.revision > revision) continue;
        if (row.definition === undefined) this.schedules.delete(row.id);
        else row.seen = true;
      }
    }
  }

  #copies(wanted: (event: EventRecord) => boolean): EventRecord[] {
    return [...this.events.values()].filter(wanted).map((event) => ({ ...event }));
  }
}
