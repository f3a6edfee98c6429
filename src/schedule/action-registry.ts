import type { Declarations } from '../define/declarations.js';
import type { DeclaredEvent } from '../define/declared-event.js';
import type { Message } from '../run/execution/message.js';
import type { Callable, Rivals } from '../run/run-source.js';
import { idsOf, rivalsAmong } from './scheduled-event.js';

/** Finds this file's action for an attempt that another process has scheduled, perhaps from an older or newer file. */
export class ActionRegistry {
  #bySpelling = new Map<string | undefined, DeclaredEvent>();
  #byJob = new Map<string, DeclaredEvent>();
  #rivals = new Map<DeclaredEvent, Rivals>();
  #version = -1;

  constructor(readonly declarations: Declarations) {}

  /** Returns undefined unless the action is sure to be the function of that very event. */
  find({ job: given, stored, spelledId, rivals }: Message): Callable | undefined {
    const { jobs, handler, formerNames, version } = this.declarations;
    const job = formerNames.present(given);
    if (stored !== undefined) return jobs.get(job) ?? (handler && { action: handler, options: {} });
    if (version !== this.#version) this.#index();
    // A triggered job that has no event has no `spelledId`.
    if (spelledId === undefined && jobs.has(job)) return jobs.get(job);
    const same = this.#bySpelling.get(spelledId);
    if (same) return (this.#rivals.get(same)?.twins ?? 1) === (rivals?.twins ?? 1) ? same : undefined;
    // Where the name has one function in both files, the event has only been edited.
    const named = this.#byJob.get(job);
    return rivals || (named && this.#rivals.has(named)) ? undefined : (named ?? jobs.get(job));
  }

  #index(): void {
    const { events, config, version } = this.declarations;
    this.#version = version;
    this.#bySpelling = new Map(
      idsOf(config.name, events).map((id, index) => [id, events[index] as DeclaredEvent]),
    );
    this.#byJob = new Map(events.map((event) => [event.job, event]));
    this.#rivals = rivalsAmong(events);
  }
}
