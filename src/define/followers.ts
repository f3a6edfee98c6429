// What `after()` declares: which events follow which job.

import { UsageError } from '../util/errors.js';
import { quote, suggest } from '../util/text.js';
import type { DeclaredEvent } from './declared-event.js';

export class FollowerList {
  /** The following events, by the name of the job that they follow. */
  readonly #events = new Map<string, { event: DeclaredEvent; place: string | undefined }[]>();

  get size(): number {
    return this.#events.size;
  }

  has(job: string): boolean {
    return this.#events.has(job);
  }

  of(job: string): DeclaredEvent[] {
    return this.#events.get(job)?.map(({ event }) => event) ?? [];
  }

  add(first: string, event: DeclaredEvent, place: string | undefined): void {
    const cycle = this.#path(event.job, first, new Set());
    if (cycle)
      throw new UsageError(
        `after() makes a cycle: ${[first, ...cycle].map(quote).join(' > ')}. Give one of them a schedule of its own instead.`,
      );
    this.#events.set(first, [...(this.#events.get(first) ?? []), { event, place }]);
  }

  /** Refuses `after()` on an unknown job. Call it after loading, since a job may be declared later. */
  check(jobs: () => string[]): void {
    const known = new Set(this.size > 0 ? jobs() : []);
    for (const [first, [follower]] of this.#events) {
      if (known.has(first)) continue;
      const advice = suggest(first, known) || ` Add an event or a job() of that name.`;
      throw new UsageError(
        `${follower?.place ? `${follower.place}: ` : ''}after() names the job ${quote(first)}, which the file does not have.${advice}`,
      );
    }
  }

  #path(from: string, to: string, seen: Set<string>): string[] | undefined {
    if (from === to) return [to];
    if (seen.size === seen.add(from).size) return undefined;
    for (const { job } of this.of(from)) {
      const rest = this.#path(job, to, seen);
      if (rest) return [from, ...rest];
    }
    return undefined;
  }
}
