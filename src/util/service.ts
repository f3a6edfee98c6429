import { type TimeSource, within } from './time-source.js';

/** How many ms the last hooks and the last writes get, even if the grace period is over. */
export const LAST_CHANCE = 3000;

/** How many of this process's clocks are stopping. */
export const stops = { underWay: 0 };

/** A part of a process. A list of them is started in order, and stopped in reverse. */
export interface Service {
  start?(): unknown;
  /** Safe to call on a service that has not started. Returns false if work was cut short or not recorded. */
  stop(grace: Grace): unknown;
}

/** The grace period, which the services of a stopping process share. */
export interface Grace {
  /** Whether a service before this one has cut work short. */
  isCutShort: boolean;
  /** Waits for `work` for the rest of the grace period, and at least `least` ms, unless told to hurry. */
  wait(work: Promise<unknown>, least?: number): Promise<unknown>;
  left(): number;
  /** Waits for the runs that are going, for `forRuns` ms at most. */
  drain(runs: Promise<unknown>): Promise<void>;
  readonly forRuns: number;
}

/** Returns whether all stopped cleanly. If `isPatient`, the grace period starts once the runs are over. */
export async function stopAll(
  services: Service[],
  time: TimeSource,
  ms: number,
  hurry: Promise<void>,
  isPatient = false,
): Promise<boolean> {
  let deadline = time.elapsed() + ms;
  const grace: Grace = {
    isCutShort: false,
    left: () => deadline - time.elapsed(),
    wait: (work, least = 0) => within(time, Math.max(least, grace.left()), Promise.race([work, hurry])),
    forRuns: isPatient ? Number.POSITIVE_INFINITY : ms,
    async drain(runs) {
      await (isPatient ? Promise.race([runs, hurry]) : grace.wait(runs));
      if (isPatient) deadline = time.elapsed() + ms;
    },
  };
  for (const service of services.toReversed())
    if ((await service.stop(grace)) === false) grace.isCutShort = true;
  return !grace.isCutShort;
}
