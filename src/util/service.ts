import { type TimeSource, within } from './time-source.js';

/** What the last hooks and the last writes get, in ms, however little of the grace period is left. */
export const LAST_CHANCE = 3000;

/** A part of a process. A list of them is started in order, and stopped in reverse. */
export interface Service {
  start?(): unknown;
  /** It is safe to call on one that has not started. It gives false if work was cut short, or is not on record. */
  stop(grace: Grace): unknown;
}

/** The time that the services of a stopping process have between them. */
export interface Grace {
  /** Whether a service before this one has cut work short. */
  isCutShort: boolean;
  /** Waits for `work` for what is left of that time, or for `least` ms if that is longer, unless told to hurry. */
  wait(work: Promise<unknown>, least?: number): Promise<unknown>;
  left(): number;
}

/** Tells whether they all stopped cleanly. `hurry` ends the grace period early. */
export async function stopAll(
  services: Service[],
  time: TimeSource,
  ms: number,
  hurry: Promise<void>,
): Promise<boolean> {
  const deadline = time.elapsed() + ms;
  const grace: Grace = {
    isCutShort: false,
    left: () => deadline - time.elapsed(),
    wait: (work, least = 0) => within(time, Math.max(least, grace.left()), Promise.race([work, hurry])),
  };
  for (const service of services.toReversed())
    if ((await service.stop(grace)) === false) grace.isCutShort = true;
  return !grace.isCutShort;
}
