import { LANES } from '../store/runs/run.js';
import { type Place, placeBefore } from '../store/runs/waiting.js';
import { NEVER } from '../time/units.js';

/** Where the leader must read on from, in the lanes that are not for limits. Each is read through, whatever else is waiting. */
export class Sweeps {
  /** By job, and then by lane. */
  readonly #places = new Map<string, Map<string, Place>>();
  /** In the order of deadlines, which is one for all jobs. */
  deadlines: Place | undefined;

  has(job: string): boolean {
    return this.#places.has(job);
  }

  /** When there is next something to read. */
  get next(): number {
    let next = this.deadlines?.time ?? NEVER;
    for (const lanes of this.#places.values())
      for (const [lane, { time }] of lanes) next = Math.min(next, lane === LANES.timed ? time : 0);
    return next;
  }

  /** The job that was read longest ago comes first. */
  due(now: number): { job: string; lane: string; from: Place }[] {
    return [...this.#places].flatMap(([job, lanes]) =>
      [...lanes].flatMap(([lane, from]) =>
        lane === LANES.timed && from.time > now ? [] : { job, lane, from },
      ),
    );
  }

  /** The lane has a run that is ready at `time`. */
  note(job: string, lane: string, time: number): void {
    const lanes = this.#places.get(job) ?? new Map<string, Place>();
    this.#places.set(job, lanes.set(lane, earlier(lanes.get(lane), time)));
  }

  noteDeadline(time: number): void {
    this.deadlines = earlier(this.deadlines, time);
  }

  /** The lane has been read. With no place to go on `from`, it has no more. */
  moved(job: string, lane: string, from: Place | undefined): void {
    const lanes = this.#places.get(job) ?? new Map<string, Place>();
    this.#places.delete(job);
    if (from) lanes.set(lane, from);
    else lanes.delete(lane);
    if (lanes.size > 0) this.#places.set(job, lanes);
  }
}

function earlier(place: Place | undefined, time: number): Place {
  return place && place.time < time ? place : placeBefore(time);
}
