import { UsageError } from '../util/errors.js';
import { userPlace } from '../util/stack.js';
import { quote } from '../util/text.js';

/** The old job names that a file lists in `formerly`. A conflict is found whichever line comes first. */
export class FormerNames {
  readonly #claims = new Map<string, { job: string; where: Error }>();
  /** The job names in use. They are gathered only for a file that uses `formerly`. */
  #inUse: Set<string> | undefined;

  constructor(readonly jobsSoFar: () => string[]) {}

  present(name: string): string {
    return this.#claims.get(name)?.job ?? name;
  }

  all(): [former: string, job: string][] {
    return [...this.#claims].map(([former, { job }]) => [former, job]);
  }

  add(job: string, formerly: string[] | undefined): void {
    if (formerly) this.#inUse ??= new Set(this.jobsSoFar());
    if (!this.#inUse) return;
    const claim = this.#claims.get(job);
    if (claim) throw stillHere(job, claim.job, placeOf(claim));
    this.#inUse.add(job);
    for (const former of formerly ?? []) {
      if (this.#inUse.has(former)) throw stillHere(former, job, '');
      const other = this.#claims.get(former);
      if (other && other.job !== job) {
        throw new UsageError(
          `${quote(job)} and ${quote(other.job)}${placeOf(other)} both say formerly: ${quote(former)}. Only one can take its place, so keep it on that one.`,
        );
      }
      this.#claims.set(former, other ?? { job, where: new Error() });
    }
  }
}

function placeOf({ where }: { where: Error }): string {
  const place = userPlace(where.stack);
  return place ? ` (${place})` : '';
}

function stillHere(former: string, job: string, place: string): UsageError {
  return new UsageError(
    `${quote(job)}${place} says formerly: ${quote(former)}, but ${quote(former)} is still a job in this file. Remove that job, or take out "formerly".`,
  );
}
