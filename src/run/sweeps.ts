import { LANES } from '../store/runs/run.js';
import { type Place, placeBefore } from '../store/runs/waiting.js';
import { NEVER } from '../time/units.js';

/** Where the leader must read on from, in the lanes that are not for limits. Each lane is read fully, whatever else waits. */
export class Sweeps {
  /** By job, and then by lane. */
  readonly #places = new Map<string, Map<string, Place>>();
  /** Where to read on from in the order of deadlines, which all jobs share. */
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

  /** Notes that the lane has been read. If `from` is undefined, the store has no more of its runs. */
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
