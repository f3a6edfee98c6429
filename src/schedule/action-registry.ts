import type { Declarations } from '../define/declarations.js';
import type { DeclaredEvent } from '../define/declared-event.js';
import type { Message } from '../run/execution/message.js';
import type { Callable } from '../run/run-source.js';
import { idsOf } from './scheduled-event.js';

/** Finds this file's action for an attempt that another process has scheduled, perhaps from an older or newer file. */
export class ActionRegistry {
  #bySpelling = new Map<string | undefined, DeclaredEvent>();
  /** Null where a job's events have different actions, so that the name alone cannot say which. */
  #byJob = new Map<string, DeclaredEvent | null>();
  #version = -1;

  constructor(readonly declarations: Declarations) {}

  find({ job: given, stored, spelledId }: Message): Callable | undefined {
    const { jobs, handler, formerNames, version } = this.declarations;
    const job = formerNames.present(given);
    if (stored !== undefined) return jobs.get(job) ?? (handler && { action: handler, options: {} });
    if (version !== this.#version) this.#index();
    // A job that was triggered with no event to stand on has no spelling.
    if (spelledId === undefined) return jobs.get(job) ?? this.#byJob.get(job) ?? undefined;
    return this.#bySpelling.get(spelledId) ?? this.#byJob.get(job) ?? jobs.get(job);
  }

  #index(): void {
    const { events, config, version } = this.declarations;
    this.#version = version;
    this.#bySpelling = new Map(
      idsOf(config.name, events).map((id, index) => [id, events[index] as DeclaredEvent]),
    );
    this.#byJob = new Map();
    for (const event of events) {
      const other = this.#byJob.get(event.job);
      this.#byJob.set(event.job, other === undefined || other?.action === event.action ? event : null);
    }
  }
}
