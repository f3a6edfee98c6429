import { copyOf, newestFirst, type RunRecord } from '../records.js';
import type { AlertStore } from '../store.js';

/** What a store in memory remembers of alerts. It is made when a leader first asks for it. */
export class MemoryAlertStore {
  readonly #notes = new Map<string, string>();
  readonly #unalerted = new Map<string, RunRecord>();

  /** `runs` are the store's own: each event's, oldest first. */
  constructor(readonly runs: Map<string, RunRecord[]>) {
    for (const list of runs.values()) for (const run of list) this.saw(run);
  }

  /** Is given each record that the store takes. */
  saw(run: RunRecord): void {
    if (!run.open && run.outcome !== 'succeeded') this.#unalerted.set(keyOf(run), copyOf(run));
  }

  under(fenced: <T>(work: () => T) => Promise<T>): AlertStore {
    return {
      unalerted: async (limit) =>
        [...this.#unalerted.values()].sort((a, b) => newestFirst(b, a)).slice(0, limit),
      successes: async (asked) =>
        asked.flatMap(([event, since]) => {
          const last = this.runs
            .get(event)
            ?.findLast((run) => run.due < since || run.outcome === 'succeeded');
          return last && last.due >= since ? last : [];
        }),
      notes: async () => new Map(this.#notes),
      write: (told, notes) =>
        fenced(() => {
          for (const run of told) this.#unalerted.delete(keyOf(run));
          for (const [id, note] of notes) {
            if (note === undefined) this.#notes.delete(id);
            else this.#notes.set(id, note);
          }
        }),
    };
  }
}

function keyOf({ event, due, finished }: RunRecord): string {
  return `${due} ${finished} ${event}`;
}
